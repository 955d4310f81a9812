"""The paper's multi-input transformer: a stream each for covariates, treatments and outcomes.

The streams are stacked on a leading axis, so one matrix product or attention call serves them all.
Shapes: S streams, B patients, T steps, M samples, H heads, D units; R rows are T, or T * M in a rollout.
"""

import math
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import torch
from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn.functional import layer_norm, pad, scaled_dot_product_attention

from ...datasets.core.errors import InputError
from ...datasets.core.settings import settings
from ..nn.layers import Dropout, StackedLinear
from .base import Backbone, Encoder, History, Shape

_SPAN = 32  # In training, attention is computed for about this many steps at a time.
_VECTOR = 16  # A softmax over fewer numbers than this is not vectorised, and is slow.

# A function from queries to the weighted means of the values. Both are [B, S * H, R, D / H].
Attend = Callable[[Tensor], Tensor]


@settings
class Transformer(Backbone):
    """Transformer with a stream each for covariates, treatments and outcomes.

    It has `blocks` blocks of `units` units and `heads` attention heads, and gives a representation of size
    `width` at each step. The heads on top of it have `head_units` hidden units. With `direct_path` they also
    read the last six steps linearly. `feed_forward=4` and `own_cross_attention=True` give the blocks of the
    Causal Transformer's authors.

    Departures from the DeepBlip paper's description:
        - Layer normalisation comes before each sublayer and has no parameters, and the feed-forward layer has
          a residual connection. The current value of a stream with one column therefore keeps its magnitude.
        - By default, cross-attention reads the keys and values of self-attention, and the feed-forward layer
          is as wide as the block. Dropout follows only that layer's second linear map.
        - A relative position is a learned score for each head and distance, and not an embedding.
        - The first step carries a learned mark. Without it, all steps of a constant plan look the same to a
          decoder.
    """

    label: ClassVar[str] = "TRM"

    units: PositiveInt = 32
    heads: PositiveInt = 2
    blocks: PositiveInt = 1
    max_distance: PositiveInt = 20  # steps further apart than this share one relative position
    feed_forward: PositiveInt = 1  # the feed-forward layer's size, as a multiple of `units`
    own_cross_attention: bool = False  # or else it reads the keys and values of self-attention

    def __post_init__(self) -> None:
        if self.units % self.heads:
            raise InputError(f"{self.heads} heads do not divide {self.units} units. Change one of them.")

    def build(self, shape: Shape) -> Encoder:
        return TransformerEncoder(self, shape)


class Cache(NamedTuple):
    """One block's keys and values: of the observed steps, and of each origin's own continuation."""

    keys: Tensor  # [B, S * H, T, D / H]
    values: Tensor
    own_keys: tuple[Tensor, ...] = ()  # one [B, S * H, D / H, R] for each step taken
    own_values: tuple[Tensor, ...] = ()
    cross: "Cache | None" = None  # if cross-attention has weights of its own


