"""ICE and the marginal structural model, against known answers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression

from deepblip.datasets import InputError, Linear, Panel
from deepblip.methods.ice import ICE
from deepblip.methods.msm import MSM
from deepblip.methods.saving.state import method_state, restore_method

ON = np.ones((3, 2))
OFF = np.zeros((3, 2))
MIXED = np.array([[1, 0], [0, 1], [1, 1]])
PLANS = ([1, 1, 1], [0, 0, 0], [1, 0, 1], [0, 1, 0], [1, 0])


def column(plan):
    return np.array(plan, dtype=float)[:, None]


def one_covariate(x, a, y, lengths=None, **more):
    lengths = np.full(len(x), x.shape[1]) if lengths is None else lengths
    return Panel(np.zeros((len(x), 0)), x[..., None], a[..., None], y, lengths, **more)


def errors(method, split, plan):
    found = method.effect(split.test.panel, plan, 0 * plan) - split.test.truth.effect(plan, 0 * plan)
    return found[split.test.panel.windows(len(plan) - 1)]


@pytest.fixture(scope="module")
def linear():
    return Linear(patients=1500).split(1.0, 100)


@pytest.mark.slow
def test_ice_answers_for_any_plan_and_horizon_from_single_transitions():
    linear = Linear(patients=8000).split(1.0, 100)
    train = linear.train.panel
    pairs = replace(train, recorded=np.tile(np.arange(train.steps) % 3 < 2, (len(train), 1)))
    assert not pairs.windows(2).any()
    method = ICE().fit(pairs, pairs, 4)
    for plan in (ON, MIXED, ON[:1], np.ones((5, 2))):
        assert np.sqrt(np.mean(errors(method, linear, plan) ** 2)) < 0.1


@pytest.mark.slow
def test_the_weights_remove_most_of_the_bias_of_an_unweighted_model(linear):
    weighted, unweighted = (
        MSM(cut=cut).fit(linear.train.panel, linear.val.panel, 2) for cut in (0.001, 0.499)
    )
    assert errors(unweighted, linear, ON).mean() > 1.5
    assert abs(errors(weighted, linear, ON).mean()) < 0.3
    slope = np.polyfit(linear.test.panel.static[:, 0], weighted.blips(linear.test.panel)[:, 5, 2, 0], 1)[0]
    assert slope == pytest.approx(0.5, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("regressor", [None, HistGradientBoostingRegressor(max_iter=40, learning_rate=0.2)])
def test_ice_gives_the_g_formula_where_effects_do_not_add_up(binary_world, regressor):
    panel = binary_world.sample(20000, 4, 100)
    method = ICE(regressor=regressor, window=2, memory=2).fit(panel, panel, 2)
    for plan in PLANS:
        truth = binary_world.g_formula(panel.covariates[..., 0], plan)
        assert np.abs(method.outcome(panel, column(plan)) - truth)[:, 0].mean() < 0.05


@pytest.mark.slow
def test_a_binary_outcome_gives_risks(binary_world):
    panel = binary_world.sample(20000, 4, 100)
    x = panel.covariates[..., 0]
    a = panel.treatments[..., 0]
    world = type(binary_world)()
    world.outcome = lambda x, a: expit(3 * x - 2 * a - 1)
    panel = replace(panel, outcomes=np.random.default_rng(101).random(x.shape) < world.outcome(x, a))
    method = ICE().fit(panel, panel, 2)
    for plan in PLANS:
        assert np.abs(method.outcome(panel, column(plan)) - world.g_formula(x, plan))[:, 0].mean() < 0.025
    far = method.outcome(replace(panel, covariates=40 * panel.covariates - 20), column(PLANS[0]))
    assert 0 <= far.min() < 0.01 and 0.9 < far.max() <= 1


@pytest.mark.slow
def test_an_events_risk_is_that_of_any_step_of_the_window_and_survives_saving():
    rng = np.random.default_rng(100)
    x = rng.normal(size=(3000, 4))
    a = 1.0 * (rng.random((3000, 4)) < 0.5)
    y = rng.random(x.shape) < np.where(a, 0.05, 0.25)
    lengths = np.where(y.any(axis=1), y.argmax(axis=1) + 1, 4)
    panel = one_covariate(x, a, y, lengths, outcome_kind="event")
    method = restore_method(*method_state(ICE().fit(panel, panel, 2)))
    for plan in PLANS:
        risk = 1 - np.prod(np.where(plan, 0.95, 0.75))
        assert method.outcome(panel, column(plan))[:, 0].mean() == pytest.approx(risk, abs=0.025)
    with pytest.raises(InputError, match=r"kind 'event'.*method ice"):
        MSM().fit(panel, panel, 2)
    with pytest.raises(InputError, match="no event"):
        one_covariate(x, a, y, outcome_kind="event")


def test_a_final_outcome_is_no_part_of_the_history_and_remembers_the_whole_window():
    rng = np.random.default_rng(100)
    x = rng.normal(size=(1500, 5))
    a = 1.0 * (rng.random(x.shape) < expit(x))
    y = (a + x).sum(axis=1, keepdims=True).repeat(5, axis=1)
    panel = one_covariate(x, a, y, unmeasured=np.tile(np.arange(5) < 4, (1500, 1)), outcome_kind="final")
    effect = ICE(window=5, memory=1).fit(panel, panel, 4).effect(panel, np.ones((5, 1)), np.zeros((5, 1)))
    assert effect[:, 0].mean() == pytest.approx(5, abs=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("binary", [False, True])
def test_leaving_after_a_high_outcome_does_not_bias_ice(binary):
    rng = np.random.default_rng(100)
    shape = (8000, 2)
    x = rng.normal(size=shape)
    a = 1.0 * (rng.random(shape) < 0.5)
    noise = rng.normal(size=shape)

    def outcomes(first_treatment):
        first = 2 * first_treatment - 1 + noise[:, 0]
        first = 1.0 * (first > 0) if binary else first
        second = 2 * first - 1 + 0.5 * noise[:, 1]
        return np.column_stack([first, second > 0 if binary else second])

    y = outcomes(a[:, 0])
    panel = one_covariate(x, a, y, 2 - (rng.random(len(y)) < np.where(y[:, 0] > 0.5, 0.8, 0.0)))
    method = ICE().fit(panel, panel, 1)
    for first in (0, 1):
        found = method.outcome(panel, column([first, 0]))[:, 0].mean()
        assert found == pytest.approx(outcomes(first)[:, 1].mean(), abs=0.03 if binary else 0.08)


def test_doses_are_estimated_and_ice_follows_their_curve():
    rng = np.random.default_rng(100)
    x = rng.normal(size=(1000, 6))
    dose = 50 + 3 * x + rng.normal(0, 10, x.shape)
    noise = x + rng.normal(0, 0.1, x.shape)
    curved = one_covariate(x, dose, noise + (dose / 10 - 5) ** 2)
    straight = one_covariate(x, dose, noise + dose / 10)
    method = ICE().fit(curved, curved, 0)
    for value in (35, 65):
        assert method.effect(curved, [[value]], [[50]]).mean() == pytest.approx(2.25, abs=0.4)
    blips = MSM().fit(straight, straight, 1).blips(straight)
    np.testing.assert_allclose(blips.mean(axis=(0, 1))[:, 0], [0, 0.1], atol=0.01)


def test_the_tuning_score_sees_a_model_that_is_wrong_only_at_later_steps():
    """X_{s+1} is X_{s-2}, which a window of one step cannot know. The outcome needs the latest X alone."""
    rng = np.random.default_rng(100)
    x = np.tile(rng.normal(size=(600, 3)), 3)
    a = 1.0 * (rng.random(x.shape) < 0.5)
    panel = one_covariate(x, a, x + a + rng.normal(0, 0.3, x.shape))
    train, val = panel.select(slice(450)), panel.select(slice(450, None))
    scores = {(w, h): ICE(window=w).tuning_score(train, val, h) for w in (1, 4) for h in (0, 2)}
    assert scores[1, 0] == pytest.approx(scores[4, 0], rel=0.05)
    assert scores[1, 2] > 1.5 * scores[4, 2]


@pytest.mark.parametrize("regressor", ["forest", LogisticRegression()])
def test_what_is_no_regressor_is_refused(linear, regressor):
    with pytest.raises(InputError, match="Give a scikit-learn regressor"):
        ICE(regressor=regressor).fit(linear.train.panel, linear.val.panel, 1)
