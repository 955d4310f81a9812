from dataclasses import replace

import pytest
import torch

from deepblip.methods.backbones import LSTM, History, Shape, Transformer
from deepblip.methods.backbones.transformer import Cache, attention_by_spans
from deepblip.methods.nn.architecture import Architecture

TRANSFORMER = Transformer(units=8, blocks=2, max_distance=3)
OWN_CROSS_ATTENTION = Transformer(units=8, blocks=2, feed_forward=4, own_cross_attention=True)
BACKBONES = [LSTM(units=8, layers=2), TRANSFORMER, replace(OWN_CROSS_ATTENTION, direct_path=True)]
ALL_INPUTS = Shape(static=2, covariates=3, treatments=2)
NO_COVARIATES = Shape(static=2, covariates=0, treatments=2)
ONLY_TREATMENTS = Shape(static=0, covariates=0, treatments=1, outcomes=0)
SHAPES = [ALL_INPUTS, NO_COVARIATES, ONLY_TREATMENTS]


def random_history(shape, patients, *rows):
    return History(
        static=torch.randn(patients, shape.static),
        covariates=torch.randn(patients, *rows, shape.covariates),
        treatments=torch.randn(patients, *rows, shape.treatments),
        outcomes=torch.randn(patients, *rows, shape.outcomes),
    )


def continued_history(history, steps, origin, sample):
    """The history up to `origin`, followed by that origin's `steps` in one sample."""
    parts = {}
    for name in ("covariates", "treatments", "outcomes"):
        observed = getattr(history, name)[:, : origin + 1]
        added = [getattr(step, name)[:, origin, sample, None] for step in steps]
        parts[name] = torch.cat([observed, *added], dim=1)
    return history._replace(**parts)


def random_encoder(backbone, shape):
    torch.manual_seed(0)
    encoder = Architecture(backbone, shape).encoder().eval()
    with torch.no_grad():
        for parameter in encoder.parameters():
            parameter.normal_(0, 0.5)
    return encoder


@pytest.mark.parametrize("backbone", BACKBONES, ids=lambda backbone: backbone.label)
@pytest.mark.parametrize("shape", SHAPES, ids=str)
@torch.no_grad()
def test_continuing_on_cached_state_equals_encoding_again(backbone, shape):
    encoder = random_encoder(backbone, shape)
    history = random_history(shape, 2, 6)
    steps = [random_history(shape, 2, 6, 3)._replace(static=history.static) for _ in range(4)]
    representation, start = encoder.start(history)
    torch.testing.assert_close(representation, encoder(history))
    encoder.advance(start, steps[-1])  # another plan's rollout must leave the start as it was
    state = start
    for taken, step in enumerate(steps, start=1):
        continued, state = encoder.advance(state, step)
        for origin in range(6):
            for sample in range(3):
                expected = encoder(continued_history(history, steps[:taken], origin, sample))[:, -1]
                torch.testing.assert_close(continued[:, origin, sample], expected, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("steps", [1, 6, 49, 100])  # one span of steps, uneven spans, and several
def test_the_transformers_training_and_inference_kernels_agree(steps):
    encoder = random_encoder(TRANSFORMER, ALL_INPUTS)
    history = random_history(ALL_INPUTS, 2, steps)
    with torch.no_grad():
        fused = encoder(history)
    torch.testing.assert_close(encoder(history), fused, atol=1e-4, rtol=1e-4)


def test_attention_by_spans_has_the_gradients_of_whole_attention():
    torch.manual_seed(0)
    queries, keys, values = (
        torch.randn(2, 3, 100, 4, dtype=torch.float64, requires_grad=True) for _ in range(3)
    )
    bias = torch.randn(1, 3, 100, 100, dtype=torch.float64, requires_grad=True)
    parts = [queries, keys, values, bias]
    masked = bias + torch.full((100, 100), -torch.inf).triu(1)
    by_spans, whole = (
        torch.autograd.grad(result.square().sum(), parts)
        for result in (
            attention_by_spans(Cache(keys, values), masked)(queries),
            torch.nn.functional.scaled_dot_product_attention(queries, keys, values, masked),
        )
    )
    torch.testing.assert_close(by_spans, whole)


@pytest.mark.parametrize("source", range(3))
def test_each_stream_attends_to_the_past_of_every_stream(source):
    block = random_encoder(TRANSFORMER, ALL_INPUTS).blocks[0]
    x = torch.randn(3, 1, 4, 8)
    changed = x.clone()
    changed[source, :, 1] = torch.randn(8)
    moved = (block(changed, None, None)[0] - block(x, None, None)[0]).abs().amax(dim=(1, 3)) > 1e-6
    assert moved.tolist() == [[False, True, True, True]] * 3


@pytest.mark.parametrize("backbone", BACKBONES, ids=lambda backbone: backbone.label)
def test_the_steps_of_a_constant_plan_can_be_told_apart(backbone):
    ones = torch.ones(1, 3, 1)
    output = random_encoder(backbone, ONLY_TREATMENTS)(
        History(ones[:, 0, :0], ones[..., :0], ones, ones[..., :0])
    )
    assert (output.diff(dim=1).abs().amax(dim=-1) > 1e-3).all()


@pytest.mark.parametrize("backbone", [TRANSFORMER, OWN_CROSS_ATTENTION], ids=["shared", "own"])
@torch.no_grad()
def test_flagged_covariates_reach_no_step_and_a_rollout_has_none(backbone):
    encoder = random_encoder(backbone, ALL_INPUTS)
    history = random_history(ALL_INPUTS, 2, 6)
    encoder.skip_flagged_covariates()
    history.covariates[..., -1] = 0.0
    _, state = encoder.start(history)
    history.covariates[:, 4:, -1] = 1.0
    expected = encoder(history)
    history.covariates[:, 4:, :-1] += 5.0
    torch.testing.assert_close(encoder(history), expected)
    for step in (4, 5):
        parts = (part[:, None, step, None].expand(-1, 6, 1, -1) for part in history.varying)
        continued, state = encoder.advance(state, History(history.static, *parts))
        torch.testing.assert_close(continued[:, 3, 0], expected[:, step], atol=1e-4, rtol=1e-4)
    history.covariates[:, 3, 0] += 5.0
    assert not torch.allclose(encoder(history)[:, 5], expected[:, 5])
