"""A suite from Python, with a notebook's own method, and its results as a bundle."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import deepblip
from deepblip.benchmark.commands import ui
from deepblip.benchmark.reference import publish
from deepblip.benchmark.reference.holders import open_holders, with_reference
from deepblip.benchmark.report.gathering import gather
from deepblip.benchmark.report.summary import summary_table
from deepblip.benchmark.storage import drafts

SMALL = {"dataset.patients": 60, "dataset.steps": 6, "gammas": 1, "seeds": range(100, 101)}
NOTEBOOK = """
import numpy as np
import deepblip

def constant():
    return VALUE

@deepblip.configurable
class MyGuess(deepblip.Method):
    supports = deepblip.Supports(all_horizons=True)

    def _fit(self, context):
        open("fitted", "a").write("x")

    def _predict(self, panel, plans):
        return np.multiply.outer(plans.mean(axis=(1, 2)), np.full(panel.outcomes.shape, constant()))
"""


@pytest.fixture
def notebook(run, monkeypatch):
    """Runs a cell as IPython does: in `__main__`, with its text in `linecache`."""
    import linecache

    def cell(value):
        lines = NOTEBOOK.splitlines(keepends=True)
        monkeypatch.setitem(linecache.cache, "<cell-1>", (len(NOTEBOOK), None, lines, "<cell-1>"))
        names = {"__name__": "__main__", "VALUE": value}
        exec(compile(NOTEBOOK, "<cell-1>", "exec"), names)
        return names["MyGuess"]

    return cell


@pytest.mark.slow
def test_a_notebooks_method_runs_beside_baselines_and_is_reported_from_a_bundle(
    notebook, benchmark_cli, tmp_path
):
    rows = deepblip.run("linear_check", SMALL, methods=[notebook(0.0), "ice", "zero"]).set_index("method")
    assert rows["status"].tolist() == ["ok"] * 3 and (rows["cpu_seconds"] > 0).all()
    assert rows.loc["my_guess", "rmse"] == rows.loc["zero", "rmse"] > rows.loc["ice", "rmse"]
    assert not benchmark_cli("publish", "--out", "sent").failed
    (code,) = Path("sent/code").iterdir()
    assert "return VALUE" in code.read_text() and "VALUE = 0.0" in code.read_text()
    assert "cores" in Path("sent/study.json").read_text()

    elsewhere = tmp_path / "colleague"
    shutil.copytree("sent", elsewhere / "bundle")
    script = "import deepblip; print(deepblip.report('bundle', 'paper', focus='my_guess'))"
    said = subprocess.check_output([sys.executable, "-c", script], cwd=elsewhere, text=True)
    assert said.endswith("paper\n") and "entries are missing" not in said
    table = pd.read_csv(elsewhere / "paper/linear_check_summary.csv").set_index("method")
    assert table.loc["my_guess", "rmse"] == pytest.approx(rows.loc["my_guess", "rmse"], rel=1e-5)
    assert not (elsewhere / "fitted").exists()
    settings = Path("sent/settings.json")
    settings.write_text(
        settings.read_text().replace('"regressor": null', '"regressor": {"_target_": "os.getpid"}')
    )
    assert "needs os.getpid" in benchmark_cli("verify", "--against", "sent", "methods=ice").error


def test_a_notebooks_method_is_run_again_only_if_what_it_uses_has_changed(notebook):
    first, same, other = (deepblip.run("linear_check", SMALL, methods=[notebook(v)]) for v in (1.0, 1.0, 2.0))
    assert Path("fitted").read_text() == "xx"
    assert first["run_id"][0] == same["run_id"][0] != other["run_id"][0]
    with pytest.raises(deepblip.InputError, match="only in this process"):
        deepblip.run("linear_check", SMALL, methods=[notebook(1.0)], jobs=2)
    with pytest.raises(deepblip.InputError, match="not an object"):
        deepblip.run("linear_check", SMALL, methods=[deepblip.ICE()])


def test_tune_chooses_settings_that_run_then_uses(run, capsys):
    deepblip.tune("linear_check", SMALL, methods=["ice"], trials=2, jobs=1)
    deepblip.run("linear_check", SMALL, methods=["ice"], jobs=1)
    assert re.search("Tuned settings from .*results", capsys.readouterr().out)


@pytest.fixture
def two_bundles(run, benchmark_cli):
    """Co-authors who ran one seed each, on different machines."""
    for name, seed in (("a", 100), ("b", 101)):
        run("methods=toy,zero", f"seeds={seed}")
        benchmark_cli("publish", "--out", name)
        shutil.rmtree("results/linear_check")
    facts = Path("b/study.json")
    facts.write_text(re.sub(r'"hardware": ".*"', '"hardware": "Abacus"', facts.read_text()))
    table = Path("b/linear_check/runs.csv")
    (key,) = json.loads(facts.read_text())["environments"]
    for file in (facts, table):
        file.write_text(file.read_text().replace(key, "other"))
    return [Path("a"), Path("b")]


def test_bundles_are_pooled_beside_the_published_study_with_their_machines_marked(two_bundles):
    runs = gather(*with_reference(open_holders(two_bundles))).runs["linear_check"]
    own = runs[~runs["published"]]
    assert sorted(own["seed"]) == [100, 100, 101, 101]
    assert "deepblip" in set(runs.loc[runs["published"], "method"])
    assert re.search(r"M1 and M2.*M\d is Abacus", summary_table(own).plain(), re.DOTALL)


def test_publish_and_ui_take_several_bundles(two_bundles, benchmark_cli, monkeypatch):
    assert not benchmark_cli("publish", "--results", "a", "--results", "b", "--out", "both").failed
    assert len(deepblip.load_results("both")) == deepblip.load_predictions("both")["run_id"].nunique() == 4
    assert "class Toy" in next(Path("both/code").iterdir()).read_text()
    shown = []
    monkeypatch.setattr(ui, "serve", lambda own, *_: shown.append(own._replace(whole_study=False)))
    benchmark_cli("ui", "--results", "a", "--results", "b")
    assert [one.suite for one in shown[0].trackers()] == ["bundles/a/linear_check", "bundles/b/linear_check"]
    assert [one.suite for one in shown[0].summaries()] == ["linear_check/summary"]


def files(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def test_publishing_that_is_cut_short_changes_nothing_or_is_finished_later(
    two_bundles, benchmark_cli, monkeypatch
):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    before = files("a")
    with monkeypatch.context() as patch:
        patch.setattr(publish, "_write_json", full_disk)
        assert "No space" in benchmark_cli("publish", "--results", "b", "--out", "a").error
        assert benchmark_cli("publish", "--results", "b", "--out", "new").failed
    assert files("a") == before and not Path("new").exists()

    with monkeypatch.context() as patch:  # as after a kill, before the files have moved
        patch.setattr(drafts, "_finish_moving", lambda folder: None)
        benchmark_cli("publish", "--results", "b", "--out", "a")
    assert "cut short" in benchmark_cli("report", "--results", "a").error
    assert not benchmark_cli("publish", "--results", "b", "--out", "a").failed
    assert len(deepblip.load_results("a")) == 4
