import json
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from deepblip import load_results
from deepblip.benchmark.storage.store import Store
from deepblip.benchmark.suites import identity, source as code
from deepblip.datasets import Linear, Panel, Truth
from deepblip.methods import Method


def rows():
    return pd.read_csv("results/linear_check/runs.csv")


def upgrade_the_code(monkeypatch):
    for module in ("suites.grid", "running.execute"):
        monkeypatch.setattr(f"deepblip.benchmark.{module}.method_digest", lambda config: "upgraded")


def shorten_the_suite(monkeypatch):
    """As if the longest tau in the suite's file were 1."""
    monkeypatch.setattr("deepblip.benchmark.suites.grid.own_longest_tau", lambda *_: 1)


def test_scores_equal_a_calculation_by_hand(run):
    result = run("methods=toy,oracle_mean", "method.toy.value=0.5")
    train, _, test = (part.panel for part in Linear(patients=40, steps=6).split(1.0, seed=100))
    deviation = train.outcomes.std()
    toy, oracle = rows().itertuples()
    errors = (0.5 - (-1.2 + 0.5 * test.static)) / deviation
    assert (toy.rmse, toy.bias) == pytest.approx((np.sqrt((errors**2).mean()), errors.mean()))
    assert oracle.bias == pytest.approx(0.5 * (train.static.mean() - test.static.mean()) / deviation)
    assert oracle.max_blip_bias == pytest.approx(abs(oracle.bias))
    assert re.search(
        r"\[1/2\] toy lstm gamma=1 tau=2 seed=100 \S+=0.5: rmse .* about 0:00:\d\d left", result.out
    )
    assert re.search(rf"toy \(value=0.5\) +\D*.* +1 +2 +1 +{toy.rmse:.3f}", result.out)


def test_an_estimator_is_given_neither_the_truth_nor_the_test_patients(run, monkeypatch):
    given = []
    fit = Method.fit

    def spy(self, *args, **kwargs):
        given.extend([*args, *kwargs.values(), *vars(self).values()])
        return fit(self, *args, **kwargs)

    monkeypatch.setattr(Method, "fit", spy)
    assert not run("methods=toy,ha").failed
    train, val, _ = Linear(patients=40, steps=6).split(1.0, seed=100)
    panels = [x.fingerprint for x in given if isinstance(x, Panel)]
    assert panels == [train.panel.fingerprint, val.panel.fingerprint] * 2
    assert not any(isinstance(x, Truth | tuple) for x in given)


@pytest.mark.slow
def test_rows_accumulate_finished_runs_are_skipped_and_the_newest_wins(run, monkeypatch):
    run("methods=toy")
    first = rows()
    assert "1 of 2 runs are finished" in run("methods=toy,zero").out
    with monkeypatch.context() as patch:
        upgrade_the_code(patch)
        run("methods=toy")
    assert rows().method.tolist() == ["zero", "toy"]
    assert rows().finished_at[1] > first.finished_at[0]
    assert "1 of 1 runs are finished" in run("methods=toy").out
    assert rows().finished_at[1] == first.finished_at[0]
    run("methods=toy", "dataset.patients=41")
    assert (len(rows()), rows().data_id.nunique()) == (3, 2)
    assert len(list(Path("results/linear_check/runs").iterdir())) == 4


@pytest.mark.slow
def test_a_method_that_serves_all_horizons_is_fitted_once_and_its_time_counts_each_time(run):
    run("methods=toy", "taus=0,2,1")
    assert sys.modules["toy_method"].FITS[-1:] == [2]
    assert (len(rows()), rows().fit_seconds.nunique()) == (3, 1)


@pytest.mark.slow
def test_a_shared_stage_counts_in_each_run_and_the_record_says_where_it_ran(run):
    run("methods=deepblip,dynamic_dml")
    first, second = (
        json.loads(Path(f"results/linear_check/runs/{i}.json").read_text()) for i in rows().run_id
    )
    assert first["stages"]["stage1_fold0"] == second["stages"]["stage1_fold0"]
    assert second["row"]["fit_seconds"] >= sum(stage["seconds"] for stage in second["stages"].values())
    assert {"commit", "device", "threads", "data_fingerprint", "code_fingerprint"} < set(first["provenance"])
    assert first["provenance"]["versions"]["numpy"] == np.__version__


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "message"),
    [("raise", "RuntimeError: on purpose"), ("nan", "not finite"), ("exit", "SystemExit")],
)
def test_a_failure_is_recorded_stops_nothing_and_is_tried_again(run, fault, message):
    for expected in ("[1/2] toy", "[1/1] toy"):
        result = run("methods=toy,zero", f"method.toy.fault='{fault}'")
        assert result.failed
        assert "1 of 2 runs failed" in result.error
        assert expected in result.out
    table = rows().set_index("method")
    assert table.status.to_dict() == {"toy": "failed", "zero": "ok"}
    assert message in table.error["toy"]


