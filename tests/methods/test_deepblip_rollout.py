from dataclasses import replace

import numpy as np
import pytest
import torch

from deepblip import LSTM, DeepBlipRollout, Panel, Propensities, Training
from deepblip.methods.blips.stacking import stacking_weights
from deepblip.methods.gformula import trajectory_sampler
from deepblip.methods.gformula.terms import Terms
from deepblip.methods.gformula.transitions import categories
from deepblip.methods.nn.batches import Scaler
from deepblip.methods.planning.plan_search import PlanSearch
from deepblip.methods.planning.plan_space import PlanSpace

SMALL = LSTM(units=16, width=16, head_units=16, dropout=0.0)


def fit(panel, horizon, epochs=12):
    brief = Training(epochs=epochs, batch_size=32, learning_rate=0.02)
    propensities = Propensities(backbone=SMALL, training=replace(brief, epochs=3))
    method = DeepBlipRollout(
        backbone=SMALL, training=brief, propensities=propensities, seed=100, device="cpu"
    )
    return method.fit(panel.select(slice(100, None)), panel.select(slice(100)), horizon)


def as_panel(x, a, y):
    return Panel(np.zeros((len(y), 0)), x, a[..., None], y, np.full(len(y), y.shape[1]))


@pytest.fixture(scope="module")
def primed():
    """Y_t = A_t * A_{t-1}, where DeepBlip+ gives 0.5, 0.5 and 0 for the three plans below."""
    rng = np.random.default_rng(100)
    a = rng.integers(2, size=(700, 10)).astype(float)
    x = np.pad(a[:, :-1], ((0, 0), (1, 0)))
    panel = as_panel(x[..., None], a, a * x + rng.normal(0, 0.1, a.shape))
    return panel.select(slice(20)), fit(panel, horizon=3)


@pytest.mark.slow
def test_every_part_is_right_where_one_treatment_prepares_for_the_next(primed):
    panel, method = primed
    plans = np.array([[1, 1], [0, 1], [1, 0], [0, 0]], dtype=float)[..., None]
    outcomes = method._parts(panel, plans, 8, np.ones(3))[..., -1].mean(axis=(1, 2))
    np.testing.assert_allclose(outcomes, [[1] * 3, [0] * 3, [0] * 3, [0] * 3], atol=0.07)
    assert method.effect(panel, plans[0], plans[3]).mean() == pytest.approx(1, abs=0.05)


def test_the_local_search_finds_the_best_plan_within_its_limit(primed, monkeypatch):
    panel, method = primed
    calls = []
    original = DeepBlipRollout._paths
    monkeypatch.setattr(DeepBlipRollout, "_paths", lambda *args: calls.append(1) or original(*args))
    best = method.best_plan(panel, minimize=False, max_plans=10)
    assert len(calls) <= 10
    assert best[:, :, 2:].all()
    # From no treatment, neither of the last two steps helps alone, so the search needs its one-pass start.
    assert method.outcome(panel, [[0], [0], [0], [1]]).mean() == pytest.approx(0, abs=0.1)


def test_it_holds_a_bounded_number_of_trajectories(primed, monkeypatch):
    panel, method = primed
    rows = []
    monkeypatch.setattr(method, "weights", np.array([0.5, 0.5, 0]))
    encoder = method.rollouts.trajectories.transitions.encoder
    plan = np.ones((3, 1))
    expected = method.outcome(panel, plan)
    advance = encoder.advance
    monkeypatch.setattr(trajectory_sampler, "ROLLOUT_ROWS", 500)
    monkeypatch.setattr(
        encoder, "advance", lambda s, step: rows.append(step.outcomes.numel()) or advance(s, step)
    )
    np.testing.assert_allclose(method.outcome(panel, plan), expected, atol=1e-5)
    assert max(rows) <= 500


