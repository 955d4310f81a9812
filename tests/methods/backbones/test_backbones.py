from dataclasses import replace

import pytest
import torch

from deepblip.methods.backbones import LSTM, History, Shape, Transformer
from deepblip.methods.backbones.transformer import Cache, _attention_by_spans
from deepblip.methods.nn.architecture import Architecture

BACKBONES = [LSTM(units=8, layers=2), Transformer(units=8, blocks=2, max_distance=3)]
BACKBONES += [Transformer(units=8, blocks=2, feed_forward=4, own_cross_attention=True, direct_path=True)]
SHAPES = [Shape(2, 3, 2), Shape(2, 0, 2), Shape(0, 0, 1, 0)]


def random_history(shape, *rows):
    return History(torch.randn(rows[0], shape.static), *(torch.randn(*rows, size) for size in shape[1:]))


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
    encoder, history = random_encoder(backbone, shape), random_history(shape, 2, 6)
    steps = [random_history(shape, 2, 6, 3)._replace(static=history.static) for _ in range(4)]
    representation, start = encoder.start(history)
    torch.testing.assert_close(representation, encoder(history))
    encoder.advance(start, steps[-1])  # another plan's rollout must leave the start as it was
    state = start
    for taken, step in enumerate(steps, start=1):
        continued, state = encoder.advance(state, step)
        for origin in range(6):
            for sample in range(3):
                parts = [
                    torch.cat(
                        [
                            history[i][:, : origin + 1],
                            *(s[i][:, origin, sample, None] for s in steps[:taken]),
                        ],
                        1,
                    )
                    for i in (1, 2, 3)
                ]
                expected = encoder(History(history.static, *parts))[:, -1]
                torch.testing.assert_close(continued[:, origin, sample], expected, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("steps", [1, 6, 49, 100])  # one span of steps, uneven spans, and several
def test_the_transformers_training_and_inference_kernels_agree(steps):
    encoder, history = random_encoder(BACKBONES[1], SHAPES[0]), random_history(SHAPES[0], 2, steps)
    with torch.no_grad():
        fused = encoder(history)
    torch.testing.assert_close(encoder(history), fused, atol=1e-4, rtol=1e-4)


def test_attention_by_spans_has_the_gradients_of_whole_attention():
    torch.manual_seed(0)
    queries, keys, values, bias = parts = [
        torch.randn(*shape, dtype=torch.float64, requires_grad=True)
        for shape in [*[(2, 3, 100, 4)] * 3, (1, 3, 100, 100)]
    ]
    masked = bias + torch.full((100, 100), -torch.inf).triu(1)
    by_spans, whole = (
        torch.autograd.grad(result.square().sum(), parts)
        for result in (
            _attention_by_spans(Cache(keys, values), masked)(queries),
            torch.nn.functional.scaled_dot_product_attention(queries, keys, values, masked),
        )
    )
    torch.testing.assert_close(by_spans, whole)


@pytest.mark.parametrize("source", range(3))
def test_each_stream_attends_to_the_past_of_every_stream(source):
    block = random_encoder(BACKBONES[1], SHAPES[0]).blocks[0]
    x = torch.randn(3, 1, 4, 8)
    changed = x.clone()
    changed[source, :, 1] = torch.randn(8)
    moved = (block(changed, None, None)[0] - block(x, None, None)[0]).abs().amax(dim=(1, 3)) > 1e-6
    assert moved.tolist() == [[False, True, True, True]] * 3


@pytest.mark.parametrize("backbone", BACKBONES, ids=lambda backbone: backbone.label)
def test_the_steps_of_a_constant_plan_can_be_told_apart(backbone):
    ones = torch.ones(1, 3, 1)
    output = random_encoder(backbone, SHAPES[2])(History(ones[:, 0, :0], ones[..., :0], ones, ones[..., :0]))
    assert (output.diff(dim=1).abs().amax(dim=-1) > 1e-3).all()


@pytest.mark.parametrize(
    "backbone", [BACKBONES[1], replace(BACKBONES[2], direct_path=False)], ids=["shared", "own"]
)
@torch.no_grad()
def test_flagged_covariates_reach_no_step_and_a_rollout_has_none(backbone):
    encoder, history = random_encoder(backbone, SHAPES[0]), random_history(SHAPES[0], 2, 6)
    encoder.skip_flagged_covariates()
    history.covariates[..., -1] = 0.0
    _, state = encoder.start(history)
    history.covariates[:, 4:, -1] = 1.0
    expected = encoder(history)
    history.covariates[:, 4:, :-1] += 5.0
    torch.testing.assert_close(encoder(history), expected)
    for step in (4, 5):
        parts = (part[:, None, step, None].expand(-1, 6, 1, -1) for part in history[1:])
        continued, state = encoder.advance(state, History(history.static, *parts))
        torch.testing.assert_close(continued[:, 3, 0], expected[:, step], atol=1e-4, rtol=1e-4)
    history.covariates[:, 3, 0] += 5.0
    assert not torch.allclose(encoder(history)[:, 5], expected[:, 5])
