"""Local blips, averaged along simulated trajectories. Shapes are those of `gformula.trajectories`."""

from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from ..backbones import History
from ..gformula.trajectories import Trajectories, mean_over
from ..nn.batches import Batch
from ..nn.sparse import SparseRegression
from ..nn.windows import by_step
from .local_blips import LocalBlips


class Rollouts(nn.Module):
    def __init__(self, trajectories: Trajectories, blips: LocalBlips, baseline: SparseRegression) -> None:
        super().__init__()
        self.trajectories, self.blips, self.baseline = trajectories, blips, baseline

    def forward(self, batch: Batch, samples: int) -> Tensor:
        """[N, T, plans, 2, K]: the outcome at each step by the local blips, and by the simulation itself.

        The batch's extra `plans` is [N, T, plans, K, treatments], so each origin may have plans of its own.
        """
        history, plans = batch.history, batch.extras["plans"]
        starts = [
            self.trajectories.transitions.encoder.start(history),
            self.blips.changes.encoder.start(history),
        ]
        groups = self.trajectories.noise(batch, plans.shape[3], samples)
        paths = torch.stack(
            [mean_over(groups, partial(self._path, history, starts, p)) for p in by_step(plans)], dim=2
        )
        paths[:, :, :, 0] += self.baseline(batch)[:, :, None, : plans.shape[3]]
        return paths

    def _path(
        self, history: History, starts: list[tuple[Tensor, Any]], plan: Tensor, noise: Tensor
    ) -> Tensor:
        """[N, T, 2, K]: the mean sum of the local blips that have arrived, and the mean simulated outcome."""
        changes, constants = self.blips.changes, self.blips.constants
        encoded, state = starts[1][0].unsqueeze(2), starts[1][1]
        path = encoded.new_zeros(*encoded.shape[:2], 2, len(plan))
        for k, (latest, outcome) in enumerate(self.trajectories.steps(history, starts[0], plan, noise)):
            if k:
                encoded, state = changes.encoder.advance(state, latest)
            local = constants + changes.head(encoded).mean(dim=2).unflatten(-1, constants.shape)
            terms = self.trajectories.transitions.terms(plan[k])
            path[:, :, 0, k:] += (local[:, :, : len(plan) - k] * terms).sum(dim=-1)
            path[:, :, 1, k] = outcome
        return path
