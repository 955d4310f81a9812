"""Publishing a store, and reading, reporting, showing and verifying what was published."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from mlflow import MlflowClient

from deepblip.benchmark.commands import ui
from deepblip.benchmark.reference.revisions import has_revised_data
from deepblip.benchmark.reference.study import Study
from deepblip.benchmark.reference.tracking import StudyTracker
from deepblip.benchmark.report.gathering import gather
from deepblip.benchmark.running.verify import sample
from deepblip.benchmark.storage.store import Store

# Some rows of the study that release 5c9a03d published.
RELEASED = Path(__file__).parents[1] / "stores" / "study_format_1"


@pytest.fixture
def published(benchmark_cli, run, toy_configs):
    """Two runs of a method that trains nothing, at the suite's own size."""

    def toy(*more):
        arguments = ["--suite", "linear_check", "--config-dir", toy_configs, "--jobs=1", "methods=toy"]
        return benchmark_cli("run", *arguments, "gammas=1", *more)

    toy("seeds=100,101")
    assert not benchmark_cli("publish", "--out", "study").failed
    return toy


@pytest.mark.slow
def test_a_study_has_the_rows_and_how_they_were_made_and_grows(benchmark_cli, published):
    study = Study(Path("study"))
    stored = Store(Path("results")).table("linear_check")
    assert study.table("linear_check").cpu_seconds.astype(float).gt(0).all()
    stored = stored.drop(columns="cpu_seconds")
    pd.testing.assert_frame_equal(study.table("linear_check")[stored.columns], stored, rtol=1e-6)
    (environment,) = study.facts["environments"].values()
    assert "cores" in environment["hardware"]
    assert "torch" in environment["versions"]
    assert [settings["value"] for settings in study.settings.values()] == [1.0]

    published("--results", "more", "seeds=101,102", "method.toy.value=2")
    benchmark_cli("publish", "--results", "more", "--out", "study")
    study = Study(Path("study"))
    values = [study.settings[key]["value"] for key in study.table("linear_check").settings_id]
    assert values == [1, 1, 2, 2]
    assert study.facts["suites"]["linear_check"]["runs"] == 4

    assert "holds other files" in benchmark_cli("publish", "--out", "more").error
    assert "linear_check" in benchmark_cli("publish", "--out", "new", "--suite", "linear").error
    next(Path("more/linear_check/runs").iterdir()).unlink()
    assert "lacks the records" in benchmark_cli("publish", "--results", "more", "--out", "study").error
    assert "holds published results" in published("--results", "study").error


@pytest.mark.slow
def test_verify_fails_beyond_the_tolerance_and_on_other_data(benchmark_cli, published, toy_configs):
    file = Path("study/linear_check/runs.csv")
    runs = pd.read_csv(file)

    def verify(*more, **columns):
        runs.assign(**columns).to_csv(file, index=False)
        return benchmark_cli("verify", "--against", "study", "--config-dir", toy_configs, "seeds=101", *more)

    assert "All 1 agree" in verify("--tolerance", 1e-6).out
    assert not verify(rmse=runs.rmse * 1.1).failed
    assert "1 of 1 cells differ" in verify(rmse=runs.rmse * 1.3).error
    assert not verify(bias=runs.bias + 0.25 * runs.rmse).failed
    assert verify(bias=runs.bias + 0.35 * runs.rmse).failed
    assert "allowed ±0.0150" in verify(rmse=0.02).out
    assert "not the published one" in verify(data_id="other").out
    assert "dataset.path=FOLDER" in verify(source="physionet2019").error
    assert "--max-seconds" in verify("--max-seconds", 0).error
    assert "training.epochs" in verify("training.epochs=1").error
    assert "damaged" in verify(fit_horizon="x").error
    assert "has no study.json" in benchmark_cli("verify", "--against", "results").error


def test_a_sample_takes_each_method_before_any_twice():
    runs = pd.DataFrame({"method": [*"aaaaaaaabc"], "seed": range(10)})
    assert sorted(row["method"] for row in sample(runs, 4, seed=0)) == [*"aabc"]
    assert sample(runs, 4, seed=0) == sample(runs, 4, seed=0) != sample(runs, 4, seed=1)


@pytest.mark.slow
def test_own_results_come_before_the_studys_and_mlflow_shows_both(published):
    study = Study(Path("study"))
    store = Store(Path("results"))
    origins = [gather(own, study).runs["linear_check"].origin[0] for own in (store, Store(Path("empty")))]
    assert re.search("your results .* 2 seeds", origins[0])
    assert re.search("study in study .* 2 seeds", origins[1])

    for _ in range(2):
        tracker = StudyTracker(store, study, "linear_check")
        tracker.sync()
    runs = MlflowClient(tracker.uri).search_runs([tracker.experiment], order_by=["params.seed"])
    assert [run.data.metrics["rmse"] for run in runs] == study.table("linear_check").rmse.tolist()
    assert runs[0].data.params["settings.value"] == "1.0"


