from dataclasses import replace

import numpy as np
import pytest
import torch

from deepblip.datasets import Linear, Mimic, Panel
from deepblip.methods import LSTM, DeepBlipPlus, Propensities, Training
from deepblip.methods.backbones import Shape
from deepblip.methods.blips import local_fitting
from deepblip.methods.blips.equations import blipped_outcomes, constant_fit
from deepblip.methods.blips.local_blips import LocalBlips, LocalNetwork
from deepblip.methods.blips.projection import window_blips
from deepblip.methods.nn.batches import Scaler
from deepblip.methods.nn.sparse import GroupPenalty, SparseRegression

SMALL = LSTM(units=16, width=16, head_units=16, dropout=0.0)


def fit(panel, horizon, epochs=12, **settings):
    brief = Training(epochs=epochs, batch_size=32, learning_rate=0.02)
    propensities = Propensities(backbone=SMALL, training=replace(brief, epochs=4))
    method = DeepBlipPlus(backbone=SMALL, training=brief, propensities=propensities, seed=100, **settings)
    return method.fit(panel.select(slice(100, None)), panel.select(slice(100)), horizon)


def as_panel(x, a, y):
    return Panel(np.zeros((len(y), 0)), x, a[..., None], y, np.full(len(y), y.shape[1]))


def test_blipped_outcomes_equal_the_sum_written_out():
    panel = Linear(patients=7, steps=6).simulate(1.0, np.random.default_rng(0)).panel
    batch = Scaler(panel)(panel)
    blips = torch.randn(7, 6, 4, 2, generator=torch.Generator().manual_seed(0))
    result = blipped_outcomes(blips, batch)
    for s in range(6):
        for j in range(min(4, 6 - s)):
            later = sum(
                (blips[:, s + i, j - i] * batch.treatments[:, s + i]).sum(-1) for i in range(1, j + 1)
            )
            torch.testing.assert_close(result[:, s, j], batch.outcomes[:, s + j] - later)


def test_blip_k_is_the_lag_that_is_left_at_step_k():
    local = torch.arange(4.0).view(1, 1, 4, 1)
    projected = 10 * torch.arange(1.0, 4).view(1, 1, 3, 1, 1) + local.unsqueeze(2)
    assert window_blips(local, projected, 3).flatten().tolist() == [3, 12, 21, 30]
    assert window_blips(local, projected, 1).flatten().tolist() == [1, 10]
    assert window_blips(local, projected, 0).flatten().tolist() == [0]
    assert window_blips(local, None, 2).flatten().tolist() == [2, 1, 0]


def test_the_constant_fit_recovers_the_linear_datas_mean_blips():
    simulation = Linear().simulate(1.0, np.random.default_rng(100))
    scaler = Scaler(simulation.panel)
    means = torch.tensor(simulation.panel.covariates[..., :2]).float().sigmoid()
    blips = scaler.restore(constant_fit(scaler(simulation.panel).attach(means=means), 3).blips)
    np.testing.assert_allclose(blips, simulation.truth.lagged_effects.mean(axis=(0, 1))[:4], atol=0.05)


def test_the_concave_penalty_is_the_lasso_for_small_groups_and_spares_large_ones():
    def slope(norm, concave):
        weights = torch.tensor([[0.6 * norm], [0.8 * norm]], requires_grad=True)
        GroupPenalty(2.0, concave)([weights], 1.0).backward()
        return float(weights.grad.norm())

    assert [slope(1e-3, True), slope(1e-3, False), slope(5, False)] == pytest.approx([2, 2, 2], rel=0.02)
    assert slope(5, True) < 0.05
    assert GroupPenalty(2.0, True)(SparseRegression(SMALL, Shape(1, 2, 1), 1, 3).groups(), 0.0) == 0