def test_an_interrupted_command_keeps_what_had_finished(run):
    result = run("methods=toy", "seeds=100,101", "method.toy.fault=interrupt")
    assert result.failed
    assert "the same command resumes" in result.out
    assert rows().seed.tolist() == [100]


@pytest.mark.slow
def test_a_run_is_shared_between_suites(run, benchmark_cli):
    run("methods=ha", "training.batch_size=5")
    same = ["dataset=linear", "dataset.patients=40", "dataset.steps=6", "gammas=1", "backbones=lstm"]
    same += ["methods=ha", "training.epochs=2", "training.batch_size=5"]
    result = benchmark_cli("run", "--suite", "quick", *same)
    assert "1 of 1 runs are finished" in result.out
    shared = pd.read_csv("results/quick/runs.csv")
    pd.testing.assert_frame_equal(shared, rows().assign(suite="quick"))
    Path("results/quick/runs.csv").unlink()
    pd.testing.assert_frame_equal(
        Store(Path("results")).table("quick")[["suite", "rmse"]], shared[["suite", "rmse"]]
    )


@pytest.mark.slow
def test_one_rollout_scores_every_horizon_as_that_horizons_own_would(run, monkeypatch):
    run("methods=gnet", "taus=1,2")
    together = rows()
    shorten_the_suite(monkeypatch)
    run("methods=gnet", "taus=1", "--results", "alone")
    assert pd.read_csv("alone/linear_check/runs.csv").rmse[0] == together.rmse[0] != together.rmse[1]
    assert together.predict_seconds.nunique() == 1


@pytest.mark.slow
def test_rows_from_a_changed_simulator_are_other_data(run, monkeypatch):
    run("methods=zero")
    monkeypatch.setattr("deepblip.datasets.linear.PERSISTENCE", 0.71)
    assert re.search("computed again.* simulator", run("methods=zero", "seeds=100,101").out)
    assert rows().data_id.nunique() == 2


def test_a_cell_is_not_computed_by_other_code_than_it_was_planned_for(run, monkeypatch):
    monkeypatch.setattr("deepblip.benchmark.running.execute.method_digest", lambda config: "edited")
    assert "FAILED: RuntimeError: The code changed" in run("methods=zero").out


def test_the_code_fingerprint_follows_imports_and_ignores_comments(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "own_method.py").write_text("def fit():\n    from own_helper import RATE\n")

    def fingerprint(helper):
        (tmp_path / "own_helper.py").write_text(helper)
        __import__("own_method")
        code.file_digest.cache_clear()
        return code.code_digest("own_method")

    assert fingerprint("RATE = 1") == fingerprint('"""Doc."""\nRATE=1  # why') != fingerprint("RATE = 2")


def test_the_code_fingerprint_is_of_the_code_that_was_imported_not_of_later_edits(monkeypatch):
    before = code.code_digest("deepblip.methods.ha")
    code.file_digest.cache_clear()
    monkeypatch.setattr(Path, "read_bytes", lambda _: b"EDITED = True")
    assert code.code_digest("deepblip.methods.ha") == before


@pytest.mark.slow
def test_fits_that_pooled_different_horizons_count_as_different_settings(run, monkeypatch):
    run("methods=deepblip_plus", "taus=1,2", "training.epochs=1")
    assert rows().settings_id.nunique() == 1
    shorten_the_suite(monkeypatch)
    run("methods=deepblip_plus", "taus=1", "training.epochs=1")
    assert rows().settings_id.nunique() == 2


def edit(monkeypatch, file):
    path = code.ROOT / file
    monkeypatch.setitem(code._AS_IMPORTED, path, path.read_bytes() + b"EDITED = True")
    monkeypatch.setattr(code, "file_digest", code.file_digest.__wrapped__)
    monkeypatch.setattr(identity, "file_digest", code.file_digest)


@pytest.mark.parametrize(
    ("file", "counts"),
    [
        ("benchmark/running/execute.py", True),
        ("benchmark/measures/scoring.py", True),
        ("methods/ha.py", True),
        ("methods/gnet.py", False),
        ("datasets/sepsis.py", False),
    ],
)
@pytest.mark.parametrize(
    "source",
    [
        "from deepblip import HistoryAdjusted as Base",
        "import deepblip\nBase = deepblip.HistoryAdjusted",
        "from deepblip import methods\nBase = methods.HistoryAdjusted",
    ],
)
def test_a_users_method_is_computed_again_for_the_code_that_it_uses(
    tmp_path, monkeypatch, source, file, counts
):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / f"{tmp_path.name}.py").write_text(f"{source}\nclass Mine(Base): pass\n")
    config = {"_target_": f"{tmp_path.name}.Mine"}
    before = identity.method_digest(config)
    edit(monkeypatch, file)
    assert (identity.method_digest(config) != before) == counts


