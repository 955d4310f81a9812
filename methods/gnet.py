"""G-Net (Li et al.): g-computation by simulating outcomes and covariates forward."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
import torch
from pydantic import PositiveInt
from torch import Tensor

from ..datasets.settings import configurable
from .backbones import Backbone, History, Shape
from .base import Supports
from .batches import Batch, predict
from .context import FitContext
from .layers import Head
from .one_step import OneStepNetwork
from .plugin import PlugInMethod
from .windows import shift

ROLLOUT_ROWS = 4096  # simulated trajectories held at once, which bounds the memory


class TransitionNetwork(OneStepNetwork):
    """The means of Y_t and X_{t+1}, given H_t and A_t."""

    def __init__(self, backbone: Backbone, shape: Shape) -> None:
        super().__init__(backbone, shape)
        inputs = backbone.width + shape.treatments
        self.covariate_head = (
            Head(inputs, backbone.head_units, shape.covariates) if shape.covariates else None
        )

    def transition(self, representation: Tensor, treatments: Tensor) -> Tensor:
        """[..., 1 + covariates]."""
        heads = [head for head in (self.head, self.covariate_head) if head is not None]
        return torch.cat([head(representation, treatments) for head in heads], dim=-1)

    def residuals(self, batch: Batch) -> Tensor:
        """[patients, steps, 1 + covariates]. At a patient's last step only the outcome's has meaning."""
        observed = torch.cat([batch.outcomes.unsqueeze(-1), shift(batch.covariates, 1)], dim=-1)
        return observed - self.transition(self(batch), batch.treatments)

    def loss(self, batch: Batch) -> Tensor:
        errors = self.residuals(batch).square()
        covariates = errors[..., 1:].sum(dim=-1) / max(1, batch.shape.covariates)
        return batch.total(errors[..., 0]) + batch.windows(1).total(covariates)

    def simulate(self, start: tuple[Tensor, Any], static: Tensor, plan: Tensor, noise: Tensor) -> Tensor:
        """[patients, origins, samples]: the mean last outcome of each simulated trajectory.

        `start` is from `Encoder.start`, and `noise` is [horizon, origins, samples, 1 + covariates].
        """
        representation, state = start[0].unsqueeze(2), start[1]
        for treatments, residuals in zip(plan[:-1], noise, strict=True):
            drawn = self.transition(representation, treatments) + residuals
            step = History(static, drawn[..., 1:], treatments.expand(*drawn.shape[:3], -1), drawn[..., :1])
            representation, state = self.encoder.advance(state, step)
        return self.outcome(representation, plan[-1])


@configurable
class GNet(PlugInMethod):
    label: ClassVar[str] = "G-Net"
    supports: ClassVar[Supports] = Supports(all_horizons=True)
    max_plans: ClassVar[int] = 256

    samples: PositiveInt = 50

    def _fit(self, context: FitContext) -> None:
        train, val = context.steps
        build = partial(TransitionNetwork, self.backbone, train.shape)
        self.network = context.train("network", build, train, val, self.training)
        # A whole row is drawn at a time, which keeps the outcome's and the covariates' errors correlated.
        self.residuals = predict(self.network.residuals, val, context.device)[val.windows(1).mask > 0]
        self._noise_seed = context.seed_for("rollouts")

    @property
    def _rows(self) -> int:
        return ROLLOUT_ROWS // self.samples

    def noise(self, horizon: int, origins: int) -> Tensor:
        """[horizon, origins, samples, 1 + covariates]: residuals of held-out patients.

        They depend on the step and the origin alone, so every plan and every batch gets the same draws.
        """
        rows = np.zeros((horizon, origins, self.samples), dtype=np.int64)
        for k in range(horizon):
            rows[k] = np.random.default_rng([self._noise_seed, k]).integers(
                len(self.residuals), size=rows[k].shape
            )
        return self.residuals[torch.from_numpy(rows)]

    def _outcomes(self, batch: Batch, plans: Tensor) -> Tensor:
        start = self.network.encoder.start(batch.history)
        noise = self.noise(plans.shape[1] - 1, batch.mask.shape[1]).to(plans.device)
        groups = noise.split(max(1, ROLLOUT_ROWS // batch.mask.numel()), dim=2)
        means = [
            torch.cat([self.network.simulate(start, batch.static, plan, group) for group in groups], 2).mean(
                2
            )
            for plan in plans
        ]
        return torch.stack(means, dim=-1)
