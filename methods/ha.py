"""The history-adjusted plug-in learner (Frauen et al.), which ignores time-varying confounding."""

from typing import ClassVar

import torch
from torch import Tensor

from ..datasets.settings import configurable
from .backbones import Backbone, Shape
from .batches import Batch
from .context import FitContext
from .layers import Head
from .plugin import PlugInMethod
from .training import Network
from .windows import ahead, shift


class WindowRegression(Network):
    """E[Y_{t+tau} | H_t, A_t, ..., A_{t+tau}]."""

    def __init__(self, backbone: Backbone, shape: Shape, horizon: int) -> None:
        super().__init__()
        self.encoder = backbone.build(shape)
        self.head = Head(backbone.width + (horizon + 1) * shape.treatments, backbone.head_units, 1)

    def loss(self, batch: Batch) -> Tensor:
        prediction = self.head(self.encoder(batch.history), batch.extras["window"].flatten(2)).squeeze(-1)
        return batch.total((prediction - batch.extras["target"]).square())


@configurable
class HistoryAdjusted(PlugInMethod):
    label: ClassVar[str] = "HA"

    @property
    def name(self) -> str:
        return f"{self.label}-{self.backbone.label}"

    def _fit(self, context: FitContext) -> None:
        horizon = context.horizon
        train, val = (
            batch.origins(window=ahead(batch.treatments, horizon), target=shift(batch.outcomes, horizon))
            for batch in context.windows
        )
        self.network = context.train(
            "regression",
            lambda: WindowRegression(self.backbone, train.shape, horizon),
            train,
            val,
            self.training,
        )

    def _outcomes(self, batch: Batch, plans: Tensor) -> Tensor:
        representation = self.network.encoder(batch.history)
        return torch.cat([self.network.head(representation, plan.flatten()) for plan in plans], dim=-1)
