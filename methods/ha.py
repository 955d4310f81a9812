"""The history-adjusted plug-in learner (Frauen et al.), which ignores time-varying confounding."""

from functools import partial
from typing import ClassVar

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..datasets.core.settings import configurable
from .backbones import Backbone, Shape
from .core.context import FitContext
from .core.declared import Supports
from .core.plug_in_estimators import PlugInMethod
from .nn.architecture import Architecture, StackedHeads
from .nn.batches import Batch
from .nn.training import Network
from .nn.windows import ahead


class HorizonRegressions(Network):
    """Head k is E[Y_{t+k} | H_t, A_t, ..., A_{t+k}]. All share one encoder."""

    visible: Tensor  # [K, K * treatments]: one where head k reads that treatment of the window

    def __init__(self, backbone: Backbone, shape: Shape, horizon: int) -> None:
        super().__init__()
        architecture = Architecture(backbone, shape)
        steps = horizon + 1
        up_to_own_step = torch.ones(steps, steps).tril()
        self.register_buffer("visible", up_to_own_step.repeat_interleave(shape.treatments, dim=1))
        self.encoder = architecture.encoder()
        self.heads = StackedHeads(architecture, steps, steps * shape.treatments)

    def outcomes(self, encoded: Tensor, window: Tensor) -> Tensor:
        """[patients, steps, K], for a `window` of [..., K, treatments] that may be shorter than the fit's."""
        steps = window.shape[-2]
        flat = window.flatten(-2)
        padded = pad(flat, (0, self.visible.shape[1] - flat.shape[-1])).unsqueeze(-2)
        return self.heads(encoded, padded * self.visible[:steps], torch.arange(steps, device=window.device))

    def loss(self, batch: Batch) -> Tensor:
        horizon = len(self.visible) - 1
        outcomes = self.outcomes(self.encoder(batch.history), ahead(batch.treatments, horizon))
        errors = (outcomes - ahead(batch.outcomes, horizon)).square()
        complete = ahead(batch.mask, horizon).cumprod(dim=2)
        return (errors * complete).mean(dim=-1).sum()


@configurable
class HistoryAdjusted(PlugInMethod):
    """History-adjusted plug-in learner.

    It regresses the outcome at t + horizon on the history at t and the window's treatments, and sets those
    treatments to the plan. One fit serves every horizon up to its own.

    Equation:
        outcome(a | H_t) = E[Y_{t+tau} | H_t, A_t = a_0, ..., A_{t+tau} = a_tau]

    H_t is the history at step t, A_t the treatments, Y_t the outcome and tau the horizon. A plan a gives a_k
    at step t + k. A network estimates this mean by least squares.

    Assumptions: those of every `Method`, and that nothing after t affects both later treatments and the
    outcome. It is biased under time-varying confounding.

    Settings:
        backbone, training: the history's encoder, and how the networks are trained.

    Source: Frauen, Hess and Feuerriegel (2025).

    Departures from the DeepBlip paper's description:
        - The head has a hidden layer, so that effects can vary with the history.
        - All horizons share one encoder, and each has a head of its own.

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Linear(patients=40, steps=5).split(gamma=1.0, seed=0)
        >>> brief = deepblip.Training(epochs=1)
        >>> method = deepblip.HistoryAdjusted(training=brief)
        >>> method = method.fit(train.panel, val.panel, horizon=1)
        >>> method.outcome(test.panel, plan=[[1, 0], [1, 1]]).shape  # patients, origins
        (6, 5)
    """

    label: ClassVar[str] = "HA"
    supports: ClassVar[Supports] = Supports(all_horizons=True, pools_horizons=True, outcomes=True)
    takes_own_plans: ClassVar[bool] = True
    revision: ClassVar[int] = 2

    @property
    def name(self) -> str:
        return f"{self.label}-{self.backbone.label}"

    def _fit(self, context: FitContext) -> None:
        train, val = context.steps
        build = partial(HorizonRegressions, self.backbone, train.shape, context.horizon)
        self.network = context.train("regression", build, train, val, self.training)

    def _outcomes(self, batch: Batch, plans: Tensor) -> Tensor:
        encoded = self.network.encoder(batch.history)
        windows = plans.movedim(1, -2)
        if plans.ndim != 3:  # Each origin has its own plan, with an axis of samples that HA does not need.
            windows = windows.squeeze(3)
        return torch.stack([self.network.outcomes(encoded, window)[..., -1] for window in windows], dim=-1)
