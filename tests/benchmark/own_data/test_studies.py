"""`fit` on the designs that studies have, each against its known answer."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from deepblip import InputError, Planning, Traits, fit, load
from deepblip.benchmark.own_data.fit.method_choice import MethodChoice
from deepblip.methods import ICE

COLUMNS = {"id": "id", "time": "t", "outcome": "y", "treatments": "a"}
FIT = ["fit", "t.csv", *(f"--{key}={value}" for key, value in COLUMNS.items()), "--out=m"]


def simulated(patients=400, steps=5, assign=None, seed=100):
    """y = a + 0.5 * the previous a + x + noise, where x drives a and no treatment moves x."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(patients, steps))
    a = rng.random(x.shape) < expit(x)
    a = 1 * (assign(a, rng) if assign else a)
    y = a + 0.5 * np.pad(a, ((0, 0), (1, 0)))[:, :-1] + x + rng.normal(0, 0.5, x.shape)
    ids, times = np.indices(x.shape)
    return pd.DataFrame({k: v.ravel() for k, v in {"id": ids, "t": times, "x": x, "a": a, "y": y}.items()})


def survival(patients=1500):
    """A hazard of 0.05 on treatment and 0.25 off it. `y` stays 1 after the event."""
    table, rng = simulated(patients, 4), np.random.default_rng(101)
    hit = pd.Series(rng.random(len(table)) < np.where(table.a, 0.05, 0.25))
    return table.assign(y=1 * hit.groupby(table.id).cummax())


def until_the_event(table):
    return table[table.groupby("id").y.shift(fill_value=0) == 0]


def fitted(table, horizon, method="ice", **more):
    said = []
    model = fit(table, **COLUMNS, horizon=horizon, method=method, say=said.append, **more)
    return model, "\n".join(said)


def predicted(model, table, *plans, **more):
    said = []
    return model.predict(table, *plans, say=said.append, **more), "\n".join(said)


def assert_effect(model, truth, within):
    (row,) = model.mean_effect.itertuples()
    assert row.low < truth < row.high
    assert [row.effect, row.method_effect] == pytest.approx([truth] * 2, abs=within)
    assert row.effect == pytest.approx(row.plan_mean - row.baseline_mean)


@pytest.mark.slow
def test_an_event_gives_the_difference_in_risk_however_its_rows_end():
    table = survival()
    model, said = fitted(until_the_event(table), 3)
    assert "--outcome-kind event" in said
    assert_effect(model, 0.75**4 - 0.95**4, 0.08)
    pd.testing.assert_frame_equal(fitted(table, 3)[0].mean_effect, model.mean_effect)
    curves = model.risk_curves.pivot(index="step", columns="plan", values="risk")
    np.testing.assert_allclose(curves, 1 - np.array([0.75, 0.95]) ** np.arange(1, 5)[:, None], atol=0.07)
    rows, _ = predicted(model, table)
    assert rows.effect.notna().tolist() == table.index.isin(until_the_event(table).index).tolist()
    assert rows.effect.dropna().between(-1, 1).all()


@pytest.mark.slow
def test_the_command_draws_both_risk_curves_and_the_model_keeps_them(benchmark_cli):
    until_the_event(survival(300)).to_csv("t.csv", index=False)
    out = benchmark_cli(*FIT, "--horizon=2").out
    assert "the risk of y within 3 steps" in out and "end early" in out
    assert Path("m.risks.png").read_bytes().startswith(b"\x89PNG")
    assert len(load("m").risk_curves) == 6


def test_a_final_outcome_never_enters_the_history_whether_blank_or_repeated():
    table = simulated(2000, steps=2)
    last = table.groupby("id").y.transform("last")
    blank, said = fitted(table.assign(y=last.where(table.t == 1)), 1)
    repeated, _ = fitted(table.assign(y=last), 1)
    assert "--outcome-kind final" in said
    assert_effect(blank, 1.5, 0.25)
    assert blank.mean_blips["mean"].tolist() == pytest.approx([0.5, 1], abs=0.2)
    pd.testing.assert_frame_equal(repeated.mean_effect, blank.mean_effect)
    rows, said = predicted(repeated, table.drop(columns="y"))
    assert rows.effect.notna().tolist() == (table.t == 0).tolist()
    assert "Mean effect over 2,000 rows" in said