@pytest.mark.slow
def test_a_curved_response_to_a_dose_and_noise_that_depends_on_the_state():
    """X_{t+1} = A_t * noise and Y_t = X_t^2 + (2 A_t - 1)^2, so a plan's outcome is a_0^2 + (2 a_1 - 1)^2."""
    rng = np.random.default_rng(100)
    a = rng.random((900, 10))
    x = np.pad(a * rng.choice([-1, 1], a.shape), ((0, 0), (1, 0)))[:, :-1]
    panel = as_panel(x[..., None], a, x**2 + (2 * a - 1) ** 2 + rng.normal(0, 0.1, a.shape))
    method = fit(panel, horizon=1)
    some = panel.select(slice(10))
    found = [
        method.outcome(some, [[first], [second]]).mean()
        for first, second in ((0.1, 0.5), (0.9, 0.5), (0.1, 0.9))
    ]
    assert found == pytest.approx([0.01, 0.81, 0.65], abs=0.1)
    assert method.log.diagnostics["weight_ice"] < 0.3  # it is linear in X


def test_a_categorys_indicators_are_one_variable():
    rng = np.random.default_rng(0)
    rows = np.column_stack([np.eye(3)[rng.integers(3, size=99)], rng.integers(2, size=99), rng.random(99)])
    assert categories(rows) == [[0, 1, 2], [3]]


def test_terms_leave_out_products_that_never_occur():
    rng = np.random.default_rng(0)
    given = np.dstack([np.eye(3)[rng.integers(3, size=(50, 9))][..., 1:], rng.integers(2, size=(50, 9))])
    panel = Panel(np.zeros((50, 0)), given[..., :0], given, rng.random((50, 9)), np.full(50, 9))
    terms = Terms(Scaler(panel)(panel), torch.ones(3, dtype=torch.bool))
    assert terms(torch.tensor([2.0, 3, 5])).tolist() == [2, 3, 5, 10, 15]


@pytest.mark.parametrize(
    ("sizes", "expected"), [((1, 2, 30), (0.8, 0.2, 0)), ((30, 30, 1), (0, 0, 1)), ((0, 0, 0), (0, 0, 1))]
)
def test_stacking_gives_inverse_variance_weights_and_a_tie_to_the_simplest(sizes, expected):
    rng = np.random.default_rng(100)
    errors = rng.normal(size=(4000, 3, 2)) * np.array(sizes)[:, None] + rng.normal(size=(4000, 1, 2))
    weights = stacking_weights(errors, np.ones((4000, 2)), np.arange(4000) // 10, rng)
    assert weights == pytest.approx(expected, abs=0.04)


def test_a_search_by_single_steps_finds_each_origins_own_optimum():
    wanted = np.random.default_rng(0).integers(3, size=(20, 6, 1))
    space = PlanSpace.of_options(np.arange(3.0)[:, None], steps=6, origins=np.ones((4, 5), dtype=bool))
    predicted = []

    def distances(plans):
        predicted.extend(plans)
        return [np.abs(plan - wanted).sum(axis=(1, 2)) for plan in plans]

    best = PlanSearch(space, distances, sign=1.0, budget=21).improve_on(np.zeros(space.shape))
    assert np.array_equal(best, wanted)
    assert len(predicted) <= 21


def test_a_harm_that_no_one_was_exposed_to_is_missed():
    """The docs' case: a third dose in a row would raise the outcome by 5, and is never given."""
    rng = np.random.default_rng(100)
    a = np.zeros((400, 12))
    for t in range(2, 12):
        a[:, t] = rng.integers(2, size=400) * (1 - a[:, t - 1] * a[:, t - 2])
    panel = as_panel(np.zeros((400, 12, 0)), a, -a + rng.normal(0, 0.1, a.shape))
    effects = fit(panel, horizon=2, epochs=4).effect(
        panel.select(slice(10)), np.ones((3, 1)), np.zeros((3, 1))
    )
    assert effects.mean() == pytest.approx(-1, abs=0.15)
