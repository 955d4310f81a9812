"""Studies whose treatments, events or ends do not fit the simplest design, each against its known answer."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from deepblip import ICE, InputError, Planning, load


def assert_near(model, truth, within):
    assert model.mean_effect.effect.tolist() == pytest.approx(np.ravel(truth), abs=within)
    assert model.mean_effect.method_effect.tolist() == pytest.approx(np.ravel(truth), abs=within)


def test_an_induction_course_needs_to_vary_only_where_the_plans_differ(own, tmp_path):
    table = own.cohort(shape=(1500, 3))
    table["a"] *= table.t < 2
    table["y"] = (table.y + table.groupby("id").a.transform("sum")).where(table.t == 2)
    with pytest.raises(InputError, match=r"'a' never varies at step 2.*--plan a=1,1,0 --baseline a=0"):
        own.fitted(table, 2)
    model, _ = own.fitted(table, 2, plans="a=1,1,0", method=None)
    assert_near(model, 2, 0.25)
    assert model.mean_blips.step.tolist() == [0, 1] and not model.warnings
    model.save(tmp_path / "m")
    model = load(tmp_path / "m")
    rows = own.predicted(model, table, "a=0,1,0")[0][table.t == 0]
    assert rows.effect.mean() == pytest.approx(1, abs=0.25) and rows.blip_2_a.isna().all()
    for more, message in (
        ({"plan": "on"}, "Let them agree"),
        ({"planning": Planning(better="lower")}, "no best"),
    ):
        with pytest.raises(InputError, match=message):
            own.predicted(model, table, **more)


def test_an_option_of_a_trials_second_stage_is_no_obstacle(own):
    table, rng = own.cohort(shape=(2000, 2)), np.random.default_rng(1)
    first = rng.choice(["control", "app"], 2000).repeat(2)
    moved = (table.t == 1) & (first == "app") & (table.x > 0) & (rng.random(4000) < 0.5)
    table["a"] = np.where(moved, "coach", first)
    table["y"] = (table.y - (first == "app") - moved).where(table.t == 1)
    model, _ = own.fitted(table, 1, plans=["a=app", "a = 'app' if step == 0 or x <= 0 else 'coach'"])
    assert_near(model, [-1, -1.5], 0.15)
    with pytest.raises(InputError, match="'a=coach' never varies at step 0"):
        own.fitted(table, 1, plans="a=coach")


def test_recurrent_events_give_the_risk_of_the_first_or_the_rate(own):
    arm = np.arange(1500)[:, None] % 2
    steps = own.long(
        a=arm * np.ones(8, int), y=1 * (np.random.default_rng(1).random((1500, 8)) < 0.2 - 0.1 * arm)
    )
    spell = steps.groupby("id").y.cumsum() - steps.y
    rows = steps.groupby([steps.id, spell.rename("spell")]).agg(
        t=("t", "first"), until=("t", "last"), a=("a", "first"), y=("y", "last")
    )
    rows = rows.reset_index("id").eval("until = until + 1").reset_index(drop=True)
    with pytest.raises(InputError, match=r"first such event, give --event 1.*--outcome-kind each"):
        own.fitted(rows, 2, stop="until")
    for model, _ in (own.fitted(rows, 2, stop="until", event=1), own.fitted(steps, 2, event=1)):
        assert_near(model, 0.8**3 - 0.9**3, 0.05)
    rates = own.fitted(rows, 2, stop="until", outcome_kind="each")[0].mean_effect
    assert [rates.plan_mean[0], rates.baseline_mean[0]] == pytest.approx([0.1, 0.2], abs=0.03)


@pytest.mark.parametrize("effect", [0, 1])
def test_a_final_outcome_after_a_discharge_that_the_treatment_moves_counts_from_entry(own, effect):
    """Each of the first two treatments adds `effect`, if the patient is still there."""
    rng = np.random.default_rng(101)
    frail, a = rng.normal(size=(4000, 1)), rng.integers(2, size=(4000, 6))
    leaves = rng.random(a.shape) < expit(-1.5 - 1.5 * frail + 2 * a)
    here = leaves.cumsum(axis=1) == leaves
    y = frail + effect * (a * here)[:, :2].sum(axis=1, keepdims=True) + 0.3 * rng.normal(size=(4000, 1))
    table = own.long(a=a, y=y)[here.ravel()]
    model, said = own.fitted(table, 1)
    assert_near(model, effect * (2 - expit(0.5 - 1.5 * frail).mean()), 0.12)
    assert "starts at its patient's first row" in said
    assert own.predicted(model, table)[0].effect.notna().tolist() == (table.t == 0).tolist()


def reshaped(own, table):
    with pytest.raises(InputError, match="looks wide") as error:
        own.fitted(table)
    line = re.search("pandas: (.*)", str(error.value))
    return eval(line[1], {"pd": pd, "table": table}).sort_values(["id", "t"]) if line else str(error.value)


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("x_0 a_0 y_0 x_1 a_1 y_1", ["x_0 a_0 y_0", "x_1 a_1 y_1"]),
        ("x_0 x_1 a_0 a_1 y_0 y_1", ["x_0 a_0 y_0", "x_1 a_1 y_1"]),
        ("x_0 a_0 y_1 x_1 a_1 y_2", ["x_0 a_0 y_1", "x_1 a_1 y_2"]),
        ("y_0 x_0 a_0 y_1 x_1 a_1 y_2", ["x_0 a_0 y_1", "x_1 a_1 y_2"]),
        ("x_0 a_1 y_1 x_1 a_2 y_2", ["x_0 a_1 y_1", "x_1 a_2 y_2"]),
        ("x_0 x_1 a_0 a_1 y_1 y_2", None),
        ("y_0 x_0 a_0 y_1 x_1 a_1", None),
        ("a_0 x_0 y_0 a_1 x_1 y_1", None),
    ],
)
def test_the_line_that_reshapes_a_wide_table_keeps_its_order_in_time_or_is_not_shown(own, header, rows):
    found = reshaped(own, pd.DataFrame({"id": [1], **{name: [name] for name in header.split()}}))
    if rows is None:
        assert "order in time is in doubt" in found
    else:
        assert [" ".join(row) for row in found[["x", "a", "y"]].to_numpy()] == rows
        assert ("y_baseline" in found) == header.startswith("y_0")


@pytest.mark.slow
@pytest.mark.parametrize("is_whole", [True, False])
def test_the_intervals_of_a_curved_response_to_a_dose_hold_the_truth(own, is_whole):
    table = own.cohort(shape=(3000, 4))
    doses = (np.random.default_rng(1).uniform(-4, 34, len(table)) + 2 * table.x).clip(0, 30)
    table["a"] = doses.round() if is_whole else doses
    table["y"] += 4 * (1 - np.exp(-table.a / 4))
    found = own.fitted(table, plans=["a=2", "a=5", "a=10"])[0].mean_effect
    truth = 4 * (1 - np.exp(-np.array([2, 5, 10]) / 4))
    assert (np.abs(found.effect - truth) < 0.65 * (found.high - found.low)).all()
    assert (found.high - found.low).max() < 0.2


def test_the_default_writes_no_effects_that_the_mean_effect_contradicts(own, monkeypatch):
    predict = ICE._predict
    monkeypatch.setattr(ICE, "_predict", lambda self, panel, plans: -predict(self, panel, plans))
    table = own.cohort(effect=3, shape=(150, 3)).eval("y = y > 1")
    with pytest.raises(InputError, match=r"No effects are written for 'a=1'.*--method"):
        own.predicted(own.fitted(table, method=None)[0], table)
    rows, said = own.predicted(own.fitted(table, method="ice")[0], table)
    assert rows.effect.notna().all() and "disagrees" in said


@pytest.mark.slow
def test_the_seed_hardly_moves_an_estimate_where_weak_products_may_or_may_not_be_real(own):
    """The treatment seldom changes, and does a little more at its start, which few rows can show."""
    rng = np.random.default_rng(3)
    a = (rng.integers(2, size=(300, 1)) + (rng.random((300, 8)) < 0.06).cumsum(axis=1)) % 2
    starts = a * (1 - np.roll(a, 1, axis=1)) * (np.arange(8) > 0)
    others = {f"x{i}": rng.normal(size=a.shape) for i in range(3)}
    table = own.long(a=a, y=0.7 * starts + rng.normal(size=a.shape), **others)
    blips = pd.concat(own.fitted(table, 1, seed=seed)[0].mean_blips for seed in range(100, 106))
    by_step = blips.assign(error=(blips.high - blips.low) / 4).groupby("step")
    assert (by_step["mean"].std() < by_step.error.mean() / 3).all()
