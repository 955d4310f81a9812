"""A backbone's encoder and heads, with the direct path if the backbone asks for it.

The direct path adds to a head's output a linear map of the last steps and, where the head reads treatments,
each treatment times a linear map of the representation and the latest values. Its weights start at zero.
The encoder appends those columns to its representation, so that they are also available in a rollout.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ..backbones import Backbone, Encoder, History, Shape
from ..backbones.base import repeat_static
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
        """The width of the encoder's output: the representation, static features and steps, latest first."""
        static = self.shape.static if self.steps or self.passes_static else 0
        return self.backbone.width + static + self.steps * self.shape.varying

    def encoder(self) -> Encoder:
        encoder = self.backbone.build(self.shape)
        return encoder if self.size == self.backbone.width else PassingEncoder(encoder, self.steps)

    def path(self, outputs: int, treatments: int) -> "DirectPath | None":
        return DirectPath(self, outputs, treatments) if self.steps else None

    def head(self, outputs: int, treatments: int = 0, *, direct: bool = True) -> Head:
        """A head that is called with the encoder's output, and then with the treatments if it reads any."""
        width = self.backbone.width
        units = self.backbone.head_units
        if self.size == width:
            return Head(width + treatments, units, outputs)
        path = self.path(outputs, treatments) if direct else None
        return DirectHead(width, treatments, units, outputs, path)


class PassingEncoder(Encoder):
    """An encoder whose representation is followed by the static features and the last `steps` steps."""

    def __init__(self, inner: Encoder, steps: int) -> None:
        super().__init__()
        self.inner = inner
        self.steps = steps

    def forward(self, history: History) -> Tensor:
        return _joined(self.inner(history), history.static, self._recent(history))

    def start(self, history: History) -> tuple[Tensor, Any]:
        representation, state = self.inner.start(history)
        recent = self._recent(history)
        return _joined(representation, history.static, recent), (state, recent.unsqueeze(2))

    def advance(self, state: Any, step: History) -> tuple[Tensor, Any]:
        inner_state, earlier = state
        representation, inner_state = self.inner.advance(inner_state, step)
        earlier = earlier.expand(*representation.shape[:-1], -1)
        # The new step goes in front, and the oldest one is dropped.
        recent = torch.cat([*step.varying, earlier], dim=-1)[..., : earlier.shape[-1]]
        return _joined(representation, step.static, recent), (inner_state, recent)

    def skip_flagged_covariates(self) -> None:
        self.inner.skip_flagged_covariates()

    def input_weights(self) -> list[Tensor]:
        return self.inner.input_weights()

    def _recent(self, history: History) -> Tensor:
        latest = torch.cat(history.varying, dim=-1)
        return behind(latest, self.steps - 1).flatten(2) if self.steps else latest[..., :0]


def _joined(representation: Tensor, static: Tensor, recent: Tensor) -> Tensor:
    static = repeat_static(static, representation.shape[:-1])
    return torch.cat([representation, static, recent], dim=-1)


class DirectPath(nn.Module):
    def __init__(self, architecture: Architecture, outputs: int, treatments: int) -> None:
        super().__init__()
        self.width = architecture.backbone.width
        self.modifiers = self.width + sum(
            architecture.shape
        )  # the leading columns, which treatments multiply
        self.linear = nn.Parameter(torch.zeros(outputs, architecture.size - self.width))
        self.products: nn.Parameter | None = None
        if treatments:
            self.products = nn.Parameter(torch.zeros(outputs, treatments, self.modifiers + 1))

    def level(self, encoded: Tensor) -> Tensor:
        """[..., outputs]: the linear map of the static features and the last steps."""
        return encoded[..., self.width :] @ self.linear.T

    def slopes(self, encoded: Tensor) -> Tensor:
        """[..., outputs, treatments]: what one unit of each treatment adds to each output."""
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
        self.width = width
        self.path = path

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
        self.width = architecture.backbone.width
        units = architecture.backbone.head_units
        self.hidden = StackedLinear(count, self.width + treatments, units)
        # The treatments start with larger weights. As a few inputs among fifty, they would be learned late.
        nn.init.uniform_(self.hidden.weight.data[:, self.width :], -(treatments**-0.5), treatments**-0.5)
        self.output = StackedLinear(count, units, 1)
        self.path = architecture.path(count, treatments)

    def units(self, encoded: Tensor, treatments: Tensor, heads: Tensor) -> Tensor:
        """[patients, steps, heads, units], for `treatments` of [..., heads, treatments]."""
        weight = self.hidden.weight.index_select(0, heads)
        bias = self.hidden.bias.index_select(0, heads)
        from_history = nn.functional.linear(
            encoded[..., : self.width], weight[:, : self.width].mT.flatten(0, 1), bias.flatten()
        )
        from_treatments = torch.einsum("...ha,hau->...hu", treatments, weight[:, self.width :])
        return (from_history.unflatten(-1, (len(heads), bias.shape[-1])) + from_treatments).relu()

    def forward(self, encoded: Tensor, treatments: Tensor, heads: Tensor) -> Tensor:
        """[patients, steps, heads]: the outputs of the heads at these positions, which may repeat."""
        weight = self.output.weight.index_select(0, heads).flatten(1)
        bias = self.output.bias.index_select(0, heads).flatten(1)
        result = (self.units(encoded, treatments, heads) * weight).sum(dim=-1) + bias.squeeze(-1)
        return result if self.path is None else result + self.direct(encoded, treatments, heads)

    def direct(self, encoded: Tensor, treatments: Tensor, heads: Tensor) -> Tensor:
        """What the direct path adds to those outputs."""
        assert self.path is not None
        level = self.path.level(encoded)
        slopes = self.path.slopes(encoded)
        return level.index_select(-1, heads) + (slopes.index_select(-2, heads) * treatments).sum(dim=-1)
