"""The shared backbone trained on the true effects: roughly the lowest error that H_t allows."""

from typing import ClassVar

import torch
from torch import Tensor

from ..datasets.core.panel import Array, Panel
from ..datasets.core.settings import configurable
from .core.base import NeuralMethod
from .core.context import FitContext
from .core.oracle import Oracle
from .nn.batches import Batch, predict
from .nn.regression import HistoryRegression


class TrueBlipRegression(HistoryRegression):
    def loss(self, batch: Batch) -> Tensor:
        """The error of each blip, so that any plan can be asked, and of their sum, which is scored."""
        error = (self(batch) - batch.extras["target"]).flatten(2)
        return batch.total(error.square().mean(dim=-1) + error.sum(dim=-1).square() / error.shape[-1])


@configurable
class OracleNet(Oracle, NeuralMethod):
    """The backbone trained on the true effects.

    It is a reference row, which shows roughly the lowest error that the history allows.

    Assumptions: it is shown the truth of the training and validation patients, with `reveal`.

    Settings:
        backbone, training: the history's encoder, and how the networks are trained.

    Source: this project.
    """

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