class Block(nn.Module):
    """Self-attention, cross-attention to the other streams, the static features, then feed-forward."""

    def __init__(self, config: Transformer, streams: int) -> None:
        super().__init__()
        self.streams = streams
        self.heads = config.heads
        self.projection = StackedLinear(streams, config.units, 3 * config.units)
        self.feed_forward = nn.Sequential(
            StackedLinear(streams, config.units, config.feed_forward * config.units),
            nn.ReLU(),
            StackedLinear(streams, config.feed_forward * config.units, config.units),
            Dropout(config.dropout),
        )
        # Each head learns a score for each distance. At first, the first head favours near steps the most.
        slopes = torch.logspace(0, -1, config.heads).repeat(streams)
        self.relative = nn.Parameter(-slopes[:, None] * torch.arange(config.max_distance + 1))
        if config.own_cross_attention and streams > 1:
            self.cross_projection = StackedLinear(streams, config.units, 3 * config.units)

    def forward(
        self, x: Tensor, static: Tensor | None, cache: Cache | None, masked: Tensor | None = None
    ) -> tuple[Tensor, Cache]:
        """`x` is [S, B, R, D]: the observed steps, or with `cache` the next step of every continuation.

        `masked` is [S, B, R], and true where nothing may attend to `x`.
        """
        mask_bias = None if masked is None else self._mask_bias(masked)
        queries, attend, new_cache = self._attention(self.projection, x, cache, mask_bias)
        x = x + self._join_heads(attend(self._split_heads(queries)))
        if hasattr(self, "cross_projection"):
            cross = None if cache is None else cache.cross
            queries, attend, cross = self._attention(self.cross_projection, x, cross, mask_bias)
            new_cache = new_cache._replace(cross=cross)
        else:
            queries = _normalize(x)
        for shift in range(1, self.streams):
            # Rolling the streams lines up each stream's queries with the keys of another stream.
            attended = attend(self._split_heads(queries.roll(shift, 0)))
            x = x + self._join_heads(attended).roll(-shift, 0)
        if static is not None:
            x = x + static
        return x + self.feed_forward(_normalize(x)), new_cache

    def _mask_bias(self, masked: Tensor) -> Tensor:
        """[S, B, R] -> [B, S * H, 1, R]: minus infinity for the score of a masked key, and else zero."""
        by_head = masked.movedim(0, 1).repeat_interleave(self.heads, dim=1).unsqueeze(2)
        return torch.where(by_head, -torch.inf, 0.0)

    def _attention(
        self, projection: StackedLinear, x: Tensor, cache: Cache | None, mask_bias: Tensor | None
    ) -> tuple[Tensor, Attend, Cache]:
        """The queries of `x`, a function that attends to its keys and values, and the cache of those."""
        queries, keys, values = projection(_normalize(x)).chunk(3, dim=-1)
        keys = self._split_heads(keys)
        values = self._split_heads(values)
        if cache is None:
            cache = Cache(keys, values)
            return queries, self._causal_attention(cache, mask_bias), cache
        cache = cache._replace(
            own_keys=(*cache.own_keys, keys.mT.contiguous()),
            own_values=(*cache.own_values, values.mT.contiguous()),
        )
        return queries, self._continued_attention(cache, mask_bias), cache

    def _causal_attention(self, cache: Cache, mask_bias: Tensor | None) -> Attend:
        bias = self._position_bias(cache.keys.shape[2], ahead=0).unsqueeze(0)
        if mask_bias is not None:
            bias = bias + mask_bias
        if bias.requires_grad or cache.keys.requires_grad:
            # The fused kernel has no gradient for a bias on a CPU, and its gradient varies by run on a GPU.
            return attention_by_spans(cache, bias)
        return lambda queries: scaled_dot_product_attention(queries, cache.keys, cache.values, bias)

    def _continued_attention(self, cache: Cache, mask_bias: Tensor | None) -> Attend:
        """One softmax over the observed steps up to the origin and the origin's own steps since."""
        steps = cache.keys.shape[2]
        ahead = len(cache.own_keys)
        bias = self._position_bias(steps, ahead).mT.unsqueeze(-1)
        own_bias = self._score(torch.arange(ahead - 1, -1, -1, device=bias.device)).unsqueeze(-1)
        if mask_bias is not None:  # A stream is masked at all steps of a continuation, or at none.
            own_bias = own_bias + mask_bias

        def attend(queries: Tensor) -> Tensor:
            # With the long axis R last, the sums over the short axes are vectorised.
            queries = queries.mT.contiguous() * queries.shape[-1] ** -0.5
            past = (cache.keys @ queries).unflatten(-1, (steps, -1)).add_(bias).flatten(-2)
            own = torch.stack([(queries * keys).sum(dim=2) for keys in cache.own_keys], dim=2) + own_bias
            weights = torch.cat([past, own], dim=2).softmax(dim=2)
            result = cache.values.mT @ weights[:, :, :steps]
            for weight, values in zip(weights[:, :, steps:].split(1, dim=2), cache.own_values, strict=True):
                result.addcmul_(weight, values)
            return result.mT

        return attend

    def _position_bias(self, steps: int, ahead: int) -> Tensor:
        """[S * H, T, T]: from `ahead` steps past each origin to each observed step up to that origin."""
        position = torch.arange(steps, device=self.relative.device)
        distance = position[:, None] - position
        return self._score(distance + ahead).masked_fill(distance < 0, -torch.inf)

    def _score(self, distance: Tensor) -> Tensor:
        """[S * H, *distance.shape]: each head's learned score for these distances."""
        distance = distance.clamp(0, self.relative.shape[1] - 1)
        # Unlike indexing, index_select sums its gradient in a fixed order on several threads.
        return self.relative.index_select(1, distance.flatten()).unflatten(1, distance.shape)

    def _split_heads(self, x: Tensor) -> Tensor:
        """[S, B, R, D] -> [B, S * H, R, D / H]."""
        return x.unflatten(-1, (self.heads, -1)).permute(1, 0, 3, 2, 4).flatten(1, 2)

    def _join_heads(self, x: Tensor) -> Tensor:
        """[B, S * H, R, D / H] -> [S, B, R, D]."""
        return x.unflatten(1, (self.streams, self.heads)).permute(1, 0, 3, 2, 4).flatten(3)