def test_the_code_fingerprint_covers_a_methods_parts_and_no_other_method(monkeypatch):
    read = set()
    imported = code._imported

    def spy(name, file):
        read.add(name)
        return imported(name, file)

    monkeypatch.setattr(code, "_imported", spy)
    code.code_digest("deepblip.methods.deepblip")
    parts = {name.rpartition(".")[2] for name in read}
    assert parts >= {"moments", "stage1", "training", "transformer", "panel"}
    assert not parts & {"gnet", "ha", "torch"}


@pytest.mark.slow
def test_the_guides_example_runs(benchmark_cli, root):
    guide = (root / "docs" / "extending.md").read_text().partition("## A dataset")[0]
    for name, content in re.findall(r"`(my_configs/\S+)`\n\n```\w+\n(.*?)```", guide, flags=re.DOTALL):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(content)
    for command in re.findall(r"```sh\nbenchmark (.*?)\n```", guide):
        assert not benchmark_cli(*shlex.split(command), "--jobs=1").failed
    assert rows().query("backbone == 'gru'").rmse.item() < 0.4  # no effect at all has 0.8
    bias = rows().query("method == 'ridge'").set_index("gamma").bias
    assert abs(bias[0]) < 0.1
    assert bias[1] > 1


@pytest.mark.slow
def test_a_finished_cell_that_is_computed_again_says_why(run, monkeypatch):
    assert "computed again" not in run("methods=toy").out
    Path("results/tuning").mkdir()
    Path("results/tuning/linear.yaml").write_text("format: 1\nmethods: {toy: {any: {settings: {value: 2}}}}")
    assert re.search("1 finished run .* settings differ", run("methods=toy,zero").out)
    upgrade_the_code(monkeypatch)
    assert re.search("2 finished runs .* the code", run("methods=toy,zero").out)
    next(Path("results/linear_check/runs").glob(f"{rows().run_id[0]}.json")).unlink()
    assert re.search("computed again.* file .* gone", run("methods=toy,zero", "--dry-run").out)


@pytest.mark.slow
def test_the_table_so_far_follows_each_complete_seed_but_the_last(run):
    said = run("methods=toy,zero", "seeds=100,101,102").out
    marks = re.findall(r"^(\[\d/6]|So far, with \d|Seeds: .*|The only .*)", said, flags=re.MULTILINE)
    assert marks == [
        *("[1/6]", "[2/6]", "So far, with 1", "The only seed is 100."),
        *("[3/6]", "[4/6]", "So far, with 2", "Seeds: 100, 101."),
        *("[5/6]", "[6/6]", "Seeds: 100, 101, 102."),
    ]


@pytest.mark.slow
def test_a_dry_run_sums_up_the_grid_and_scales_earlier_times_after_it_lists_the_cells(run):
    run("methods=toy")
    (file,) = Path("results/linear_check/runs").glob("*.json")
    record = json.loads(file.read_text())
    record["row"] |= {"fit_seconds": 600, "predict_seconds": 0}
    file.write_text(json.dumps(record))
    said = run("methods=toy", "seeds=100,101,102", "--dry-run", "--jobs", 2).out
    summary = "seeds: 100, 101, 102\n  runs: 2 to run, 1 finished\n"
    after_the_cells = said.partition("state")[2]
    assert re.search(f"{summary}Estimated time: 20 minutes on one .* 10 minutes on 2", after_the_cells)
    # One fit serves both horizons, and it has three times the patients.
    assert "30 minutes" in run("methods=toy", "taus=1,2", "dataset.patients=120", "--dry-run").out


@pytest.mark.slow
def test_before_any_run_the_estimate_comes_from_the_reference_results(benchmark_cli):
    said = benchmark_cli("run", "--suite", "linear_check", "methods=ha", "--dry-run").out
    published = load_results(suite="linear_check").query("method == 'ha'").fit_seconds.sum()
    expected = f"{published / 60:.0f} minutes" if published >= 90 else "a minute"
    assert f"time: {expected} on one" in said


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_degenerate_fit_is_counted_in_each_progress_line_and_explained(run):
    said = run("methods=toy,zero", "method.toy.value=1e6", "seeds=100,101").out
    assert len(re.findall(r"toy lstm .* rmse [\d.]+, with 1 sign .* degenerate", said)) == 2
    assert said.count("degenerate") == 2
    assert len(re.findall(r"^Warning: .+ effects .* 1e\+06", said, re.MULTILINE)) == 2


@pytest.mark.slow
def test_the_report_names_the_methods_that_had_the_direct_path(run, benchmark_cli):
    run("methods=ha,zero", "backbone.lstm.direct_path=true")
    run("methods=gt")
    benchmark_cli("publish", "--out", "study")
    for folder in ("results", "study"):
        benchmark_cli("report", "--results", folder, "--no-reference")
        summary = Path("reports/linear_check_summary.md").read_text()
        assert re.search(r"addition: HA-LSTM \([^()]*\)\.", summary)  # and no other method
