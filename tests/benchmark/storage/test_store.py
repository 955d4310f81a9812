import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
import yaml

from deepblip import load_results
from deepblip.benchmark.storage.names import flatten
from deepblip.benchmark.storage.store import Store
from deepblip.benchmark.storage.tracking import Tracker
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
        (lambda text: text[:-40], "line 3 does not have"),
        (lambda text: text.replace(",ok,", ",ok,x"), "line 2 has 'x.* for rmse"),
        (lambda text: re.sub(",ok,[^,]*", ",ok,inf", text), "line 2 has 'inf' for rmse"),
        (lambda text: re.sub(",ok,[^,]*", ",ok,", text), "line 2 has '' for rmse"),
        (lambda text: text.replace(",ok,", ",fine,"), "line 2 has the status"),
    ],
)
def test_a_damaged_table_is_refused_and_left_as_it_is(store, damage, message):
    file = store.root / "quick" / "runs.csv"
    file.write_text(damaged := damage(file.read_text()))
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
    assert tuned and tuned.items() <= dict(flatten(grid.cells[0].settings)).items()
