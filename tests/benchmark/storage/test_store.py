import json
import re
import shutil
import tempfile
from pathlib import Path

import pandas as pd
import pytest
import yaml
from hypothesis import given, strategies as st

from deepblip import Method, load_predictions, load_results
from deepblip.benchmark.reference.study import Study
from deepblip.benchmark.storage.names import flatten
from deepblip.benchmark.storage.runs_table import as_table, read_table
from deepblip.benchmark.storage.store import Store
from deepblip.benchmark.storage.tracking import Tracker
from deepblip.benchmark.suites.building import build
from deepblip.benchmark.suites.catalog import Catalog
from deepblip.benchmark.suites.grid import plan_grid
from deepblip.datasets import InputError

RMSE = [1.0883001, 0.5402172]


@pytest.fixture
def store(tmp_path):
    """A copy of a store in format 1, which every later version must open whole. Never regenerate it."""
    return Store(
        Path(shutil.copytree(Path(__file__).parents[1] / "stores" / "format_1", tmp_path / "stored"))
    )


@pytest.mark.slow
def test_format_1_opens_whole(store, benchmark_cli):
    table = store.table("quick")
    assert table.method.tolist() == ["deepblip", "zero"]
    assert table.rmse.tolist() == pytest.approx(RMSE)
    assert not benchmark_cli("report", "--results", store.root, "--no-reference").failed
    tracker = Tracker(store, "quick")
    tracker.sync()
    runs = tracker.client.search_runs([tracker.experiment])
    assert sorted(run.data.metrics["rmse"] for run in runs) == pytest.approx(sorted(RMSE))
    assert any("stage2/val_loss" in run.data.metrics for run in runs)


def test_a_deleted_table_is_rebuilt_from_the_runs(store):
    file = store.root / "quick" / "runs.csv"
    original = file.read_bytes()
    file.unlink()
    store.show("quick", [])
    assert file.read_bytes() == original


def test_a_table_resaved_with_a_users_column_keeps_it_even_when_its_runs_are_shown_again(store):
    file = store.root / "quick" / "runs.csv"
    expected = store.table("quick").assign(note=["=mine", "-3"])
    file.write_text(expected.to_csv(index=False, lineterminator="\r\n") + ",,,\r\n", encoding="utf-8-sig")
    store.show("quick", list(store.records("quick")))
    pd.testing.assert_frame_equal(store.table("quick"), expected)


def test_a_negative_score_stays_a_number_however_often_the_table_is_written(store):
    first, second = store.records("quick")
    first["row"] |= {"regret": -0.25, "note": "-1+1"}
    for shown in (first, second, second):
        store.show("quick", [shown])
    row = pd.read_csv(store.root / "quick" / "runs.csv").set_index("run_id").loc[first["row"]["run_id"]]
    assert (row["regret"], row["note"]) == (-0.25, "'-1+1")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text.replace(",", ";"), "no column 'suite'|not comma-separated"),
        (lambda text: text[:-40], "line 3 .* fields"),
        (lambda text: text.replace(",ok,", ",ok,x"), "line 2 has 'x.* for rmse"),
        (lambda text: re.sub(",ok,[^,]*", ",ok,", text), "line 2 has '' for rmse"),
        (lambda text: text.replace(",ok,", ",fine,"), "line 2 .* status"),
    ],
)
def test_a_damaged_table_is_refused_and_left_as_it_is(store, damage, message):
    file = store.root / "quick" / "runs.csv"
    damaged = damage(file.read_text())
    file.write_text(damaged)
    with pytest.raises(InputError, match=message):
        store.prepare("quick")
    assert file.read_text() == damaged


def test_a_newer_format_and_a_damaged_run_are_refused(store):
    next((store.root / "quick" / "runs").iterdir()).write_text("{")
    with pytest.raises(InputError, match=r"\.json is damaged"):
        store.records("quick")
    (store.root / "store.json").write_text('{"format": 99}')
    with pytest.raises(InputError, match="format 99"):
        Store(store.root)


@pytest.mark.slow
def test_a_store_of_d82e0ea_opens_whole_with_its_trials_and_tuned_settings(root, tmp_path, benchmark_cli):
    store = Store(Path(shutil.copytree(root / "tests/benchmark/stores/format_1_d82e0ea", tmp_path / "old")))
    expected = pd.read_csv(store.root / "linear_check" / "runs.csv")
    scores = ["method", "rmse", "plans_rmse", "regret"]
    assert not benchmark_cli("publish", "--results", store.root, "--out", "study").failed
    for folder in (store.root, "study"):
        pd.testing.assert_frame_equal(load_results(folder)[scores], expected[scores], check_dtype=False)
    assert len(pd.read_csv("study/tuning/linear.csv")) == 2
    tuned = yaml.safe_load((store.tuning / "linear.yaml").read_text())["methods"]["ha"]["lstm"]["settings"]
    grid = plan_grid(Catalog(), "linear_check", ["methods=ha", "backbones=lstm", "seeds=100"], store)
    assert tuned
    assert tuned.items() <= dict(flatten(grid.cells[0].settings)).items()


