"""Subgroups, calibration and sensitivity, against known answers."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from deepblip import ICE, InputError, load
from deepblip.benchmark.own_data.checks import sensitivity
from deepblip.benchmark.own_data.checks.calibration import verdict_on
from deepblip.methods.population.effect_checks import Sample, calibration_slope
from deepblip.methods.population.intervals import Estimate

SHAPE = (800, 4)


@pytest.fixture(scope="module")
def table(own):
    """The effect is -2 with the marker and 0 without. `x` confounds, and `noise` does nothing."""
    rng = np.random.default_rng(100)
    marker = rng.integers(2, size=(SHAPE[0], 1))
    x, noise = rng.normal(size=(2, *SHAPE))
    a = 1 * (rng.random(SHAPE) < expit(x))
    return own.long(a=a, x=x, noise=noise, marker=marker, y=x - 2 * a * marker + rng.normal(0, 0.5, SHAPE))


@pytest.fixture(scope="module")
def model(own, table):
    return own.fitted(table)[0]


def test_subgroups_have_their_true_effects_and_the_modifier_is_shown_first(model):
    marker = model.subgroups.head(2)
    assert marker[["column", "group"]].to_numpy().tolist() == [["marker", "0"], ["marker", "1"]]
    assert marker["effect"].tolist() == pytest.approx([0, -2], abs=0.1)
    assert (marker["high"] - marker["low"]).between(0.05, 0.3).all()
    assert marker["patients"].sum() == SHAPE[0]


def test_by_names_the_columns_and_a_number_is_cut_at_its_quartiles(own, table):
    rows = own.fitted(table, by="NOISE")[0].subgroups
    assert set(rows["column"]) == {"noise"} and len(rows) == 4
    assert rows["effect"].tolist() == pytest.approx([-1] * 4, abs=0.2)
    with pytest.raises(InputError, match="--by"):
        own.fitted(table, by="y")


def test_right_predictions_have_a_slope_of_one_and_predict_repeats_no_verdict(own, model, table):
    (row,) = model.calibration.itertuples()
    assert row.verdict == "yes" and row.low < row.slope < row.high
    assert row.slope == pytest.approx(1, abs=0.15)
    assert "trusted" not in own.predicted(model, table)[1]


class Shuffled(ICE):
    def _predict(self, panel, plans):
        return np.roll(super()._predict(panel, plans), 1, axis=1)


def test_another_patients_predictions_are_refuted_and_predict_says_so(own, table):
    model, said = own.fitted(table, method=Shuffled(seed=100))
    assert model.calibration["verdict"].tolist() == ["no"]
    assert "be trusted? No." in said
    assert "be trusted? No." in own.predicted(model, table)[1]


def test_a_plan_that_few_followed_gets_no_slope(own):
    model, said = own.fitted(own.cohort(shape=(60, 8)), horizon=5)
    assert model.calibration["verdict"].tolist() == ["too few patients to tell"]
    assert model.calibration["slope"].isna().all()
    assert "The data cannot tell what giving a at every step" in said


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [(0.6, 1.4, "yes"), (-0.2, 0.3, "no"), (0.1, 0.4, "no"), (2.5, 4, "no"), (-0.5, 1.5, "too few")],
)
def test_the_verdict_follows_the_interval(low, high, verdict):
    assert verdict_on(Estimate((low + high) / 2, 0.1, low, high))[0].startswith(verdict)


def test_copies_of_a_patients_windows_do_not_narrow_the_slopes_interval():
    predicted, noise = np.random.default_rng(100).normal(size=(2, 200))
    scores = 0.5 * predicted + noise
    once = calibration_slope(scores, predicted, Sample(np.ones(200), np.arange(200)))
    copies = Sample(np.ones(600), np.tile(np.arange(200), 3))
    assert once.mean == pytest.approx(np.polyfit(predicted, scores, 1)[0])
    assert calibration_slope(np.tile(scores, 3), np.tile(predicted, 3), copies) == pytest.approx(once)


@pytest.mark.parametrize("max_steps", [5000, 1500])
def test_without_the_confounder_the_effect_moves_by_its_bias(own, table, monkeypatch, max_steps):
    monkeypatch.setattr(sensitivity, "MAX_STEPS", max_steps)
    shifts = own.fitted(table)[0].sensitivity.set_index("without")["shift"]
    bias = table.groupby("a")["x"].mean().diff().iloc[-1]
    assert shifts["x"] == pytest.approx(bias, abs=0.12)
    assert shifts[["", "noise"]].tolist() == pytest.approx([0, 0], abs=0.03)


def test_a_risk_gets_the_e_value_of_its_ratio(own):
    assert sensitivity.e_value(3.9) == pytest.approx(7.26, abs=0.005)  # VanderWeele and Ding's example
    rng = np.random.default_rng(100)
    a = rng.integers(2, size=SHAPE)
    table = own.long(a=a, x=rng.normal(size=SHAPE), y=1 * (rng.random(SHAPE) < 0.4 - 0.2 * a))
    whole = own.fitted(table)[0].sensitivity.iloc[0]
    assert whole["e_value"] == pytest.approx(2 + 2**0.5, abs=0.5)
    assert 1 < whole["e_value_limit"] < whole["e_value"]


def test_the_checks_are_saved_and_an_earlier_model_has_empty_ones(model, root, tmp_path):
    model.save(tmp_path / "m")
    earlier = load(next((root / "tests/benchmark/models/format_1_8b629f5").glob("*.model")))
    for name in ("subgroups", "calibration", "sensitivity"):
        pd.testing.assert_frame_equal(getattr(load(tmp_path / "m"), name), getattr(model, name))
        assert getattr(earlier, name).empty
        assert list(getattr(earlier, name)) == list(getattr(model, name))
    earlier.write_page(tmp_path / "earlier.html")
    assert "Who benefits" not in (tmp_path / "earlier.html").read_text()


def test_a_model_shows_its_answer_in_a_few_lines(model):
    assert len(repr(model).splitlines()) == 3
    answer = "Giving a, rather than giving no a, lowers the mean y after 1 step."
    assert answer in repr(model) and answer in model._repr_html_()