def test_an_outcome_at_some_visits_uses_every_window_that_ends_at_one():
    table = simulated(steps=6)
    model, said = fitted(table.assign(y=table.y.where(table.t % 2 == 1)), 1)
    assert "1,200 windows of 2 steps" in said
    assert_effect(model, 1.5, 0.2)


@pytest.mark.slow
def test_dropout_that_depends_on_the_history_is_adjusted_for():
    """Treated patients with a high x leave, and x persists. So those who stay understate the effect, 0."""
    rng = np.random.default_rng(100)
    x, a = rng.normal(size=(3000, 1)) + rng.normal(0, 0.3, (3000, 2)), rng.integers(2, size=(3000, 2))
    ids, times = np.indices(x.shape)
    columns = {"id": ids, "t": times, "x": x, "a": a, "y": 2 * a * x + rng.normal(0, 0.5, x.shape)}
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    leaves = rng.random(3000) < expit(2 * x[:, 0] - 1)
    table = table[~(leaves[table.id] & (table.t == 1))]
    stayed = table[table.t == 1].groupby("a").y.mean()
    assert stayed[1] - stayed[0] < -0.7
    model, said = fitted(table, 1)
    assert f"{leaves.sum():,} of 3,000 patients are lost" in said and "Being lost depends" in said
    assert_effect(model, 0, 0.2)
    other, _ = fitted(table[table.id < 400], 1, "msm")
    assert any("--method ice adjusts" in warning for warning in other.warnings)


def test_a_binary_outcome_gives_risks():
    table = simulated()
    risk = expit(-4 + 7 * table.a + table.x)
    model, _ = fitted(table.assign(y=1 * (np.random.default_rng(1).random(len(table)) < risk)), 0)
    assert_effect(model, (expit(3 + table.x) - expit(table.x - 4)).mean(), 0.04)
    assert 0 < model.mean_effect.baseline_mean[0] < model.mean_effect.plan_mean[0] < 1
    assert predicted(model, table.assign(y=0))[0].effect.between(0, 1).all()


@pytest.mark.slow
def test_a_doubt_about_the_kind_names_the_flag_and_a_method_refuses_what_it_cannot_take():
    events = until_the_event(survival(100))
    copied = events.assign(y=events.groupby("id").y.transform("max"))
    with pytest.raises(InputError, match=r"--outcome-kind event .* --outcome-kind final"):
        fitted(copied, 1)
    settled, _ = fitted(copied, 1, outcome_kind="event")
    pd.testing.assert_frame_equal(settled.mean_effect, fitted(events, 1)[0].mean_effect)
    with pytest.raises(InputError, match=r"cannot handle.*'event'.*--method ice"):
        fitted(events, 1, "deepblip")
    with pytest.raises(InputError, match="is no event"):
        fitted(simulated(20), 1, outcome_kind="event")
    with pytest.raises(InputError, match="Did you mean 'final'"):
        fitted(events, 1, outcome_kind="finl")


def test_a_method_that_disagrees_with_the_doubly_robust_estimate_is_warned_of():
    class Doubling(ICE):
        takes_own_plans = True

        def _predict(self, panel, plans):
            return 2 * super()._predict(panel, plans)

    table = simulated()
    assert fitted(table, 1)[0].warnings == []
    model, said = fitted(table, 1, Doubling())
    assert "disagrees" in said
    assert "disagrees" in predicted(model, table)[1]


def test_the_followers_of_each_plan_are_counted():
    table = simulated(steps=3)
    (row,) = fitted(table, 2)[0].mean_effect.itertuples()
    given = table.groupby("id").a.sum()
    assert (row.plan_patients, row.baseline_patients) == ((given == 3).sum(), (given == 0).sum())


def test_the_printed_mean_counts_only_rows_at_which_windows_began():
    table = simulated()
    rows, said = predicted(fitted(table, 2)[0], table)
    assert f"Mean effect over 1,200 rows: {rows.effect[table.t <= 2].mean():+.4g}" in said
    assert "800 rows are" in said and "no training window began" in said


