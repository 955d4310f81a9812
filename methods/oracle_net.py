"""The shared backbone trained on the true effects: roughly the lowest error that H_t allows."""

from typing import ClassVar

import torch
from torch import Tensor

from ..datasets.panel import Array, Panel
from ..datasets.settings import configurable
from .base import NeuralMethod
from .batches import Batch, predict
from .context import FitContext
from .oracle import Oracle
from .regression import HistoryRegression


class TrueBlipRegression(HistoryRegression):
    def loss(self, batch: Batch) -> Tensor:
        """The error of each blip, so that any plan can be asked, and of their sum, which is scored."""
        error = (self(batch) - batch.extras["target"]).flatten(2)
        return batch.total(error.square().mean(dim=-1) + error.sum(dim=-1).square() / error.shape[-1])


@configurable
class OracleNet(Oracle, NeuralMethod):
    label: ClassVar[str] = "Oracle net"

    def _fit(self, context: FitContext) -> None:
        train, val = (
            batch.origins(target=torch.as_tensor(blips / self.scaler.outcomes.deviation, dtype=torch.float32))
            for batch, blips in zip(context.windows, self._true_blips(context), strict=True)
        )
        start = train.mean(train.extras["target"])
        self.network = context.train(
            "regression",
            lambda: TrueBlipRegression(self.backbone, train.shape, start),
            train,
            val,
            self.training,
        )

    def _blips(self, panel: Panel) -> Array:
        return self.scaler.restore(predict(self.network, self.scaler(panel), self.torch_device))