@pytest.mark.slow
def test_a_store_and_a_study_of_8b629f5_open_whole(root, tmp_path, benchmark_cli):
    stores = root / "tests/benchmark/stores"
    store = Store(Path(shutil.copytree(stores / "format_1_8b629f5", tmp_path / "old")))
    study = stores / "study_format_1_8b629f5"
    expected = pd.read_csv(store.root / "linear_check" / "runs.csv").set_index("run_id").rmse.to_dict()
    for folder in (store.root, study):
        assert load_results(folder).set_index("run_id").rmse.to_dict() == pytest.approx(expected)
        rows = load_predictions(folder)
        errors = ((rows.estimate - rows.truth) ** 2).groupby(rows.run_id).mean() ** 0.5
        assert errors.to_dict() == pytest.approx(expected, abs=1e-3)
    (cell,) = plan_grid(Catalog(), "linear_check", ["methods=ha", "gammas=1", "seeds=100"], store).cells
    assert cell.settings["backbone"]["direct_path"]  # its search chose that
    # Its settings name classes by modules that have moved since.
    settings = Study(study).settings.values()
    assert {build(own, Method, "").name for own in settings} == {"HA-LSTM", "DeepBlip+", "ICE"}


@pytest.mark.parametrize("kept", [1, 2])
def test_rows_that_the_table_has_lost_come_back_from_their_records(store, kept):
    file = store.root / "quick" / "runs.csv"
    expected = store.table("quick")
    original = file.read_text()
    file.write_text("".join(original.splitlines(keepends=True)[:kept]))
    pd.testing.assert_frame_equal(store.table("quick"), expected)
    store.show("quick", [])
    assert file.read_text() == original


def test_an_older_run_that_is_shown_on_purpose_stays_its_cells_row(store):
    old, _ = store.records("quick")
    store.save(old | {"row": old["row"] | {"run_id": "newer", "finished_at": "2999"}})
    store.show("quick", [old])
    assert "newer" not in set(store.table("quick")["run_id"])


TEXTS = st.text(st.characters() | st.sampled_from('\ud800\udcff\x00\r\n",=')) | st.just("x" * 200_000)


@given(error=TEXTS, label=TEXTS, scores=st.lists(st.floats(), min_size=3, max_size=3), failed=st.booleans())
def test_whatever_the_store_writes_it_can_read(root, error, label, scores, failed):
    record, _ = Store(root / "tests/benchmark/stores/format_1").records("quick")
    record["row"] |= dict(zip(("rmse", "bias", "max_blip_bias"), scores, strict=True))
    record["row"] |= {"status": "failed" if failed else "ok", "error": error, "label": label}
    rmse, bias, max_blip_bias = scores
    # Only `max_blip_bias` may be NaN.
    usable = not failed and abs(rmse) <= 1e30 and abs(bias) <= 1e30 and not abs(max_blip_bias) > 1e30
    with tempfile.TemporaryDirectory() as folder:
        Store(Path(folder)).prepare("quick")
        Store(Path(folder)).save(record)
        (row,) = read_table(Path(folder, "quick", "runs.csv"), "").to_dict("records")
        assert row["status"] == ("ok" if usable else "failed")
        if usable:
            assert row["rmse"] == rmse
        assert bool(Store(Path(folder)).finished("quick", row["run_id"])) == usable


@pytest.mark.parametrize(
    "fault",
    [
        {"rmse": float("inf")},
        {"status": "failed", "error": "x" * 200_000},
        {"status": "failed", "error": "\udcff"},
    ],
)
def test_a_store_that_one_run_damaged_in_an_earlier_release_opens_again(store, fault):
    record, other = store.records("quick")
    record["row"] |= fault
    (store.root / "quick" / "runs" / f"{record['row']['run_id']}.json").write_text(json.dumps(record))
    rows = [other["row"]]
    if fault.get("error") != "\udcff":  # that row could not be written to the table
        rows.append(record["row"])
    as_table(rows).to_csv(store.root / "quick" / "runs.csv", index=False)
    store.show("quick", [])
    assert store.table("quick").set_index("method").status.to_dict() == {"zero": "ok", "deepblip": "failed"}
    assert store.finished("quick", record["row"]["run_id"]) is None