def test_a_treatment_that_is_sometimes_impossible_is_found():
    available = np.random.default_rng(1).random((30, 60)) < 0.75
    table = simulated(30, 60, lambda a, _: a & available).assign(available=1 * available.ravel())
    model, _ = fitted(table, 0)
    assert_effect(model, 1, 0.1)
    assert f"never given where 'available' is 0, which is {1 - available.mean():.0%}" in model.warnings[0]


@pytest.mark.parametrize(("off", "on"), [(-1, 1), (1, 2)])
def test_two_codes_are_two_arms(off, on):
    table = simulated(100)
    coded = table.assign(a=np.where(table.a, on, off))
    model, said = fitted(coded, 1)
    assert f"{on} is on, and {off} is off" in said
    assert model.mean_effect.effect[0] == pytest.approx(fitted(table, 1)[0].mean_effect.effect[0])
    assert set(predicted(model, coded, planning=Planning(better="lower"))[0].best_0_a) <= {str(off), str(on)}


def test_stopping_what_nobody_stopped_is_warned_of_and_can_be_ruled_out():
    table = simulated(assign=lambda a, rng: np.maximum.accumulate(a & (rng.random(a.shape) < 0.4), axis=1))
    model, _ = fitted(table, 2)
    assert "nobody ever stopped it" in predicted(model, table, "a=1,0,0")[1]
    assert "--never-stop 'a'" in predicted(model, table, planning=Planning(better="lower"))[1]
    rows, said = predicted(model, table, planning=Planning(better="lower", never_stop=["a"]))
    runs = np.column_stack([table.groupby("id").a.shift(fill_value=0), rows.filter(regex=r"best_\d")])
    assert (np.diff(runs) >= 0).all() and "--never-stop" not in said
    assert (runs[runs[:, 0] == 0] == 0).mean() > 0.9  # the treatment raises y, and lower is better
    with pytest.raises(InputError, match=r"fit again.*--plan 'a=x>0'"):
        model.predict(table, "a=x>0")


@pytest.mark.parametrize("method", ["ice", "msm"])
@pytest.mark.parametrize(("least", "bounds"), [(5, (5, 20)), (5, (0, 20)), (1, (0, 20))])
def test_a_harmful_dose_that_may_not_be_stopped_falls_to_the_least(method, least, bounds):
    table = simulated(assign=lambda a, rng: a * rng.integers(least, 21, a.shape))
    model, _ = fitted(table, 1, method, plans="a=10")
    rows, _ = predicted(
        model, table, planning=Planning(better="lower", bounds={"a": bounds}, never_stop=["a"])
    )
    treated = table.groupby("id").a.shift(fill_value=0) > 0
    assert (rows.filter(regex=r"best_\d")[treated] == least).all(axis=None)
    assert (rows.best_0_a[~treated] == bounds[0]).all()


@pytest.mark.parametrize("own_plans", [True, False])
def test_so_it_does_among_more_plans_than_a_network_may_predict(own_plans):
    class Harmful(ICE):
        traits, takes_own_plans = Traits(neural=True), own_plans

        def _predict(self, panel, plans):
            assert own_plans or plans.ndim == 3
            total = plans.sum(axis=(-2, -1))
            return (total if plans.ndim == 5 else total[:, None, None]) + 0 * panel.outcomes

    table = simulated(steps=7, assign=lambda a, rng: a * rng.integers(5, 21, a.shape))
    rows, _ = predicted(
        fitted(table, 5, Harmful(), plans="a=10")[0],
        table,
        planning=Planning(better="lower", never_stop=["a"]),
    )
    least = 5.0 * (table.groupby("id").a.shift(fill_value=0) > 0)
    assert rows.filter(regex=r"best_\d").eq(least, axis=0).all(axis=None)
    np.testing.assert_allclose(rows.best_effect, 6 * least)