class TransformerEncoder(Encoder):
    skips_flagged = False

    def __init__(self, config: Transformer, shape: Shape) -> None:
        super().__init__()
        sizes = {name: size for name, size in shape._asdict().items() if size and name != "static"}
        self.inputs = nn.ModuleDict({name: nn.Linear(size, config.units) for name, size in sizes.items()})
        self.static = nn.Linear(shape.static, config.units) if shape.static else None
        # Attention averages, so without this mark every step of a constant plan would look the same.
        self.first_step = nn.Parameter(torch.randn(len(sizes), 1, 1, config.units))
        self.blocks = nn.ModuleList(Block(config, len(sizes)) for _ in range(config.blocks))
        self.output = nn.Sequential(nn.Linear(config.units, config.width), nn.ELU())

    def forward(self, history: History) -> Tensor:
        representation, _ = self.start(history)
        return representation

    def skip_flagged_covariates(self) -> None:
        self.skips_flagged = "covariates" in self.inputs

    def input_weights(self) -> list[Tensor]:
        layers = [*self.inputs.values(), self.static]
        return [layer.weight for layer in layers if isinstance(layer, nn.Linear)]

    def start(self, history: History) -> tuple[Tensor, list[Cache]]:
        return self._encode(history, None)

    def advance(self, state: list[Cache], step: History) -> tuple[Tensor, list[Cache]]:
        return self._encode(step, state)

    def _encode(self, history: History, state: list[Cache] | None) -> tuple[Tensor, list[Cache]]:
        x = torch.stack([embed(getattr(history, name)) for name, embed in self.inputs.items()])
        if state is None:
            x[:, :, :1] += self.first_step
        rows = x.shape[2:-1]
        x = x.flatten(2, -2)
        static = None if self.static is None else self.static(history.static).unsqueeze(1)
        masked = None
        if self.skips_flagged:
            masked = torch.zeros_like(x[..., 0], dtype=torch.bool)
            # The covariates are the first stream. A continued step never has any.
            if state is None:
                masked[0] = history.covariates[..., -1].flatten(1) > 0
            else:
                masked[0] = True
        caches = []
        for i, block in enumerate(self.blocks):
            earlier = None if state is None else state[i]
            x, cache = block(x, static, earlier, masked)
            caches.append(cache)
        return self.output(_mean_over_streams(x, masked)).unflatten(1, rows), caches


def _mean_over_streams(x: Tensor, masked: Tensor | None) -> Tensor:
    """[S, B, R, D] -> [B, R, D], without the streams that are `masked` [S, B, R]."""
    if masked is None:
        return x.mean(dim=0)
    shown = (~masked).unsqueeze(-1).to(x.dtype)
    return (x * (shown / shown.sum(dim=0))).sum(dim=0)


def attention_by_spans(cache: Cache, bias: Tensor) -> Attend:
    """Each span of steps attends to the steps up to its own end, which skips most of what the mask hides."""
    steps = cache.keys.shape[2]
    size = math.ceil(steps / max(1, round(steps / _SPAN)))
    keys = cache.keys * cache.keys.shape[-1] ** -0.5
    if steps < _VECTOR:
        return _short_attention(keys, cache.values, bias)
    spans = []
    for end in range(size, steps + size, size):
        span_keys = keys[:, :, :end].contiguous().mT
        span_values = cache.values[:, :, :end].contiguous()
        spans.append((span_keys, span_values, bias[..., end - size : end, :end]))

    def attend(queries: Tensor) -> Tensor:
        parts = [
            (part @ keys).add_(bias).softmax(dim=-1) @ values
            for part, (keys, values, bias) in zip(queries.split(size, dim=2), spans, strict=True)
        ]
        return torch.cat(parts, dim=2) if len(parts) > 1 else parts[0]

    return attend


def _short_attention(keys: Tensor, values: Tensor, bias: Tensor) -> Attend:
    """Attention over a few steps. They are padded with masked steps, so that the softmax is vectorised."""
    padding = _VECTOR - keys.shape[2]
    keys = pad(keys, (0, 0, 0, padding))
    values = pad(values, (0, 0, 0, padding))
    bias = pad(bias, (0, padding), value=-torch.inf)
    return lambda queries: (queries @ keys.mT).add_(bias).softmax(dim=-1) @ values


def _normalize(x: Tensor) -> Tensor:
    """Applied before each sublayer, not after: a stream with one input would otherwise lose its magnitude."""
    return layer_norm(x, x.shape[-1:])
