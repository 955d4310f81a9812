from dataclasses import replace

import numpy as np
import pytest
import torch

from deepblip.datasets import Linear
from deepblip.methods import LSTM
from deepblip.methods.nn.batches import Scaler
from deepblip.methods.nn.decoder import decoder_shape
from deepblip.methods.nn.one_step import OneStepNetwork
from deepblip.methods.nn.windows import ahead
from deepblip.methods.nuisances.classifiers import PropensityNetwork, effective_sample_size, log_probability
from deepblip.methods.rmsn import WeightedDecoder, WeightedEncoder, cut_and_renormalise, stabilised_weights

PANEL = Linear(patients=4, steps=6).simulate(1.0, np.random.default_rng(100)).panel
BATCH = Scaler(PANEL)(PANEL)


def test_stabilised_weights_on_a_worked_example():
    given_past_treatments = torch.tensor([[0.5, 0.4, 0.6]])
    given_history = torch.tensor([[0.25, 0.8, 0.2]])
    weights = stabilised_weights((given_past_treatments / given_history).log(), horizon=1)
    np.testing.assert_allclose(weights[0, :2], [[2, 2 * 0.5], [0.5, 0.5 * 3]], rtol=1e-6)


def test_weights_are_cut_at_the_training_percentiles_and_average_one():
    train = torch.arange(101.0, dtype=torch.float64)[:, None] * torch.tensor([1.0, 7.0])
    cut = cut_and_renormalise(train, train)
    np.testing.assert_allclose(cut[[0, 1, 50, 99, 100]].T, [np.array([1, 1, 50, 99, 99]) / 50] * 2, rtol=1e-6)
    np.testing.assert_allclose(cut.mean(dim=0), 1, rtol=1e-6)
    np.testing.assert_allclose(cut_and_renormalise(train[-1:] * 1e9, train), 99 / 50, rtol=1e-6)


def test_effective_sample_size_on_worked_examples():
    sizes = [effective_sample_size(torch.tensor(w)) for w in ([2.0, 2, 2], [3.0, 1], [0.0, 0])]
    assert sizes == pytest.approx([3, 1.6, 0])


def test_the_propensity_is_that_of_the_combination_given():
    logits = torch.tensor([0.1, 0.2, 0.3, 0.4]).log().expand(4, 4)
    treatments = torch.tensor([[1.0, 1], [0, 0], [0, 1], [1, 0]])
    np.testing.assert_allclose(log_probability(logits, treatments).exp(), [0.4, 0.1, 0.3, 0.2], rtol=1e-6)


@pytest.mark.parametrize("treatments_only", [True, False])
def test_only_the_denominator_reads_more_than_past_treatments(treatments_only):
    network = PropensityNetwork(LSTM(), BATCH.shape, treatments_only=treatments_only).eval()
    for part in ("static", "covariates", "outcomes"):
        other = replace(BATCH, **{part: getattr(BATCH, part) + 1})
        assert torch.equal(network(other), network(BATCH)) == treatments_only


def test_the_encoder_and_decoder_weigh_each_squared_error():
    torch.manual_seed(0)
    backbone = LSTM()
    weights = torch.rand(4, 6, 3)
    encoder = WeightedEncoder(backbone, BATCH.shape).eval()
    encoder.head.start_at(torch.zeros(1))
    loss = encoder.loss(BATCH.attach(weights=weights[..., 0]))
    torch.testing.assert_close(loss, (weights[..., 0] * BATCH.outcomes**2).sum())

    model = OneStepNetwork(backbone, decoder_shape(backbone, BATCH.shape, reads_outcomes=False))
    model.head.start_at(torch.zeros(1))
    windows = BATCH.windows(2).origins(
        origin=encoder(BATCH),
        treatments=ahead(BATCH.treatments, 2),
        outcomes=ahead(BATCH.outcomes, 2),
        weights=weights[..., 1:],
    )
    expected = sum(weights[:, t, k] @ BATCH.outcomes[:, t + k] ** 2 for t in range(4) for k in (1, 2)) / 2
    decoder = WeightedDecoder(model, 3, reads_outcomes=False)
    torch.testing.assert_close(decoder.eval().loss(windows), expected)
    sampled = torch.stack([decoder.train().loss(windows).detach() for _ in range(300)])
    assert sampled.std() > 0
    torch.testing.assert_close(sampled.mean(), expected, rtol=0.03, atol=0)
    with_origins_to_spare = WeightedDecoder(model, 7, reads_outcomes=False)
    torch.testing.assert_close(with_origins_to_spare.train().loss(windows), expected)