def test_a_rows_current_dose_is_among_the_candidates():
    class Steady(ICE):
        """Any change of the dose does harm."""

        takes_own_plans = True

        def _predict(self, panel, plans):
            before = np.pad(panel.treatments[..., 0], ((0, 0), (1, 0)))[:, :-1, None]
            doses = plans[..., 0] if plans.ndim == 5 else plans[:, None, None, :, 0]
            return np.square(doses - before).sum(axis=-1)

    table = simulated(assign=lambda a, rng: a * rng.uniform(5, 21, a.shape).clip(max=20))
    rows, _ = predicted(
        fitted(table, 1, Steady(), plans="a=10")[0],
        table,
        planning=Planning(better="lower", never_stop=["a"]),
    )
    current = table.groupby("id").a.shift(fill_value=0)
    np.testing.assert_allclose(rows.filter(regex=r"best_\d"), np.column_stack([current, current]))


def test_the_batch_that_suits_the_table_gives_way_to_a_methods_own_and_that_to_the_users():
    def batch(method, *overrides):
        return (
            MethodChoice(method, "lstm", 100, "cpu", overrides).estimator("ice", "", 50).training.batch_size
        )

    assert [batch("ha"), batch("deepblip_rollout"), batch("deepblip_plus")] == [50, 50, 16]
    assert batch("deepblip_rollout", "training.batch_size=3") == 3


@pytest.mark.parametrize(
    ("method", "setting", "message"),
    [
        ("ice", "method.gnet.samples=-5", "no effect on ice.*--method gnet"),
        ("ice", "+method.gnet={samples:3}", "no effect on ice.*--method gnet"),
        (None, "method.deepblip_plus.penalty=0", "default .* deepblip_rollout.*--method deepblip_plus"),
        ("deepblip", "method.deepblip_wdo.training.epochs=3", "no effect on deepblip"),
        ("dynamic_dml", "method.deepblip.training.epochs=3", "no effect on dynamic_dml"),
        (ICE(), "method.ice.window=2", "given as an object.*constructor"),
    ],
)
def test_a_setting_that_would_have_no_effect_on_the_method_is_refused(method, setting, message):
    with pytest.raises(InputError, match=message):
        fitted(simulated(40), 1, method, overrides=[setting])


def test_that_refusal_says_why_the_table_has_another_default():
    table = simulated(40)
    with pytest.raises(InputError, match=r"is ice.*fewer than 300.*--method deepblip_rollout"):
        fitted(table.assign(y=1 * (table.y > 0)), 1, None, overrides=["method.deepblip_rollout.samples=4"])


def test_a_method_takes_the_settings_of_those_that_it_follows():
    overrides = ["method.deepblip.nuisance.folds=3", "method.deepblip_plus.propensities.folds=4"]
    method = MethodChoice("deepblip_propensity", "lstm", 100, "cpu", overrides).estimator("ice", "", 50)
    assert (method.nuisance.folds, method.propensities.folds) == (3, 4)


def test_an_arm_that_is_fixed_at_baseline_gives_the_effect_of_staying_in_it():
    table = simulated(assign=lambda a, _: np.broadcast_to(a[:, :1], a.shape))
    model, said = fitted(table, 2, None)
    assert_effect(model, 1.5, 0.25)
    assert "told apart" in said and model.mean_blips.empty
    assert "nobody's ever changed" in predicted(model, table, "a=1,0,0")[1]


def test_a_dose_that_nobody_had_is_warned_of():
    table = simulated(100)
    table["a"] *= np.random.default_rng(1).uniform(8, 10, len(table))
    model, said = fitted(table, 0, plans="on")
    assert "the value 1," in said and "nobody had one" in said
    assert "extrapolates" in predicted(model, table, "a=20")[1]
    assert "Warning: The plan" not in predicted(model, table, "a=9")[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "effect", "within"), [("basicdata_nocomp", -0.5, 0.06), ("continuous_eof", -1.918, 0.25)]
)
def test_pygformulas_examples_give_its_answers(real_data, name, effect, within):
    file = real_data("pygformula") / f"{name}.csv"
    model = fit(file, id="id", time="t0", outcome="Y", treatments="A", horizon=6, say=lambda _: None)
    assert model.mean_effect.effect[0] == pytest.approx(effect, abs=within)
