"""A backbone's encoder and heads, with the direct path if the backbone asks for it.

The direct path adds to a head's output a linear map of the last steps and, where the head reads treatments,
each treatment times a linear map of the representation and the latest values. Its weights start at zero.
The encoder hands those columns on behind its representation, so they follow it through a rollout.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ..backbones import Backbone, Encoder, History, Shape
from .layers import Head, StackedLinear
from .windows import behind

DIRECT_STEPS = 6


class Architecture(NamedTuple):
    backbone: Backbone
    shape: Shape
    passes_static: bool = False  # the representation ends with the static features, even without the path

    @property
    def steps(self) -> int:
        return DIRECT_STEPS if self.backbone.direct_path else 0

    @property
    def size(self) -> int:
        """Of the encoder's output: the representation, the static features, and the steps, latest first."""
        static = self.shape.static if self.steps or self.passes_static else 0
        return self.backbone.width + static + self.steps * sum(self.shape[1:])

    def encoder(self) -> Encoder:
        encoder = self.backbone.build(self.shape)
        return encoder if self.size == self.backbone.width else PassingEncoder(encoder, self.steps)

    def path(self, outputs: int, treatments: int) -> "DirectPath | None":
        return DirectPath(self, outputs, treatments) if self.steps else None

    def head(self, outputs: int, treatments: int = 0, *, direct: bool = True) -> Head:
        """It is called with the encoder's output, and then the treatments if it reads any."""
        width, units = self.backbone.width, self.backbone.head_units
        if self.size == width:
            return Head(width + treatments, units, outputs)
        return DirectHead(
            width, treatments, units, outputs, self.path(outputs, treatments) if direct else None
        )


class PassingEncoder(Encoder):
    """An encoder, with the static features and the last `steps` steps behind its representation."""

    def __init__(self, inner: Encoder, steps: int) -> None:
        super().__init__()
        self.inner, self.steps = inner, steps

    def forward(self, history: History) -> Tensor:
        return _joined(self.inner(history), history.static, self._recent(history))

    def start(self, history: History) -> tuple[Tensor, Any]:
        (representation, state), recent = self.inner.start(history), self._recent(history)
        return _joined(representation, history.static, recent), (state, recent.unsqueeze(2))

    def advance(self, state: Any, step: History) -> tuple[Tensor, Any]:
        representation, inner = self.inner.advance(state[0], step)
        earlier = state[1].expand(*representation.shape[:-1], -1)
        recent = torch.cat([*step[1:], earlier], dim=-1)[..., : earlier.shape[-1]]
        return _joined(representation, step.static, recent), (inner, recent)

    def skip_flagged_covariates(self) -> None:
        self.inner.skip_flagged_covariates()

    def input_weights(self) -> list[Tensor]:
        return self.inner.input_weights()

    def _recent(self, history: History) -> Tensor:
        latest = torch.cat(history[1:], dim=-1)
        return behind(latest, self.steps - 1).flatten(2) if self.steps else latest[..., :0]


def _joined(representation: Tensor, static: Tensor, recent: Tensor) -> Tensor:
    rows = representation.shape[:-1]
    static = static[(slice(None), *[None] * (len(rows) - 1))].expand(*rows, -1)
    return torch.cat([representation, static, recent], dim=-1)


class DirectPath(nn.Module):
    def __init__(self, architecture: Architecture, outputs: int, treatments: int) -> None:
        super().__init__()
        self.width, shape = architecture.backbone.width, architecture.shape
        self.modifiers = self.width + sum(shape)  # the leading columns, which treatments multiply
        self.linear = nn.Parameter(torch.zeros(outputs, architecture.size - self.width))
        self.products = (
            nn.Parameter(torch.zeros(outputs, treatments, self.modifiers + 1)) if treatments else None
        )

    def level(self, encoded: Tensor) -> Tensor:
        """[..., outputs]."""
        return encoded[..., self.width :] @ self.linear.T

    def slopes(self, encoded: Tensor) -> Tensor:
        """[..., outputs, treatments]."""
        assert self.products is not None
        weights = self.products.flatten(0, 1)
        slopes = nn.functional.linear(encoded[..., : self.modifiers], weights[:, :-1], weights[:, -1])
        return slopes.unflatten(-1, self.products.shape[:2])


class DirectHead(Head):
    """A head on the representation alone, plus the direct path if it has one."""

    def __init__(
        self, width: int, treatments: int, units: int, outputs: int, path: DirectPath | None
    ) -> None:
        super().__init__(width + treatments, units, outputs)
        self.width, self.path = width, path

    def forward(self, *inputs: Tensor) -> Tensor:
        encoded, *treatments = inputs
        result = super().forward(encoded[..., : self.width], *treatments)
        if self.path is None:
            return result
        result = result + self.path.level(encoded)
        for given in treatments:
            result = result + (self.path.slopes(encoded) * given.unsqueeze(-2)).sum(dim=-1)
        return result


class StackedHeads(nn.Module):
    """`count` heads with one output each, on one encoder. Each reads treatments of its own."""

    def __init__(self, architecture: Architecture, count: int, treatments: int) -> None:
        super().__init__()
        self.width, units = architecture.backbone.width, architecture.backbone.head_units
        self.hidden = StackedLinear(count, self.width + treatments, units)
        # At the whole layer's scale a treatment would be one input among fifty, and be learned late.
        nn.init.uniform_(self.hidden.weight.data[:, self.width :], -(treatments**-0.5), treatments**-0.5)
        self.output = StackedLinear(count, units, 1)
        self.path = architecture.path(count, treatments)

    def units(self, encoded: Tensor, treatments: Tensor, heads: Tensor) -> Tensor:
        """[patients, steps, heads, units], for `treatments` of [..., heads, treatments]."""
        weight, bias = self.hidden.weight.index_select(0, heads), self.hidden.bias.index_select(0, heads)
        from_history = nn.functional.linear(
            encoded[..., : self.width], weight[:, : self.width].mT.flatten(0, 1), bias.flatten()
        )
        from_treatments = torch.einsum("...ha,hau->...hu", treatments, weight[:, self.width :])
        return (from_history.unflatten(-1, (len(heads), bias.shape[-1])) + from_treatments).relu()

    def forward(self, encoded: Tensor, treatments: Tensor, heads: Tensor) -> Tensor:
        """[patients, steps, heads]: the outputs of the heads at these positions, which may repeat."""
        weight, bias = (part.index_select(0, heads).flatten(1) for part in self.output.parameters())
        result = (self.units(encoded, treatments, heads) * weight).sum(dim=-1) + bias.squeeze(-1)
        return result if self.path is None else result + self.direct(encoded, treatments, heads)

    def direct(self, encoded: Tensor, treatments: Tensor, heads: Tensor) -> Tensor:
        """What the direct path adds to those outputs."""
        assert self.path is not None
        level, slopes = self.path.level(encoded), self.path.slopes(encoded)
        return level.index_select(-1, heads) + (slopes.index_select(-2, heads) * treatments).sum(dim=-1)
