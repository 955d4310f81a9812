"""Local blips, averaged along simulated trajectories. Shapes are those of `gformula.trajectory_sampler`."""

from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from ..backbones import History
from ..gformula.trajectory_sampler import TrajectorySampler, mean_paths
from ..nn.batches import Batch
from ..nn.forward import Dynamics, Plans
from ..nn.sparse import SparseRegression
from .local_blips import LocalBlips


class Rollouts(nn.Module):
    def __init__(
        self, trajectories: TrajectorySampler, blips: LocalBlips, baseline: SparseRegression
    ) -> None:
        super().__init__()
        self.trajectories, self.blips, self.baseline = trajectories, blips, baseline

    def forward(self, batch: Batch, plans: Plans, samples: int) -> Tensor:
        """[N, T, plans, 2, K]: the outcome at each step by the local blips, and by the simulation itself."""
        history, steps = batch.history, len(plans[0])
        encoders = self.trajectories.transitions.encoder, self.blips.changes.encoder
        encoded, states = zip(*(encoder.start(history) for encoder in encoders), strict=True)
        model, noise = (
            partial(self._dynamics, encoded[0].shape[-1], steps),
            self.trajectories.noise(batch, steps, samples),
        )
        kept = mean_paths(model, history, (self._joined(*encoded), states), plans, noise).movedim(-1, 2)
        arrived = self.baseline(batch)[:, :, None, :steps].repeat(1, 1, len(plans), 1)
        for k in range(steps):
            arrived[..., k:] += kept[..., 1 : 1 + steps - k, k]
        return torch.stack([arrived, kept[..., 0, :]], dim=3)

    def _joined(self, simulation: Tensor, blips: Tensor) -> Tensor:
        """The simulation's representation, and then the local blips' changes, which no treatment alters."""
        return torch.cat([simulation, self.blips.changes.head(blips)], dim=-1)

    def _dynamics(self, size: int, lags: int, noise: Tensor) -> Dynamics:
        """The simulation's, on a `_joined` representation whose first `size` columns are its own.

        It keeps [N, T, 1 + lags]: the mean outcome, and the mean local blip of the step at each lag.
        """
        inner, changes, constants = (
            self.trajectories.dynamics(noise),
            self.blips.changes,
            self.blips.constants,
        )

        def advance(states: Any, latest: History) -> tuple[Tensor, Any]:
            encoded, states = zip(
                inner.advance(states[0], latest), changes.encoder.advance(states[1], latest), strict=True
            )
            return self._joined(*encoded), states

        def keep(encoded: Tensor, treatments: Tensor, predicted: Tensor) -> Tensor:
            local = (constants + encoded[..., size:].unflatten(-1, constants.shape))[..., :lags, :]
            blips = (local * self.trajectories.transitions.terms(treatments).unsqueeze(-2)).sum(dim=-1)
            return torch.cat([predicted[..., :1], blips], dim=-1).mean(dim=2)

        return Dynamics(
            advance,
            lambda encoded, *rest: inner.predict(encoded[..., :size], *rest),
            lambda k, encoded, *rest: inner.draw(k, encoded[..., :size], *rest),
            keep,
        )
