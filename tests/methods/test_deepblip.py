import re
from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.nn.functional import binary_cross_entropy

from deepblip.datasets import InputError, Linear, Panel
from deepblip.methods import LSTM, CrossFitting, DeepBlip, Training
from deepblip.methods.blips.moments import Residuals, constant_blips, moment_error, moment_loss
from deepblip.methods.blips.stage1 import NuisanceNetwork, residuals_from
from deepblip.methods.deepblip import BlipNetwork
from deepblip.methods.deepblip_wdo import JointBlipNetwork
from deepblip.methods.nn import trainer
from deepblip.methods.nn.batches import Scaler
from deepblip.methods.nuisances.classifiers import calibration_error

SMALL = LSTM(units=16, width=16, head_units=16, dropout=0.0)


def random_residuals(patients, steps, horizon, features=2):
    generator = torch.Generator().manual_seed(0)
    outcome, own, later = (
        torch.randn(patients, steps, horizon + 1, *shape, generator=generator)
        for shape in [(), (features,), (horizon + 1, features)]
    )
    strictly_later = torch.ones(horizon + 1, horizon + 1).triu(1)[..., None]
    return Residuals(outcome + own.sum(-1), own, (later + own.unsqueeze(3)) * strictly_later)


def small_batch(horizon):
    panel = Linear(patients=3, steps=6).simulate(1.0, np.random.default_rng(100)).panel
    panel = replace(panel, lengths=np.array([6, 4, 2]))
    return Scaler(panel)(panel).windows(horizon)


def gradients(network, loss):
    return torch.autograd.grad(loss, list(network.parameters()))


@pytest.mark.parametrize("network_class", [BlipNetwork, JointBlipNetwork])
def test_the_loss_equals_a_plain_loop_over_the_papers_equation(network_class):
    torch.manual_seed(0)
    residuals = random_residuals(3, 6, 2)
    batch = small_batch(2).attach(**residuals._asdict())
    network = network_class(SMALL, batch.shape, torch.randn(3, 2))
    torch.nn.init.normal_(network.head.output.weight)
    first = network(batch)
    second = first.detach() if network_class is BlipNetwork else first
    expected = 0
    for i, length in enumerate([6, 4, 2]):
        for t in range(length - 2):
            for k in range(3):
                later = sum(second[i, t, j] @ residuals.later[i, t, k, j] for j in range(k + 1, 3))
                expected += (
                    residuals.outcome[i, t, k] - later - first[i, t, k] @ residuals.own[i, t, k]
                ) ** 2 / 3
    loss = network.loss(batch)
    torch.testing.assert_close(loss, expected)
    torch.testing.assert_close(gradients(network, loss), gradients(network, expected), atol=1e-4, rtol=1e-4)


def test_the_fixed_point_is_the_sequential_solution_and_the_summed_minimum_is_not():
    residuals = random_residuals(200, 1, 2)
    outcome, own, later = (part[:, 0].numpy() for part in residuals)
    sequential = np.zeros((3, 2))
    for k in (2, 1, 0):
        target = outcome[:, k] - np.einsum("njf,jf->n", later[:, k], sequential)
        sequential[k] = np.linalg.lstsq(own[:, k], target)[0]

    def descend(detach):
        blips = torch.zeros(3, 2, requires_grad=True)
        for _ in range(500):
            loss = moment_loss(residuals, blips, blips.detach() if detach else blips).mean()
            blips = blips - 0.2 * torch.autograd.grad(loss, blips)[0]
        return blips.detach().numpy()

    np.testing.assert_allclose(descend(detach=True), sequential, atol=1e-4)
    np.testing.assert_allclose(constant_blips(residuals, torch.ones(200, 1)), sequential, atol=1e-4)
    assert np.abs(descend(detach=False) - sequential).max() > 0.1


def test_a_checkpoint_is_scored_with_the_later_blips_at_the_constants():
    residuals = random_residuals(3, 6, 2)
    batch = small_batch(2).attach(**residuals._asdict())
    constants = torch.arange(6.0).view(3, 2)
    network = BlipNetwork(SMALL, batch.shape, constants)
    assert torch.equal(network(batch), constants.expand(3, 6, 3, 2))
    network.head.start_at(-constants)
    torch.testing.assert_close(
        network.score(batch), batch.total(moment_loss(residuals, -constants, constants))
    )


