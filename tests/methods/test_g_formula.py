"""G-Net, GT and the DR-learner against a g-formula that is summed exactly."""

from functools import partial

import numpy as np
import pytest
import torch

from deepblip.datasets import Panel
from deepblip.methods import (
    LSTM,
    CrossFitting,
    DRLearner,
    GNet,
    GTransformer,
    HistoryAdjusted,
    IVWDRLearner,
    NeuralICE,
    Training,
    Transformer,
)
from deepblip.methods.dr_learner import doubly_robust_outcome, plan_weights
from deepblip.methods.gformula.tails import tails_of
from deepblip.methods.gt import TailRegression, loss_shares
from deepblip.methods.nn.batches import Scaler

PLAN, BASELINE = [1, 1, 0], [0, 0, 1]
SMALL = {"units": 16, "width": 16, "head_units": 16, "dropout": 0.0}


def largest_error(cls, backbone, world):
    """Of the mean effect among patients with X_t = 0, and with X_t = 1."""
    train, val, test = (
        world.sample(patients, 6, seed) for seed, patients in enumerate((3000, 500, 100), 100)
    )
    plans = np.array([PLAN, BASELINE])[..., None]
    method = cls(
        backbone=backbone, training=Training(epochs=12, batch_size=128, learning_rate=0.02), seed=100
    )
    effect = method.fit(train, val, 2, plans).effect(test, *plans)
    return max(
        abs(
            effect[test.windows(2) & (test.covariates[..., 0] == x)].mean()
            - world.g_formula(x, PLAN)
            + world.g_formula(x, BASELINE)
        )
        for x in (0, 1)
    )


@pytest.mark.parametrize("backbone", [LSTM(**SMALL), Transformer(**SMALL)], ids=lambda b: b.label)
@pytest.mark.parametrize(
    "cls",
    [GNet, GTransformer, NeuralICE, partial(GNet, conditional_noise=True), partial(GNet, persistence=False)],
)
@pytest.mark.slow
def test_g_computation_recovers_the_g_formula(cls, backbone, binary_world):
    assert largest_error(cls, backbone, binary_world) < 0.1


@pytest.mark.slow
def test_adjusting_for_the_history_alone_does_not(binary_world):
    assert largest_error(HistoryAdjusted, LSTM(**SMALL), binary_world) > 0.15


def test_gts_targets_are_the_next_heads_at_the_next_step_and_carry_no_gradient(binary_world):
    panel = binary_world.sample(5, 4, seed=100)
    batch = Scaler(panel)(panel)
    torch.manual_seed(0)
    network = TailRegression(LSTM(**SMALL), batch.shape, plans=torch.ones(1, 2, 1))
    parameters = list(network.parameters())
    for parameter in parameters:
        torch.nn.init.normal_(parameter, std=0.3)
    last_head, first_head = network(batch).unbind(dim=-1)
    target = network.outcomes(batch, [((1.0,),)])[:, 1:, 0].detach()
    last_share, first_share = network.shares
    expected = last_share * (last_head - batch.outcomes).square().sum()
    expected = expected + first_share * (first_head[:, :-1] - target).square().sum()
    loss = network.loss(batch)
    torch.testing.assert_close(loss, expected)
    torch.testing.assert_close(
        torch.autograd.grad(loss, parameters), torch.autograd.grad(expected, parameters), atol=1e-4, rtol=1e-4
    )


def test_dr_weights_on_a_worked_example():
    treatments = torch.tensor([[[1.0], [1], [0], [1]]])
    propensities = torch.tensor([[0.5, 0.01, 0.8, 0.25]])
    weights = plan_weights(treatments, propensities.log(), torch.ones(2, 1), cap=100)
    np.testing.assert_allclose(weights[0, :3], [[2, 100], [100, 0], [0, 0]], rtol=1e-5)


