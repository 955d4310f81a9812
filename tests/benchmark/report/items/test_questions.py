"""--focus, --metric and --by, against known answers."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_rel

from deepblip import InputError, Linear, load_predictions, load_results
from deepblip.benchmark.measures.metrics import BUILT_IN, STORED, named_metric
from deepblip.benchmark.reference.study import Study
from deepblip.benchmark.report.gathering import gather
from deepblip.benchmark.report.items.leaderboard import leaderboard_item
from deepblip.benchmark.report.items.questions import Questions, about_focus, answers
from deepblip.benchmark.report.items.standing import paired_tests, paired_tests_table, score_table
from deepblip.benchmark.report.render.report_table import Bold
from deepblip.benchmark.report.tidy.statistics import holm
from deepblip.benchmark.report.tidy.subgroups import group_names
from deepblip.benchmark.storage.store import Store

ROWS = pd.DataFrame({"estimate": [1, -1, 0, 4, 2], "truth": [2, 1, -1, 3, 0]})


def scores(**by_method):
    rows = [(name, seed, score) for name, own in by_method.items() for seed, score in enumerate(own)]
    runs = pd.DataFrame(rows, columns=["method", "seed", "score"])
    roles = runs.method.map({"oracle": "reference", "less": "ablation"}).fillna("baseline")
    place = {"column": "c", "dataset": "d", "data_id": "d", "gamma": 1, "tau": 1, "backbone": "lstm"}
    return runs.assign(base=runs.method, label=runs.method, role=roles, status="ok", **place)


@pytest.mark.parametrize(
    ("name", "value"), [("rmse", 2.2**0.5), ("mae", 1.4), ("wrong_sign", 0.5), ("rank_correlation", 0.5)]
)
def test_the_built_in_metrics(name, value):
    assert named_metric(name)(ROWS) == pytest.approx(value)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def f(rows): return rows['age']", "raised KeyError"),
        ("def f(rows): return rows['truth']", "returned a Series"),
        ("def g(rows): return 1", "defines that function"),
        ("def f(:", "SyntaxError"),
        ("f = 3", "is no function"),
    ],
)
def test_a_faulty_metric_is_named(tmp_path, source, message):
    (tmp_path / "m.py").write_text(source)
    with pytest.raises(InputError, match=message):
        named_metric(f"{tmp_path / 'm.py'}:f")(ROWS)


def test_holms_correction():
    np.testing.assert_allclose(holm([0.01, 0.04, np.nan, 0.03, 0.6]), [0.04, 0.09, np.nan, 0.09, 0.6])


def test_the_gain_is_over_the_best_rival_and_the_tests_are_paired():
    errors = {"mine": [1, 2, 3], "a": [2, 2.5, 3], "b": [4, 5, 6.3], "less": [1, 1, 1], "oracle": [0, 0, 0]}
    runs = scores(**errors)
    rows = score_table(runs, STORED["rmse"], focus="mine", about="", notes=[]).rows
    assert rows[-2:] == [["mine", "2.00 ± 1.00"], ["Gain over the best other", "+20.0%"]]
    assert [row[0] for row in rows if isinstance(row[1], Bold)] == ["mine"]
    higher = score_table(runs, BUILT_IN["rank_correlation"], focus="mine", about="", notes=[]).rows
    assert [row[0] for row in higher if isinstance(row[1], Bold)] == ["b"] and higher[-1][1] == "-60.8%"
    alone = score_table(scores(mine=[1], a=[np.nan]), STORED["rmse"], focus="mine", about="", notes=[]).rows
    assert not any(isinstance(row[1], Bold) for row in alone)
    tests = paired_tests(runs, "mine").set_index("method")
    assert tests.p.to_dict() == {
        m: pytest.approx(ttest_rel(errors[m], errors["mine"]).pvalue) for m in ("a", "b", "less")
    }
    assert tests.p_holm["b"] == pytest.approx(3 * tests.p["b"])


@pytest.mark.parametrize(("first_seed", "cell"), [(0, "+1.500 (0.205)"), (100, "no shared seed")])
def test_a_method_that_shares_no_seed_is_explained(first_seed, cell):
    runs = scores(mine=[1, 2], a=[2, 4])
    runs.loc[runs.method == "mine", "seed"] += first_seed
    table = paired_tests_table(runs, paired_tests(runs, "mine"), STORED["rmse"], about="", notes=[])
    assert table.rows == [["a", cell]]


def test_other_methods_keep_to_the_subjects_seeds():
    suites = {"with": scores(mine=[1, 2], a=[1, 2, 99]), "without": scores(a=[1])}
    ((suite, runs),) = about_focus(suites, "mine").items()
    assert (suite, runs.score.max()) == ("with", 2)
    with pytest.raises(InputError, match="mine"):
        about_focus(suites, "mien")


@pytest.mark.parametrize(
    ("values", "sizes"),
    [
        ([1, 0, 1], {"0": 1, "1": 2}),
        (range(100), {"0 to 24": 25, "25 to 49": 25, "50 to 74": 25, "75 to 99": 25}),
        ([*range(13), *[50] * 99], {"0 to 12": 13, "50": 99}),
    ],
)
def test_groups_are_values_or_quarters(values, sizes):
    assert group_names(pd.Series(values)).value_counts(sort=False).to_dict() == sizes


@pytest.mark.slow
def test_a_subgroup_of_a_published_run_is_simulated_again(run, benchmark_cli):
    run("methods=toy", "dataset.patients=400", "dataset.harder.noise=1")
    assert not benchmark_cli("publish", "--out", "study").failed
    panel = Linear(patients=400, steps=6).split(1, 100).test.panel
    feature = panel.covariate_names[0]
    rows = load_predictions("study")
    asked = ["report", "--results", "study", "--out", "out", "--focus", "toy", "--metric"]
    Path("m.py").write_text("def who(rows): return (rows.patient * 10 + rows.step).sum()")
    assert not benchmark_cli(*asked, "m.py:who", "--by", feature).failed
    lowest = rows.iloc[np.argsort(panel.covariates[rows.patient, rows.step, 0])[: math.ceil(len(rows) / 4)]]
    found = pd.read_csv(f"out/linear_check_metric_who_by_{feature}.csv")
    assert found["mean"][0] == (lowest.patient * 10 + lowest.step).sum()
    assert feature in benchmark_cli(*asked, "mae", "--by", "height").error
    file = Path("study/settings.json")
    file.write_text(file.read_text().replace('"steps": 6', '"steps": 7'))
    assert "not the data" in benchmark_cli(*asked, "mae", "--by", feature).error


@pytest.mark.slow
def test_beside_a_published_run_a_users_is_scored_on_the_same_rows(run, benchmark_cli):
    run("methods=toy", "dataset.patients=800")
    benchmark_cli("publish", "--out", "study")
    run("methods=zero", "dataset.patients=800", "--results", "mine")
    Path("m.py").write_text("def who(rows): return (rows.patient * 10 + rows.step).sum()")
    sources = gather(Store(Path("mine")), Study(Path("study")))
    (section,) = answers(sources, Questions(metrics=[named_metric("m.py:who")]))
    rows = load_predictions("study")
    assert list(section.item.numbers["mean"]) == [(rows.patient * 10 + rows.step).sum()] * 2
    assert len(load_predictions("mine")) > len(rows) == 250


@pytest.mark.slow
def test_the_report_draws_the_error_against_each_swept_setting(run):
    run("methods=toy,zero", "method.toy.value=0,2", "dataset.harder.noise=0,1")
    run("methods=toy", "method.toy.value=0,2", "dataset.harder.noise=2", "dataset.steps=7")
    runs = load_results("results").query("method == 'toy' and data.str.contains('steps 6')")
    sources = gather(Store(Path("results")))
    items = {s.stem.partition("against_")[2]: s.item for s in answers(sources, Questions())}
    assert set(items) == {"method_toy_value", "dataset_harder_noise"}
    lines = [axes.lines[0].get_xydata().tolist() for axes in items["method_toy_value"].figure.axes]
    plain = runs[runs["dataset.harder.noise"] == 0]
    assert plain[["method.toy.value", "rmse"]].to_numpy().tolist() in lines and len(lines) == 3
    (axes,) = items["dataset_harder_noise"].figure.axes
    assert [list(line.get_xdata()) for line in axes.lines] == [[0, 1]] * 3


@pytest.mark.slow
def test_a_constant_estimator_is_last_on_a_complete_leaderboard(run, benchmark_cli, toy_configs):
    grid = ["run", "--suite", "worlds", "--jobs", 1, "seeds=100", "dataset.patients=200"]
    assert not benchmark_cli(*grid, "methods=ice", "method.ice.window=1,2").failed
    benchmark_cli("publish", "--out", "study")
    assert not benchmark_cli(*grid, "methods=toy", "--config-dir", toy_configs, "--results", "mine").failed
    sources = gather(Store(Path("mine")), Study(Path("study")))
    (table,) = leaderboard_item(sources.runs["worlds"]).tables
    assert len(table.header) == 6 + 8 and "incomplete" not in table.plain()
    assert [row[0][:4] for row in table.rows].index("=1+1") == 2