def test_the_moment_is_neyman_orthogonal():
    """Nuisances that are off by e move the moment by e^2. With an unresidualised instrument, by e."""
    x0, a0, noise, a1 = torch.cartesian_prod(*[torch.tensor([0.0, 1.0], dtype=torch.float64)] * 4).T
    x1 = x0 - a0 + noise
    q0 = 0.3 + 0.4 * x0
    q1 = 0.4 + 0.2 * x1
    probability = (a0 * q0 + (1 - a0) * (1 - q0)) * (a1 * q1 + (1 - a1) * (1 - q1)) / 4
    y = 2 * x1 + 3 * a1
    true_blips = torch.tensor([[-2.0], [3.0]], dtype=torch.float64)
    mean_x1 = x0 - q0 + 0.5
    q1_from_0 = 0.4 + 0.2 * mean_x1

    def moments(e, residualise=True):
        outcome = torch.stack(
            [y - 2 * mean_x1 - 3 * q1_from_0 - e * (1 + x0), y - 2 * x1 - 3 * q1 - e * (2 + x1)], -1
        )
        own = torch.stack([a0 - q0 - e * (2 - x0), a1 - q1 - e * x1**2], dim=-1)[..., None]
        later = torch.zeros(16, 2, 2, 1, dtype=torch.float64)
        later[:, 0, 1, 0] = a1 - q1_from_0 - e * x0
        error = moment_error(Residuals(outcome, own, later), true_blips, true_blips)
        return probability @ (error * (own[..., 0] if residualise else torch.stack([a0, a1], dim=-1)))

    zero = torch.zeros((), dtype=torch.float64)
    assert moments(zero).abs().max() < 1e-12
    assert torch.func.jacrev(moments)(zero).abs().max() < 1e-12
    torch.testing.assert_close(moments(0.02) / moments(0.01), torch.full((2,), 4.0, dtype=torch.float64))
    assert torch.func.jacrev(lambda e: moments(e, residualise=False))(zero).abs().min() > 0.1


def test_stage_1_reads_the_representation_at_t_plus_k_on_complete_windows_only():
    torch.manual_seed(0)
    batch = small_batch(2)
    features = torch.stack([batch.treatments[..., 0], torch.randn(3, 6)], dim=-1)
    batch = batch.attach(features=features)
    network = NuisanceNetwork(SMALL, batch.shape, 2, binary=[True, False])
    means = network(batch).detach()
    residuals = residuals_from(means, batch, 2)
    pairs = [(k, j) for k in range(3) for j in range(k, 3)]
    expected = 0
    for i, t in batch.mask.nonzero().tolist():
        for k in range(3):
            unexplained = batch.outcomes[i, t + 2] - means[i, t + k, k]
            torch.testing.assert_close(residuals.outcome[i, t, k], unexplained)
            expected += unexplained**2 / 3
        for pair, (k, j) in enumerate(pairs):
            q = means[i, t + k, [3 + pair, 9 + pair]]
            given = features[i, t + j]
            torch.testing.assert_close(
                residuals.own[i, t, k] if j == k else residuals.later[i, t, k, j], given - q
            )
            assert not residuals.later[i, t, j, k].any()
            expected += (binary_cross_entropy(q[0], given[0]) + (q[1] - given[1]) ** 2) / 12
    torch.testing.assert_close(network.loss(batch), expected)


def test_calibration_error_on_a_worked_example():
    probabilities = torch.linspace(0.05, 0.95, 10).repeat_interleave(20)
    calibrated = (torch.arange(20).repeat(10) + 0.5 < 20 * probabilities).float()
    assert calibration_error(probabilities, calibrated) == pytest.approx(0, abs=1e-6)
    assert calibration_error(probabilities, torch.zeros(200)) == pytest.approx(0.5)


@pytest.mark.parametrize("folds", [2, 3])
def test_no_patients_residuals_come_from_a_network_that_trained_on_them(monkeypatch, folds):
    """Stage 1's networks are swapped for ones that output 1 for a patient they trained on, and else 0."""
    original = trainer.train
    stage2 = []
    seen = []

    def spy(build, data, *arguments):
        network, stage = original(build, data, *arguments)
        if isinstance(network, NuisanceNetwork):
            seen.extend(data.static[:, 0].tolist())
            network.forward = lambda b: (
                torch.isin(b.static, data.static).float()[..., None].expand(*b.mask.shape, 3)
            )
        else:
            stage2.append(data)
        return network, stage

    monkeypatch.setattr(trainer, "train", spy)
    train, val, _ = Linear(patients=40, steps=4).split(1.0, seed=100)
    brief = Training(epochs=1)
    DeepBlip(training=brief, nuisance=CrossFitting(training=brief, folds=folds)).fit(
        train.panel, val.panel, 0
    )
    (data,) = stage2
    assert torch.equal(data.extras["outcome"][..., 0], data.outcomes)
    assert sorted(seen) == sorted(data.static[:, 0].tolist() * (folds - 1))


