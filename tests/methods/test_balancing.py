"""What makes CRN and CT what they are."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch

from deepblip.datasets import Linear
from deepblip.methods import LSTM
from deepblip.methods.crn import BalancedNetwork, reverse_gradient
from deepblip.methods.ct import ConfusionNetwork, MovingAverage, confusion_loss, mask_covariates
from deepblip.methods.nn.batches import Scaler
from deepblip.methods.nn.training import rising
from deepblip.methods.nuisances.classifiers import log_probability

PANEL = Linear(patients=4, steps=6).simulate(1.0, np.random.default_rng(100)).panel
BATCH = Scaler(PANEL)(PANEL)
BACKBONE = LSTM(dropout=0.0)


def gradient(loss, module):
    return torch.cat(
        [g.flatten() for g in torch.autograd.grad(loss, list(module.parameters()), retain_graph=True)]
    )


def test_gradient_reversal_keeps_the_value_and_turns_the_gradient():
    x = torch.tensor([1.0, -2.0], requires_grad=True)
    y = reverse_gradient(x, 0.5)
    y.square().sum().backward()
    assert (y.tolist(), x.grad.tolist()) == ([1, -2], [-1, 2])


def test_the_adversarial_weight_rises_from_zero_to_one():
    assert [rising(p) for p in (0, 0.1, 1)] == pytest.approx([0, math.tanh(0.5), 1], abs=1e-4)


def test_crns_classifier_descends_the_treatment_loss_and_its_encoder_climbs_it():
    torch.manual_seed(0)
    network = BalancedNetwork(BACKBONE, BATCH.shape, balancing=1.0)
    network.progress = 0.1
    representation = network(BATCH)
    outcome = network.squared_error(representation, BATCH).sum()
    treatment = -log_probability(network.classifier(representation), BATCH.treatments).sum()
    loss = network.loss(BATCH)
    torch.testing.assert_close(gradient(loss, network.classifier), gradient(treatment, network.classifier))
    expected = gradient(outcome - math.tanh(0.5) * treatment, network.encoder)
    torch.testing.assert_close(gradient(loss, network.encoder), expected)
    torch.testing.assert_close(network.score(BATCH), outcome)


def test_the_confusion_loss_is_lowest_for_a_uniform_guess():
    probabilities = torch.tensor([[0.25] * 4, [0.5, 0.25, 0.125, 0.125]])
    np.testing.assert_allclose(
        confusion_loss(probabilities.log()), np.log(2) * np.array([2, 2.25]), rtol=1e-6
    )


def test_the_moving_average_on_a_worked_example():
    layer = torch.nn.Linear(1, 1, bias=False)
    torch.nn.init.zeros_(layer.weight)
    average = MovingAverage(layer, decay=0.2)
    values = []
    for weight in (11.0, 4.0):
        torch.nn.init.constant_(layer.weight, weight)
        average.follow(layer)
        values.append(average.module.weight.item())
    assert values == pytest.approx([9 / 11 * 11, 0.2 * 9 + 0.8 * 4])


def test_cts_two_updates_each_face_the_others_moving_average():
    torch.manual_seed(0)
    batch = replace(BATCH, covariates=BATCH.covariates[..., :0])
    network = ConfusionNetwork(BACKBONE, batch.shape, alpha=0.01, decay=0.99)
    for parameter in [*network.model.parameters(), *network.classifier.parameters()]:
        parameter.data += 0.1 * torch.randn_like(parameter)
    network.progress = 0.1
    representation = network.model(batch)
    confusion = confusion_loss(network.average_classifier.module(representation)).sum()
    first, second = network.updates()
    torch.testing.assert_close(
        first.loss(batch), network.model.loss(batch) + 0.01 * math.tanh(0.5) * confusion
    )
    logits = network.classifier(network.average_model.module(batch))
    torch.testing.assert_close(second.loss(batch), -log_probability(logits, batch.treatments).sum())
    for update, moved, still in (
        (first, network.model, network.classifier),
        (second, network.classifier, network.model),
    ):
        network.zero_grad()
        update.loss(batch).backward()
        assert list(map(id, update.parameters)) == list(map(id, moved.parameters()))
        assert all(parameter.grad is None for parameter in still.parameters())
    before = network.score(batch)
    network.after_update(1)
    assert network.score(batch) == before
    network.after_update(0)
    assert network.score(batch) != before
    assert network.average_model.count == network.average_classifier.count == 1


def test_ct_trains_with_trailing_covariates_masked():
    masked = mask_covariates(BATCH, torch.tensor([0, 2, 5, 5])).covariates
    assert masked[1, :, -1].tolist() == [0, 0, 0, 1, 1, 1]
    assert torch.equal(masked[1, :3, :-1], BATCH.covariates[1, :3])
    assert not masked[1, 3:, :-1].any()
    torch.manual_seed(0)
    whole, cut = (
        view.covariates[..., -1] for view in ConfusionNetwork(BACKBONE, BATCH.shape, 0.01, 0.99).views(BATCH)
    )
    assert not whole.any()
    assert cut.any()
    assert not cut[:, 0].any()
    assert (cut.diff(dim=1) >= 0).all()
