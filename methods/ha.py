"""The history-adjusted plug-in learner (Frauen et al.), which ignores time-varying confounding."""

from typing import ClassVar

import torch
from torch import Tensor

from ..datasets.core.settings import configurable
from .backbones import Backbone, Shape
from .core.context import FitContext
from .core.plug_in_estimators import PlugInMethod
from .nn.batches import Batch
from .nn.layers import Head
from .nn.training import Network
from .nn.windows import ahead, shift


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
    """History-adjusted plug-in learner.

    It regresses the outcome at t + horizon on the history at t and the window's treatments, and sets those
    treatments to the plan.

    Assumptions: those of every `Method`, and that nothing after t affects both later treatments and the
    outcome. It is biased under time-varying confounding.

    Settings:
        backbone, training: the history's encoder, and how the networks are trained.

    Source: Frauen, Hess and Feuerriegel (2025).
    """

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
