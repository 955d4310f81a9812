"""Decoders: the shared backbone run over a window, with the origin's representation as its static input."""

from abc import abstractmethod
from collections.abc import Callable

import torch
from pydantic import PositiveInt
from torch import Tensor

from ...datasets.core.settings import configurable
from ..backbones import Backbone, History, Shape
from ..core.context import FitContext
from ..core.plug_in_estimators import PlugInMethod
from .architecture import Architecture
from .batches import Batch, predict
from .one_step import OneStepNetwork
from .training import Network
from .windows import ahead

Loss = Callable[[Tensor, Batch], Tensor]


class Decoder(Network):
    """Predicts Y_{t+1} to Y_{t+tau}. `model` takes each window as a short trajectory of its own."""

    def __init__(self, model: OneStepNetwork, origins: int, *, reads_outcomes: bool) -> None:
        super().__init__()
        self.model, self.origins, self.reads_outcomes = model, origins, reads_outcomes

    @abstractmethod
    def window_loss(self, representation: Tensor, windows: Batch) -> Tensor:
        """[windows, tau]."""

    def loss(self, batch: Batch) -> Tensor:
        return self._on_windows(self.window_loss, batch)

    def _choose_origins(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """[patients, n] origins, and how many windows each stands for. Training samples if there are many."""
        device = batch.mask.device
        if not self.training or self.origins >= batch.mask.shape[1]:
            return torch.arange(batch.mask.shape[1], device=device).expand_as(batch.mask), batch.mask
        strata = torch.arange(self.origins, device=device) + torch.rand(
            len(batch), self.origins, device=device
        )
        share = batch.lengths[:, None] / self.origins
        chosen = torch.minimum((strata * share).long(), batch.lengths[:, None] - 1)
        return chosen, share * batch.mask.gather(1, chosen)

    def _on_windows(self, loss: Loss, batch: Batch) -> Tensor:
        chosen, counts = self._choose_origins(batch)
        patients = torch.arange(len(batch), device=chosen.device)[:, None]
        extras = {name: extra[patients, chosen].flatten(0, 1) for name, extra in batch.extras.items()}
        static, treatments, outcomes = (extras.pop(name) for name in ("origin", "treatments", "outcomes"))
        previous = outcomes[:, :-1, None][..., : int(self.reads_outcomes)]
        history = History(static, previous[..., :0], treatments[:, :-1], previous)
        horizon = outcomes.shape[1] - 1
        mask = (counts / horizon).reshape(-1, 1).expand(-1, horizon)
        lengths = torch.full((len(static),), horizon, device=chosen.device)
        windows = Batch(static, history.covariates, treatments[:, 1:], outcomes[:, 1:], lengths, mask, extras)
        return windows.total(loss(self.model.encoder(history), windows))


def decoder_shape(
    backbone: Backbone, shape: Shape, *, reads_outcomes: bool, passes_static: bool = False
) -> Shape:
    return Shape(Architecture(backbone, shape, passes_static).size, 0, shape.treatments, int(reads_outcomes))


def decoder_data(encoder: OneStepNetwork, context: FitContext, *extras: dict[str, Tensor]) -> list[Batch]:
    """The training and validation windows, each with its origin's representation from the frozen encoder."""
    return [
        batch.origins(
            origin=predict(encoder, batch, context.device),
            treatments=ahead(batch.treatments, context.horizon),
            outcomes=ahead(batch.outcomes, context.horizon),
            **more,
        )
        for batch, more in zip(context.windows, extras or ({}, {}), strict=True)
    ]


@configurable
class EncoderDecoderMethod(PlugInMethod):
    """The encoder predicts Y_t, and the decoder the rest of the window."""

    decoder_origins: PositiveInt = 8  # sampled from each patient in each epoch

    @abstractmethod
    def _fit_encoder(self, context: FitContext) -> OneStepNetwork: ...

    @abstractmethod
    def _fit_decoder(self, context: FitContext) -> Decoder: ...

    @abstractmethod
    def _decode(self, origin: Tensor, plan: Tensor) -> Tensor:
        """[origins]: the outcome at the plan's last step, from the encoder's [origins, size].

        `plan` is [K, treatments], or if `takes_own_plans` perhaps [K, origins, treatments].
        """

    def _fit(self, context: FitContext) -> None:
        self.encoder = self._fit_encoder(context)
        if context.horizon > 0:
            self.decoder = self._fit_decoder(context)

    def _outcomes(self, batch: Batch, plans: Tensor) -> Tensor:
        origin, plans = self.encoder(batch).flatten(0, 1), plans if plans.ndim == 3 else plans.flatten(2, -2)
        outcomes = [
            self._decode(origin, p) if len(p) > 1 else self.encoder.outcome(origin, p[0]) for p in plans
        ]
        return torch.stack(outcomes, dim=-1).unflatten(0, batch.mask.shape)
