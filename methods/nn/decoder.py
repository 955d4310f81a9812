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
        self.model = model
        self.origins = origins
        self.reads_outcomes = reads_outcomes

    @abstractmethod
    def window_loss(self, representation: Tensor, windows: Batch) -> Tensor:
        """[windows, tau]: the loss at each step of each window."""

    def loss(self, batch: Batch) -> Tensor:
        return self._on_windows(self.window_loss, batch)

    def _choose_origins(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """[patients, n] origins, and how many windows each stands for. Training samples if there are many."""
        device = batch.mask.device
        if not self.training or self.origins >= batch.mask.shape[1]:
            return torch.arange(batch.mask.shape[1], device=device).expand_as(batch.mask), batch.mask
        # A stay is cut into equal parts, and one origin is drawn from each.
        offsets = torch.rand(len(batch), self.origins, device=device)
        strata = torch.arange(self.origins, device=device) + offsets
        share = batch.lengths[:, None] / self.origins
        chosen = torch.minimum((strata * share).long(), batch.lengths[:, None] - 1)
        return chosen, share * batch.mask.gather(1, chosen)

    def _on_windows(self, loss: Loss, batch: Batch) -> Tensor:
        """The total of `loss` over the windows that begin at the chosen origins."""
        chosen, counts = self._choose_origins(batch)
        patients = torch.arange(len(batch), device=chosen.device)[:, None]
        extras = {name: extra[patients, chosen].flatten(0, 1) for name, extra in batch.extras.items()}
        static = extras.pop("origin")
        treatments = extras.pop("treatments")
        outcomes = extras.pop("outcomes")
        previous_outcomes = outcomes[:, :-1, None]
        no_columns = previous_outcomes[..., :0]
        history = History(
            static=static,
            covariates=no_columns,
            treatments=treatments[:, :-1],
            outcomes=previous_outcomes if self.reads_outcomes else no_columns,
        )
        horizon = outcomes.shape[1] - 1
        windows = Batch(
            static=static,
            covariates=no_columns,
            treatments=treatments[:, 1:],
            outcomes=outcomes[:, 1:],
            lengths=torch.full((len(static),), horizon, device=chosen.device),
            mask=(counts / horizon).reshape(-1, 1).expand(-1, horizon),
            extras=extras,
        )
        return windows.total(loss(self.model.encoder(history), windows))


def decoder_shape(
    backbone: Backbone, shape: Shape, *, reads_outcomes: bool, passes_static: bool = False
) -> Shape:
    """The inputs of a decoder, whose static features are the output of an encoder of this `shape`."""
    encoded = Architecture(backbone, shape, passes_static).size
    return Shape(static=encoded, covariates=0, treatments=shape.treatments, outcomes=int(reads_outcomes))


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
        origin = self.encoder(batch).flatten(0, 1)
        if plans.ndim > 3:  # Each origin has its own plan.
            plans = plans.flatten(2, -2)
        outcomes = []
        for plan in plans:
            if len(plan) > 1:
                outcomes.append(self._decode(origin, plan))
            else:
                outcomes.append(self.encoder.outcome(origin, plan[0]))
        return torch.stack(outcomes, dim=-1).unflatten(0, batch.mask.shape)