@pytest.fixture(scope="module")
def dosed():
    """A confounded dose, whose effect on Y_s is 1 + X_s[0] / 2 and half that on Y_{s+1}. X[1:] is noise."""
    rng = np.random.default_rng(100)
    shape = (900, 10)
    x = rng.normal(size=(*shape, 6))
    for t in range(1, shape[1]):
        x[:, t] = 0.6 * x[:, t - 1] + 0.8 * x[:, t]
    dose = 10 + 2 * x[..., 0] + 2 * rng.normal(size=shape)
    effect = (1 + x[..., 0] / 2) * (dose - 10)
    y = effect + 3 * x[..., 0] + rng.normal(0, 0.5, shape)
    y[:, 1:] += effect[:, :-1] / 2
    panel = as_panel(x, dose, y)
    return panel, fit(panel, horizon=2)


@pytest.mark.slow
def test_one_fit_gives_a_doses_blips_at_every_horizon_and_projects_the_later_ones(dosed):
    panel, method = dosed
    x = panel.covariates[..., 0]
    now, next_step, after = (1 + 0.6**k * x / 2 for k in range(3))
    for horizon, expected in enumerate([[now], [now / 2, next_step], [0 * x, next_step / 2, after]]):
        errors = method.at_horizon(horizon).blips(panel)[..., 0] - np.stack(expected, axis=-1)
        assert np.sqrt(np.mean(errors**2)) < 0.1


def test_the_tuning_score_falls_to_the_noise_as_the_fit_converges(dosed):
    _, method = dosed
    scores = np.array(method.log.stages["local_blips"].val_loss) * method.scaler.outcomes.deviation**2
    assert 0.5**2 * 0.9 < scores[-1] < 1.05 * scores.min() < 1 < scores[0]


def test_the_best_plan_follows_the_sign_of_each_blip(dosed):
    panel, method = dosed
    best = method.at_horizon(0).best_plan(panel, options=[[8], [12]])[..., 0, 0]
    blips = 1 + panel.covariates[..., 0] / 2
    assert (best[blips > 0.3] == 8).all()
    assert (best[blips < -0.3] == 12).mean() > 0.9


@pytest.mark.slow
def test_a_strong_penalty_drops_the_inputs_that_modify_nothing(dosed):
    method = fit(dosed[0], horizon=0, penalty=0.1)
    norms = method.local.changes.encoder.input_weights()[0].norm(dim=0)
    assert norms[1:6].max() < 0.1 * norms[0]


@pytest.mark.slow
def test_where_a_treatment_moves_a_later_modifier_its_effect_is_that_under_usual_care():
    """The docs' case: Y_t = A_t * A_{t-1}, and each A is a fair coin."""
    rng = np.random.default_rng(100)
    a = rng.integers(2, size=(700, 10)).astype(float)
    x = np.pad(a[:, :-1], ((0, 0), (1, 0)))
    panel = as_panel(x[..., None], a, a * x + rng.normal(0, 0.1, a.shape))
    method = fit(panel, horizon=1)
    effects = [
        method.effect(panel, np.reshape(plan, (2, 1)), [[0], [0]]).mean() for plan in ((1, 1), (0, 1), (1, 0))
    ]
    assert effects == pytest.approx([0.5, 0.5, 0.0], abs=0.05)  # the truth is 1, 0 and 0
    np.testing.assert_allclose(method.effect(panel, [[1]], [[0]]), x, atol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "switch",
    [
        {"own_propensities": False},
        {"recent_steps": 0},
        {"untreated_baseline": False},
        {"weighted": False},
        {"penalty": 0},
        {"concave": False},
        {"projection": False},
        {"projection_penalty": 0},
    ],
    ids=str,
)
def test_each_switch_changes_the_fit(switch):
    panel = Linear(patients=200, steps=5).simulate(1.0, np.random.default_rng(100)).panel
    blips = fit(panel, 2, epochs=2, **switch).blips(panel)
    assert np.isfinite(blips).all()
    assert not np.array_equal(blips, fit(panel, 2, epochs=2).blips(panel))