@pytest.mark.parametrize(("right_means", "right_propensities"), [(1, 1), (1, 0), (0, 1), (0, 0)])
def test_the_dr_outcome_survives_one_wrong_nuisance_but_not_two(
    binary_world, right_means, right_propensities
):
    panel = binary_world.sample(400_000, 3, seed=100)
    x = panel.covariates[..., 0]
    a = panel.treatments[..., 0]
    means = np.stack([binary_world.g_formula(x[:, k], PLAN[k:]) for k in range(3)], axis=-1)
    treated = binary_world.propensity(x) if right_propensities else np.full(x.shape, 0.5)
    log_propensities = torch.tensor(np.where(a == 1, treated, 1 - treated)).log()
    weights = plan_weights(
        torch.tensor(panel.treatments), log_propensities, torch.tensor(PLAN)[:, None], cap=100
    )
    mu = torch.tensor(means if right_means else 1 - 2 * x)
    outcomes = doubly_robust_outcome(mu, weights[:, 0], torch.tensor(panel.outcomes[:, 2])).numpy()
    error = max(
        abs(outcomes[x[:, 0] == value].mean() - binary_world.g_formula(value, PLAN)) for value in (0, 1)
    )
    assert error < 0.04 if right_means or right_propensities else error > 0.2


def test_the_dr_learners_mean_effect_is_its_mean_pseudo_outcome(binary_world):
    train, val = binary_world.sample(60, 5, seed=100), binary_world.sample(20, 5, seed=101)
    brief = Training(epochs=2, learning_rate=0.05)
    method = DRLearner(training=brief, nuisance=CrossFitting(training=brief)).fit(train, val, 1)
    effects = method.effect(train, *method.plans)[train.windows(1)]
    assert effects.std() > 0
    assert effects.mean() == pytest.approx(method.scaler.restore(method.network.start.cpu())[-1, 0], abs=1e-5)


@pytest.mark.slow
def test_the_inverse_variance_weights_are_those_of_the_propensities():
    """At horizon 0 the two plans' squared weights have the mean 1 / p + 1 / (1 - p)."""
    rng = np.random.default_rng(100)
    x = rng.integers(2, size=(900, 6, 1)).astype(float)
    a = (rng.random(x.shape) < np.where(x, 0.5, 0.1)).astype(float)
    panel = Panel(x[:, 0, :0], x, a, (a * (1 + x))[..., 0] + rng.normal(0, 0.1, (900, 6)), np.full(900, 6))
    train = panel.select(slice(700))
    val = panel.select(slice(700, None))
    shared = {}
    brief = Training(epochs=25, batch_size=32, learning_rate=0.01)
    nuisance = CrossFitting(backbone=LSTM(**SMALL), training=brief)
    method = IVWDRLearner(backbone=LSTM(**SMALL), training=brief, nuisance=nuisance).fit(
        train, val, 0, shared=shared
    )
    ((weights, _),) = (value[0] for key, value in shared.items() if key[-1][0] == "dr_variances")
    effects = method.effect(train, [[1]], [[0]])
    rare, even = (train.covariates[..., 0] == value for value in (0, 1))
    assert weights.numpy()[even].mean() == pytest.approx(1 / 5, rel=0.1)
    assert weights.numpy()[rare].mean() == pytest.approx(1 / 12, rel=0.3)
    assert [effects[rare].mean(), effects[even].mean()] == pytest.approx([1, 2], abs=0.1)


def test_a_heads_share_of_the_loss_is_its_mean_share_in_a_fit_for_each_horizon():
    shares = loss_shares(tails_of(torch.tensor([[[1.0]] * 3, [[0.0]] * 3])))
    by_length = np.mean([[1, 0, 0], [1 / 2, 1 / 2, 0], [1 / 3, 1 / 3, 1 / 3]], axis=0)
    np.testing.assert_allclose(shares, by_length[[0, 1, 1, 2, 2]] / [1, 2, 2, 2, 2], rtol=1e-6)
