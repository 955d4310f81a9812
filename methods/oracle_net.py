"""The shared backbone trained on the true effects: roughly the lowest error that H_t allows."""

from dataclasses import replace
from functools import partial
from typing import ClassVar

import torch
from torch import Tensor

from ..datasets.core.panel import Array, Panel
from ..datasets.core.settings import configurable
from .backbones import Backbone, Shape
from .core.base import NeuralMethod
from .core.context import FitContext
from .core.declared import Supports
from .core.oracle import Oracle
from .nn.batches import Batch, predict
from .nn.regression import HistoryRegression


class TrueBlipRegression(HistoryRegression):
    """`start` is [rows, treatments]: one horizon's blips, or several horizons' one after the other.

    `sizes` is then the number of rows of each, and the extra `complete` marks the windows that count.
    """

    blocks: Tensor  # [rows, horizons]: one where the row belongs to the horizon

    def __init__(self, backbone: Backbone, shape: Shape, start: Tensor, sizes: tuple[int, ...] = ()) -> None:
        super().__init__(backbone, shape, start)
        counts = torch.tensor(sizes or (len(start),))
        self.register_buffer("blocks", torch.eye(len(counts)).repeat_interleave(counts, dim=0))

    def loss(self, batch: Batch) -> Tensor:
        """The error of each blip, so that any plan can be asked, and of their sum, which is scored."""
        error = self(batch) - batch.extras["target"]
        squares = error.square().sum(dim=-1) @ self.blocks + (error.sum(dim=-1) @ self.blocks).square()
        losses = squares / (self.blocks.sum(dim=0) * error.shape[-1])
        return batch.total((losses * batch.extras.get("complete", 1.0)).mean(dim=-1))


@configurable
class OracleNet(Oracle, NeuralMethod):
    """The backbone trained on the true effects.

    It is a reference row, which shows roughly the lowest error that the history allows. Where effects add
    up, one fit serves every horizon.

    Assumptions: it is shown the truth of the training and validation patients, with `reveal`.

    Settings:
        backbone, training: the history's encoder, and how the networks are trained.

    Source: this project.
    """

    label: ClassVar[str] = "Oracle net"
    supports: ClassVar[Supports] = Supports(all_horizons=True, pools_horizons=True)
    revision: ClassVar[int] = 2

    def _fit(self, context: FitContext) -> None:
        train, val = self._blip_targets(context) if self._additive else self._plan_targets(context)
        # A shorter horizon's target counts at more origins, but these are enough to start from.
        longest = torch.as_tensor(self._revealed(context)[0].origins(context.horizon))
        start = train.extras["target"][longest].mean(dim=0)
        sizes = tuple(range(1, context.horizon + 2))
        network = partial(TrueBlipRegression, sizes=sizes) if self._additive else HistoryRegression
        build = partial(network, self.backbone, train.shape, start)
        self.network = context.train("regression", build, train, val, self.training)

    def _blip_targets(self, context: FitContext) -> list[Batch]:
        horizons = range(context.horizon + 1)
        return [
            batch.origins(
                target=torch.cat([self._scaled(truth.blips(h)) for h in horizons], dim=2),
                complete=torch.stack([batch.windows(h).mask for h in horizons], dim=-1),
            )
            for batch, truth in zip(context.steps, self._revealed(context), strict=True)
        ]

    def _plan_targets(self, context: FitContext) -> list[Batch]:
        parts = zip(context.steps, self._revealed(context), self._true_effects(context), strict=True)
        return [
            replace(batch, mask=batch.mask * torch.as_tensor(truth.origins(context.horizon))).origins(
                target=self._scaled(effects)
            )
            for batch, truth, effects in parts
        ]

    def _scaled(self, effects: Array) -> Tensor:
        return torch.as_tensor(effects / self.scaler.outcomes.deviation, dtype=torch.float32)

    def _plan_effects(self, panel: Panel) -> Array:
        return self.scaler.restore(predict(self.network, self.scaler(panel), self.torch_device))

    def _blips(self, panel: Panel) -> Array:
        first = self.horizon * (self.horizon + 1) // 2

        def rows(batch: Batch) -> Tensor:
            return self.network(batch)[:, :, first : first + self.horizon + 1]

        return self.scaler.restore(predict(rows, self.scaler(panel), self.torch_device))