@pytest.mark.slow
@pytest.mark.parametrize("epochs", [20, 150])
def test_a_small_cohort_whose_treatment_is_sometimes_impossible_does_not_run_away(epochs):
    rng = np.random.default_rng(103)
    shape = (30, 60)
    available = (rng.random(shape) < 0.75).astype(float)
    a = available * rng.integers(2, size=shape)
    panel = as_panel(available[..., None], a, a + 2 * available + rng.normal(0, 0.5, shape))
    training = Training(epochs=epochs, batch_size=16, learning_rate=0.01)
    method = DeepBlipPlus(
        backbone=LSTM(), training=training, propensities=Propensities(training=training), seed=103
    )
    effects = method.fit(panel.select(slice(5, None)), panel.select(slice(5)), 0).effect(panel, [[1]], [[0]])
    assert effects.mean() == pytest.approx(1, abs=0.15)
    assert np.abs(effects - 1).max() < 0.75


@pytest.mark.slow
def test_blips_that_have_collapsed_are_fitted_again_with_less_penalty(dosed, monkeypatch):
    """The first fit's output weights are held at zero, as a penalty that had shut the network off would."""
    strengths = []
    build = local_fitting._network

    def network(train, start, settings):
        built = build(train, start, settings)
        built.blips.changes.head.output.weight.requires_grad_(bool(strengths))
        strengths.append(settings.penalty.strength)
        return built

    monkeypatch.setattr(local_fitting, "_network", network)
    method = fit(dosed[0], horizon=0, epochs=6, penalty=0.004)
    assert (strengths, method.log.diagnostics["retries"], method.log.warnings) == ([0.004, 0.001], 1, [])
    errors = method.blips(dosed[0])[..., 0, 0] - (1 + dosed[0].covariates[..., 0] / 2)
    assert np.sqrt(np.mean(errors**2)) < 0.15


def test_blips_are_learned_after_a_step_that_pushes_every_unit_below_zero(dosed, monkeypatch):
    build = local_fitting._network

    def network(train, start, settings):
        built = build(train, start, settings)
        built.blips.changes.head.hidden.bias.data -= 100
        return built

    monkeypatch.setattr(local_fitting, "_network", network)
    blips = fit(dosed[0], horizon=0, epochs=6).blips(dosed[0])[..., 0, 0]
    assert np.sqrt(np.mean((blips - (1 + dosed[0].covariates[..., 0] / 2)) ** 2)) < 0.15


@pytest.mark.slow
def test_the_blips_of_long_lags_do_not_run_away_on_a_small_icu_cohort(real_data):
    """With the doubly robust equations alone, the error here is 25. No effect for anyone would give 6."""
    simulator = Mimic(patients=200, source="physionet2019", path=str(real_data("physionet2019")))
    train, val, test = simulator.split(1.0, 101)
    method = DeepBlipPlus(backbone=LSTM(), seed=101, device="cpu").fit(train.panel, val.panel, 5)
    plans = np.ones((6, 2)), np.zeros((6, 2))
    errors = (method.effect(test.panel, *plans) - test.truth.effect(*plans))[test.panel.windows(5)]
    assert np.sqrt(np.mean(errors**2)) < 2 * train.panel.outcomes[train.panel.observed].std()


def test_a_step_with_a_huge_variance_still_pulls_on_the_blips():
    panel = Linear(patients=20, steps=4).split(1.0, seed=100).train.panel
    batch = Scaler(panel)(panel)
    batch = batch.attach(means=torch.full_like(batch.treatments, 0.5))

    def pull(log_variance):
        blips = LocalBlips(LSTM(), batch.shape, torch.zeros(1, 2))
        baseline = SparseRegression(LSTM(), batch.shape, 2)
        with torch.no_grad():
            baseline.head.output.weight.zero_()
            baseline.head.output.bias.copy_(torch.tensor([0.0, log_variance]))
        network = LocalNetwork(
            blips, baseline, torch.ones(1), GroupPenalty(0.0, True), untreated_baseline=True, weighted=True
        )
        return torch.autograd.grad(network.loss(batch), blips.constants)[0]

    torch.testing.assert_close(pull(9.0), pull(0.0) * 1.01 / 10)
