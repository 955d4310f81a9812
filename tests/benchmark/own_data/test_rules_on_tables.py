"""The mean effect of rules, each against a population that is simulated under the rule."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from deepblip import InputError, Planning, Rule, fit, load

pytestmark = pytest.mark.slow
COLUMNS = {"id": "id", "time": "t", "outcome": "y", "treatments": "a", "horizon": 2}
RULES = {
    "a = x > 0.3": lambda x, before, natural, t: x > 0.3,
    "a = previous(a) or x > 0.3": lambda x, before, natural, t: (before > 0) | (x > 0.3),
    "a = observed or step >= 2": lambda x, before, natural, t: natural | (t >= 2),
    "observed": lambda x, before, natural, t: natural,
}


def world(patients, kind="each", rule=None, doses=False):
    """Treatment lowers the marker x, which drives it. Under a rule nobody is lost, and `w` is 1 for all."""
    rng, rows = np.random.default_rng(100), []
    x, a, here = rng.normal(size=patients), np.zeros(patients), np.ones(patients, bool)
    for t in range(3):
        natural = (
            (5 + x + rng.normal(size=patients)).clip(0, 10) if doses else rng.random(patients) < expit(x)
        )
        a = 1.0 * (rule(x, a, natural, t) if rule else natural)
        y = x - a + rng.normal(0, 0.5, patients)
        if kind in ("event", "competing"):
            y = 1 * (rng.random(patients) < expit(x - a - 1.5))
            y = np.where((rng.random(patients) < 0.05 + 0.15 * a) & (kind == "competing"), 2, y)
        rows.append(
            pd.DataFrame(
                {
                    "id": range(patients),
                    "t": t,
                    "x": x,
                    "a": a,
                    "y": y if kind != "final" or t == 2 else np.nan,
                }
            )[here]
        )
        here &= y == 0 if kind in ("event", "competing") else True
        here &= rng.random(patients) > expit(x - 1.5) * (kind == "dropout" and not rule)
        x = 0.7 * x - 0.6 * (a - 5 * doses) + 0.7 * rng.normal(size=patients)
    return pd.concat(rows, ignore_index=True)


def mean_outcome(table):
    last = table.groupby("id").y.last()
    return (last == 1).mean() if last.isin([0, 1, 2]).all() else last.mean()


def fitted(table, plans, method="ice", **more):
    said = []
    return fit(table, **COLUMNS | more, plans=plans, method=method, say=said.append), "\n".join(said)


@pytest.mark.parametrize("kind", ["each", "final", "event", "competing", "dropout"])
def test_the_means_under_rules_are_those_of_populations_that_follow_them(kind):
    model, _ = fitted(world(4000, kind), list(RULES), **{"competing": 2} if kind == "competing" else {})
    within = 0.035 if kind in ("event", "competing") else 0.1
    untreated = mean_outcome(world(100_000, kind, lambda x, *_: 0 * x))
    for row, rule in zip(model.mean_effect.itertuples(), RULES.values(), strict=True):
        population = world(100_000, kind, rule)
        assert row.plan_mean == pytest.approx(mean_outcome(population), abs=within)
        assert row.method_effect == pytest.approx(mean_outcome(population) - untreated, abs=1.5 * within)
        assert row.plan_treated == pytest.approx(population.a.mean(), abs=0.03)
    assert not model.warnings


@pytest.mark.parametrize("kind", ["each", "event"])
def test_the_natural_course_is_exactly_the_weighted_mean_when_nobody_is_lost(kind):
    table = world(500, kind)
    weights = 1 + table.id % 5
    (row,) = fitted(table.assign(w=weights), "observed", None, weights="w")[0].mean_effect.itertuples()
    assert row.plan_mean == pytest.approx(
        np.average(table.groupby("id").y.last(), weights=1 + np.arange(500) % 5)
    )


def test_a_shift_of_a_dose_has_its_true_mean_and_a_cap_is_warned_of():
    table, shift = world(3000, doses=True), "a = 1.1 * observed if observed <= 7 else observed"
    model, _ = fitted(table, [shift, "a = min(1.2 * observed, 6.5)", "a = observed + 3"], baseline="observed")
    truth = mean_outcome(world(200_000, rule=lambda x, _, a, t: np.where(a <= 7, 1.1 * a, a), doses=True))
    row = model.mean_effect.iloc[0]
    truth -= mean_outcome(world(200_000, doses=True))
    assert row.low < truth < row.high and [row.effect, row.method_effect] == pytest.approx(
        [truth] * 2, abs=0.07
    )
    assert 500 < row.plan_patients < 2500
    warned = " ".join(model.warnings)
    assert shift not in warned and "piles doses" in warned and "'a' on 6.5" in warned
    assert "outside its range" in warned and "effective sample" in warned


def test_a_rule_that_treats_where_nobody_was_is_warned_of():
    table = world(600)
    table = table.assign(a=table.a * (table.x > -0.5))
    warnings = fitted(table, ["a = x > 0", "a = x > -2", "a = x < -0.6"])[0].warnings
    assert not [text for text in warnings if "'a = x > 0'" in text]
    assert any(
        re.search("'a = x > -2' gives 'a' in rows where it was never given where 'x' is below -0.5", text)
        for text in warnings
    )
    assert any("'a = x < -0.6' gives 'a' only" in text and "never given" in text for text in warnings)
    assert any(
        "'a = x > 0' was followed" in w and "by only" in w
        for w in fitted(table[table.id < 40], "a = x > 0")[0].warnings
    )


def test_a_rule_is_in_the_tables_own_levels_and_a_saved_model_keeps_its_text(tmp_path):
    table = world(300)
    worded = table.assign(
        a=np.where(table.a, "Drug", "placebo"), **{"my ward": np.where(table.x > 0.3, "ICU", "home")}
    )
    model, _ = fitted(worded, "a = drug if `my ward` == 'icu' else placebo", baseline="a = observed")
    plain, _ = fitted(worded.assign(a=table.a), "a = x > 0.3", baseline="observed")
    assert model.mean_effect.effect[0] == pytest.approx(plain.mean_effect.effect[0])
    model.save(tmp_path / "m")
    rows = load(tmp_path / "m").predict(worded, say=str)
    pd.testing.assert_frame_equal(rows, model.predict(worded, say=str))
    assert rows.effect[rows.t == 0].mean() == pytest.approx(model.mean_effect.method_effect[0])


def test_a_function_does_what_its_text_does_and_is_not_saved(tmp_path):
    table = world(300)
    model, _ = fitted(table, [Rule(lambda row: row["x"] > 0.3), "a = x > 0.3", "a = step > 0", "a=0,1,1"])
    assert model.mean_effect.effect[::2].tolist() == pytest.approx(model.mean_effect.effect[1::2].tolist())
    with pytest.raises(InputError, match="function cannot be saved"):
        model.save(tmp_path / "m")
    with pytest.raises(InputError, match=r"DeepBlip cannot follow.*rule"):
        fitted(table, "a = x > 0", "deepblip")


def test_a_model_that_simulates_takes_a_new_rule_and_says_that_it_is_unchecked():
    models, said = Path(__file__).parents[1] / "models" / "format_1", []
    model, table = load(models / "deepblip_rollout_lstm.model"), pd.read_csv(models / "table.csv")
    assert model.predict(table, "a0 = x0 > 0", say=said.append).effect.std() > 0
    assert "support is unchecked" in " ".join(said)


def test_the_manuals_comparison_of_three_thresholds_runs(benchmark_cli, root, tmp_path):
    shutil.copytree(root / "examples", tmp_path / "examples")
    commands = re.search(r"```sh\n(.*?)```", (root / "docs" / "plans.md").read_text(), re.S)[1]
    first, second = (
        benchmark_cli(*shlex.split(line)[1:]) for line in commands.replace("\\\n", "").splitlines()
    )
    assert (
        not first.failed
        and not second.failed
        and "steps treated" in Path("thresholds.model.html").read_text()
    )
    shares = load("thresholds.model").mean_effect.plan_treated
    assert len(shares) == 3 and shares.is_monotonic_decreasing
    assert Path("thresholds.model.plans.png").read_bytes().startswith(b"\x89PNG")


def test_the_suite_scores_each_rule_and_the_report_shows_it(benchmark_cli):
    grid = "methods=ice,ha,zero seeds=100 dataset=linear dataset.patients=150 dataset.steps=6 --jobs=1"
    assert not benchmark_cli("run", "--suite=rules", *grid.split()).failed
    runs = pd.read_csv("results/rules/runs.csv").set_index("method")
    assert runs.status["ha"] == "not applicable"
    assert runs.threshold_rmse["ice"] < runs.threshold_rmse["zero"]
    kinds = runs.loc["ice", ["threshold_rmse", "sustained_rmse", "delayed_rmse"]]
    assert runs.rules_rmse["ice"] == pytest.approx(np.sqrt((kinds**2).mean()))
    assert not benchmark_cli("report", "--no-reference", "--out=report").failed
    assert (
        f"{runs.modified_rmse['ice']:.3f}" in Path("report/rules.md").read_text()
        and Path("report/rules.pdf").exists()
    )


def test_against_a_rule_the_best_plan_has_the_effect_of_that_plan():
    table = world(300)
    model, _ = fitted(table, "on", baseline="a = x > 0.3")
    rows = model.predict(table, planning=Planning(better="lower"), say=lambda line: None)
    best_is_on = rows[rows.filter(regex=r"^best_\d").eq(1).all(axis=1)]
    assert len(best_is_on) > 100
    np.testing.assert_allclose(best_is_on.best_effect, best_is_on.effect, atol=1e-6)


def test_long_codes_of_an_event_are_told_apart():
    table = world(300, "event")
    coded = table.assign(y=table.y.map({0: 419099001, 1: 419099009}))
    expected, _ = fitted(table, "on", outcome_kind="event")
    found, _ = fitted(coded, "on", outcome_kind="event", event="419099009")
    pd.testing.assert_frame_equal(found.mean_effect, expected.mean_effect)