def fit_on(draw_treatments, immediate, **settings):
    """Y_t = X_t + immediate(A_t), and the first treatment lowers the next X by 0.5 a unit."""
    rng = np.random.default_rng(100)
    x = rng.normal(size=(1500, 9))
    a = np.zeros((1500, 9, 2))
    for t in range(9):
        x[:, t] += 0.5 * (x[:, t - 1] - a[:, t - 1, 0]) if t else 0
        a[:, t] = draw_treatments(x[:, t, None], rng)
    panel = Panel(x[:, :0], x[..., None], a, x + immediate(a) + rng.normal(0, 0.2, x.shape), np.full(1500, 9))
    brief = Training(epochs=12, batch_size=64, learning_rate=0.02)
    method = DeepBlip(
        backbone=SMALL, training=brief, nuisance=CrossFitting(backbone=SMALL, training=brief), **settings
    )
    return method.fit(panel.select(slice(1200)), panel.select(slice(1200, None)), 1), panel.select(slice(100))


@pytest.mark.slow
def test_continuous_doses_are_recovered_in_their_own_units():
    method, panel = fit_on(
        lambda x, rng: [1, 10] * (0.5 * x + rng.normal(size=(1500, 2))), lambda a: a @ [1.0, -0.1]
    )
    blips = method.blips(panel).mean(axis=(0, 1))
    np.testing.assert_allclose(blips * [1, 10], [[-0.5, 0], [1, -1]], atol=0.08)


@pytest.mark.slow
def test_a_feature_map_recovers_an_interaction_that_the_plain_form_misses():
    """Each treatment helps alone (-1, -0.5), and together they harm (+1.5)."""

    def fit(feature_map):
        return fit_on(
            lambda x, rng: rng.logistic(size=(1500, 2)) < 0.7 * x,
            lambda a: a @ [-1.0, -0.5] + 3 * a.prod(axis=-1),
            feature_map=feature_map,
        )

    def worst_error(method, panel):
        truths = {(1, 0): -1.0, (0, 1): -0.5, (1, 1): 1.5}
        return max(
            abs(method.effect(panel, [(0, 0), a], [(0, 0)] * 2).mean() - truth) for a, truth in truths.items()
        )

    mapped, panel = fit("interactions")
    np.testing.assert_allclose(
        mapped.blips(panel).mean(axis=(0, 1)), [[-0.5, 0, 0], [-1, -0.5, 3]], atol=0.15
    )
    assert worst_error(mapped, panel) < 0.1
    assert (mapped.best_plan(panel)[:, :, 1] == [1, 0]).all()
    assert worst_error(*fit("identity")) > 1


def test_a_feature_map_may_be_a_function_and_a_wrong_one_is_refused():
    train, val, _ = Linear(patients=40, steps=4).split(1.0, seed=100)
    brief = {"training": Training(epochs=1), "nuisance": CrossFitting(training=Training(epochs=1))}
    method = DeepBlip(feature_map=lambda a: a.sum(axis=-1, keepdims=True), **brief).fit(
        train.panel, val.panel, 1
    )
    assert method.blips(val.panel).shape == (6, 4, 2, 1)
    for feature_map, message in [
        ("interaction", "Did you mean 'interactions'"),
        (np.sum, "A feature map must"),
        (lambda a: a * [1, 0], r"Feature 1 .* is 0 .*feature map"),
    ]:
        with pytest.raises(InputError, match=message):
            DeepBlip(feature_map=feature_map).fit(train.panel, val.panel, 1)


@pytest.mark.slow
def test_the_manuals_example_runs(root):
    (code,) = re.findall(r"```python\n(.*?)```", (root / "docs" / "methods.md").read_text(), flags=re.DOTALL)
    names = {}
    exec(code, names)
    assert names["effects"].mean() == pytest.approx(-1.2, abs=0.4)
    assert names["blips"].shape == names["plans"].shape == (75, 20, 3, 2)
