"""The one-step outcome model that encoders, decoders and rollouts share."""

from typing import Any

import torch
from torch import Tensor

from ..backbones import Backbone, History, Shape
from .architecture import Architecture
from .batches import Batch
from .forward import Dynamics, simulate
from .training import Network


class OneStepNetwork(Network):
    """A representation of H_t, and from it and A_t a prediction of Y_t."""

    def __init__(self, backbone: Backbone, shape: Shape, *, passes_static: bool = False) -> None:
        """With `passes_static`, the representation ends with the static features, for a decoder to read."""
        super().__init__()
        architecture = Architecture(backbone, shape, passes_static)
        self.encoder = architecture.encoder()
        self.head = architecture.head(1, shape.treatments)

    def forward(self, batch: Batch) -> Tensor:
        return self.encoder(batch.history)

    def outcome(self, representation: Tensor, treatments: Tensor) -> Tensor:
        return self.head(representation, treatments).squeeze(-1)

    def squared_error(self, representation: Tensor, batch: Batch) -> Tensor:
        """[patients, steps]: the squared error of the factual outcome."""
        return (self.outcome(representation, batch.treatments) - batch.outcomes).square()

    def loss(self, batch: Batch) -> Tensor:
        return batch.total(self.squared_error(self(batch), batch))

    def roll_out(self, start: tuple[Tensor, Any], static: Tensor, plan: Tensor, covariates: Tensor) -> Tensor:
        """[patients, origins]: the outcome at the plan's last step, with each prediction fed back in.

        `start` is from `Encoder.start`, and `covariates` stands in for those of every later step.
        """
        return self.roll_out_path(start, static, plan, covariates)[..., -1]

    def roll_out_path(
        self, start: tuple[Tensor, Any], static: Tensor, plan: Tensor, covariates: Tensor
    ) -> Tensor:
        """[patients, origins, K]. A step of `plan` is [treatments], or [patients, origins, 1, treatments]."""

        def predict(encoded: Tensor, treatments: Tensor, latest: History) -> Tensor:
            return self.outcome(encoded, treatments)

        def draw(k: int, encoded: Tensor, treatments: Tensor, outcome: Tensor) -> tuple[Tensor, Tensor]:
            return covariates.expand(*outcome.shape, -1), outcome.unsqueeze(-1)

        def keep(encoded: Tensor, treatments: Tensor, outcome: Tensor) -> Tensor:
            return outcome

        encoded, _ = start
        no_columns = encoded[..., :0]  # No step reads the origin's own values.
        history = History(static, covariates=no_columns, treatments=no_columns, outcomes=no_columns)
        model = Dynamics(advance=self.encoder.advance, predict=predict, draw=draw, keep=keep)
        (outcomes,) = simulate(model, history, start, [plan])
        return torch.cat(outcomes, dim=2)
