"""Events, and binary, final, sparse and weighted outcomes, against known answers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingRegressor

from deepblip import ICE, LSTM, BoostedICE, DeepBlipRollout, GNet, InputError, Panel, Rule, Training
from deepblip.datasets.core.endings import with_endings
from deepblip.methods.ice_boosted import Trees
from deepblip.methods.saving.state import method_state, restore_method

ON, OFF = np.ones((2, 1)), np.zeros((2, 1))
NETWORK = {
    "backbone": LSTM(units=8, width=8, head_units=8),
    "training": Training(epochs=20, batch_size=64, learning_rate=0.03),
    "seed": 100,
}


def study(outcomes, kind="each", lost=0.0, patients=3000):
    """`u` never changes and drives the treatment by its square. Only those with a high `u` are lost."""
    rng = np.random.default_rng(100)
    u = rng.uniform(-1.5, 1.5, (patients, 1))
    a = 1.0 * (rng.random((patients, 3)) < expit(u**2 - 0.75))
    panel = Panel(
        u, rng.normal(size=(patients, 3, 1)), a[..., None], outcomes(u, a, rng), np.full(patients, 3)
    )
    return with_endings(panel, kind, leaves=rng.random(a.shape) < lost * (u > 0))


def fitted(method, panel):
    """The rollout weighs its parts by the validation patients' events, of which it needs a few hundred."""
    held_out = len(panel) // 4
    return method.fit(panel.select(slice(held_out, None)), panel.select(slice(held_out)), 1)


def error(method, panel, truth, step=0):
    test = panel.select(slice(300))
    return float(np.sqrt(np.mean((method.effect(test, ON, OFF)[:, step] - truth(test.static[:, 0])) ** 2)))


def hazard(u, a):
    return 0.05 + 0.2 * u**2 * (1 - a)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "limit"),
    [(GNet(**NETWORK), 0.06), (DeepBlipRollout(**NETWORK), 0.06), (BoostedICE(seed=100), 0.11)],
)
def test_a_u_shaped_hazard_with_a_competing_event_and_dropout_gives_each_patients_incidence(method, limit):
    def outcomes(u, a, rng):
        return np.select([rng.random(a.shape) < 0.2, rng.random(a.shape) < hazard(u, a)], [2.0, 1.0], 0.0)

    def risk(u, a):
        return 0.8 * hazard(u, a) * (1 + 0.8 * (1 - hazard(u, a)))

    panel = study(outcomes, "event", lost=0.3, patients=5000)
    method = fitted(method, panel)
    assert error(method, panel, lambda u: risk(u, 1) - risk(u, 0)) < limit
    assert error(fitted(ICE(), panel), panel, lambda u: risk(u, 1) - risk(u, 0)) > 0.13
    few = panel.select(slice(300))
    assert method.outcome(few, OFF)[:, 0].mean() == pytest.approx(risk(few.static, 0).mean(), abs=0.03)
    np.testing.assert_array_equal(
        restore_method(*method_state(method)).effect(few, ON, OFF), method.effect(few, ON, OFF)
    )


@pytest.mark.slow
def test_a_binary_outcome_is_drawn_and_carries_the_effect_to_the_next_step():
    def outcomes(u, a, rng):
        y = np.zeros((len(u), 4))
        for t in range(3):
            y[:, t + 1] = rng.random(len(u)) < 0.1 + 0.3 * a[:, t] + 0.5 * y[:, t]
        return y[:, 1:]

    panel = study(outcomes)
    method = fitted(GNet(**NETWORK), panel)
    assert error(method, panel, lambda u: 0.3 + 0.5 * 0.3, step=1) < 0.07
    few = panel.select(slice(100))
    by_rule = method.effect(few, Rule("treatments_0 = static_0 > -9"), OFF)
    assert by_rule.mean() == pytest.approx(method.effect(few, ON, OFF).mean(), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["final", "each"])
def test_an_outcome_that_is_measured_only_at_the_last_step_is_learned_from_there(kind):
    panel = study(lambda u, a, rng: 50 + u**2 * a + rng.normal(0, 0.3, a.shape), "final")
    if kind == "each":  # as a table would have it, with the median before the first measurement
        panel = replace(panel, outcome_kind=kind, outcomes=np.where(panel.measured, panel.outcomes, 50.3))
    assert error(fitted(DeepBlipRollout(**NETWORK), panel), panel, np.square, step=1) < 0.15
    with pytest.raises(InputError, match="stays of unequal length"):
        fitted(GNet(), replace(panel, outcome_kind="final", outcome_ends_stay=True))


@pytest.mark.slow
@pytest.mark.parametrize("is_binary", [True, False])
@pytest.mark.parametrize("method", [ICE(), GNet(**NETWORK)])
def test_weights_undo_sampling_by_the_outcome(method, is_binary):
    def outcomes(u, a, rng):
        return (1 + (not is_binary)) * (rng.random(a.shape) < 0.1 + 0.1 * a)

    whole = study(outcomes, patients=12000)
    is_case = whole.outcomes[:, 1] > 0
    sample = whole.select(is_case | (np.arange(len(whole)) % 6 == 0))
    weights = np.where(sample.outcomes[:, [1]] > 0, 1, 6) * np.ones(3) / 3
    effect = fitted(method, replace(sample, weights=weights)).effect(sample, ON, OFF)[:, 0].mean()
    assert effect / (1 + (not is_binary)) == pytest.approx(0.1, abs=0.025)


@pytest.mark.slow
def test_curved_confounding_without_an_effect_gives_the_linear_part_no_weight():
    panel = study(lambda u, a, rng: 2 * u**2 + rng.normal(0, 0.5, a.shape))
    method = fitted(DeepBlipRollout(**NETWORK), panel)
    assert method.weights[-1] == 0
    assert error(method, panel, np.zeros_like) < 0.1 < error(fitted(ICE(), panel), panel, np.zeros_like)


def test_the_kept_trees_predict_what_scikit_learns_do():
    rows = np.random.default_rng(100).normal(size=(500, 4)).astype(np.float32)
    model = HistGradientBoostingRegressor(max_iter=20, max_depth=3).fit(rows, rows[:, 0] * rows[:, 1])
    np.testing.assert_allclose(Trees.of(model).predict(rows), model.predict(rows), atol=1e-12)