def test_a_newer_study_is_refused(benchmark_cli):
    Path("study.json").write_text(json.dumps({"format": 2}))
    assert "Upgrade deepblip" in benchmark_cli("report", "--results", ".").error


@pytest.mark.slow
def test_verify_takes_the_published_settings_and_names_a_method_that_has_changed(
    benchmark_cli, published, toy_configs, monkeypatch
):
    published("seeds=101", "method.toy.value=7")
    benchmark_cli("publish", "--out", "study")
    verify = "verify", "--against", "study", "--config-dir", toy_configs, "--tolerance", 1e-6
    assert "All 3 agree" in benchmark_cli(*verify).out
    monkeypatch.setattr("toy_method.Toy.revision", 2)
    assert re.search("have changed .* toy", benchmark_cli(*verify).error)
    published("--results", "revised", "seeds=101")
    benchmark_cli("publish", "--results", "revised", "--out", "study")
    said = benchmark_cli(*verify).out
    assert re.search("toy.* 2 cells .*left out", said)
    assert "All 1 agree" in said


@pytest.mark.slow
def test_a_study_of_the_first_release_opens_in_report_and_ui(benchmark_cli, monkeypatch):
    assert not benchmark_cli("report", "--results", RELEASED, "--out", "report", "--no-reference").failed
    assert pd.read_csv("report/quick_summary.csv").set_index("method").rmse["crn"] == pytest.approx(0.4244682)
    assert Path("report/tumor_blip_errors.png").exists()

    monkeypatch.setattr(ui, "is_server", lambda uri: True)  # so that it loads every run and starts no server
    monkeypatch.setattr(ui.Shown, "_published", lambda self: [])
    assert not benchmark_cli("ui", "--results", RELEASED).failed
    client = MlflowClient(ui.tracking_uri(Store(Path("results"))))
    found = {e.name: len(client.search_runs([e.experiment_id])) for e in client.search_experiments()}
    assert sorted(found.values()) == [0, 3, 6, 8, 8], found


def test_the_report_names_the_published_methods_that_have_been_revised(tmp_path):
    def note(folder):
        return gather(Study(folder)).runs["quick"].origin.iloc[0]

    assert re.search(r"Revised .*: crn, ct, gnet, gt, ha, rmsn\.$", note(RELEASED))
    file = shutil.copytree(RELEASED, tmp_path / "study") / "quick" / "runs.csv"
    runs = pd.read_csv(file)
    runs.assign(**{"diagnostic.revision": runs.method.map({"gt": 3})}).to_csv(file, index=False)
    assert note(tmp_path / "study").endswith(": crn, ct, gnet, ha, rmsn.")


def test_rows_of_a_simulator_that_has_been_revised_are_known():
    runs = pd.DataFrame(
        [
            ("tumor", "a"),
            ("tumor_classic", "a"),
            ("tumor_classic", "a, revision 2"),
            ("mine", "a, revision 5"),
        ],
        columns=["dataset", "data"],
    )
    assert has_revised_data(runs).tolist() == [False, True, False, False]


@pytest.mark.slow
def test_an_unfinished_search_is_not_published(benchmark_cli, run, monkeypatch):
    def published_trials(results):
        assert not benchmark_cli("publish", "--results", results, "--out", "study").failed
        return Path("study/tuning/linear.csv").read_text()

    run("--trials", 3, "methods=ice", command="tune")
    run("methods=zero")
    finished = published_trials("results")
    assert len(finished.splitlines()) == 1 + 3

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("deepblip.benchmark.tuning.search.Tuner._choose", interrupt)
    for results in ("results", "other"):
        assert run("--trials", 2, "methods=ice", "seeds=101", "--results", results, command="tune").failed
        run("methods=zero", "--results", results)
        assert published_trials(results) == finished


@pytest.mark.slow
def test_publishing_a_search_replaces_its_trials_and_keeps_the_others(benchmark_cli, run):
    file = shutil.copytree(RELEASED, Path("study")) / "tuning" / "linear.csv"
    earlier = pd.read_csv(RELEASED / "tuning" / "tumor.csv")
    earlier.to_csv(file, index=False)
    run("--trials", 1, "methods=ha", command="tune")
    run("methods=zero")
    for _ in range(2):
        assert not benchmark_cli("publish", "--out", "study").failed
        trials = pd.read_csv(file)
        assert trials.part.tolist() == ["lstm", "transformer", "transformer"]
        pd.testing.assert_frame_equal(
            trials[earlier.columns][1:].reset_index(drop=True), earlier[2:].reset_index(drop=True)
        )
    assert Study(Path("study")).facts["tuning"]["linear"]["runs"] == 3
    file.write_text("no,trials\n")
    assert "linear.csv is damaged" in benchmark_cli("publish", "--out", "study").error
