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
    """Simulates trajectories, and runs the encoder of the local blips along them.

    The simulation carries a joined representation: that of the transition model, followed by the local
    blips' changes from their constants. The step's own treatments do not alter those changes.
    """

    def __init__(
        self, trajectories: TrajectorySampler, blips: LocalBlips, baseline: SparseRegression
    ) -> None:
        super().__init__()
        self.trajectories = trajectories
        self.blips = blips
        self.baseline = baseline

    def forward(self, batch: Batch, plans: Plans, samples: int) -> Tensor:
        """[N, T, plans, 2, K]: the outcome at each step by the local blips, and by the simulation itself."""
        history = batch.history
        steps = len(plans[0])
        simulation, simulation_state = self.trajectories.transitions.encoder.start(history)
        blips, blip_state = self.blips.changes.encoder.start(history)
        start = self._joined(simulation, blips), (simulation_state, blip_state)
        model = partial(self._dynamics, simulation.shape[-1], steps)
        noise = self.trajectories.noise(batch, steps, samples)
        kept = mean_paths(model, history, start, plans, noise).movedim(-1, 2)
        by_simulation = kept[..., 0, :]
        effects = kept[..., 1:, :]
        untreated = self.baseline(batch)[..., :steps]
        return torch.stack([_outcomes_from_effects(untreated, effects), by_simulation], dim=3)

    def _joined(self, simulation: Tensor, blips: Tensor) -> Tensor:
        """The joined representation, from the outputs of the two encoders."""
        return torch.cat([simulation, self.blips.changes.head(blips)], dim=-1)

    def _dynamics(self, width: int, lags: int, noise: Tensor) -> Dynamics:
        """The transition model's dynamics. It reads the first `width` columns of the joined representation.

        Each step keeps [N, T, 1 + lags]: the mean outcome, and the mean effect of its treatments at each lag.
        """
        inner = self.trajectories.dynamics(noise)
        constants = self.blips.constants

        def advance(states: Any, latest: History) -> tuple[Tensor, Any]:
            simulation_state, blip_state = states
            simulation, simulation_state = inner.advance(simulation_state, latest)
            blips, blip_state = self.blips.changes.encoder.advance(blip_state, latest)
            return self._joined(simulation, blips), (simulation_state, blip_state)

        def predict(encoded: Tensor, treatments: Tensor, latest: History) -> Tensor:
            return inner.predict(encoded[..., :width], treatments, latest)

        def draw(k: int, encoded: Tensor, treatments: Tensor, predicted: Tensor) -> tuple[Tensor, Tensor]:
            return inner.draw(k, encoded[..., :width], treatments, predicted)

        def keep(encoded: Tensor, treatments: Tensor, predicted: Tensor) -> Tensor:
            changes = encoded[..., width:].unflatten(-1, constants.shape)
            blips = (constants + changes)[..., :lags, :]
            terms = self.trajectories.transitions.terms(treatments)
            effects = (blips * terms.unsqueeze(-2)).sum(dim=-1)
            return torch.cat([predicted[..., :1], effects], dim=-1).mean(dim=2)

        return Dynamics(advance=advance, predict=predict, draw=draw, keep=keep)


class Simulations(nn.Module):
    """Stands for `Rollouts` where there are no local blips. Both its estimates are the simulation's."""

    def __init__(self, trajectories: TrajectorySampler) -> None:
        super().__init__()
        self.trajectories = trajectories

    def forward(self, batch: Batch, plans: Plans, samples: int) -> Tensor:
        paths = self.trajectories(batch, plans, samples).movedim(-1, 2)
        return torch.stack([paths, paths], dim=3)


def _outcomes_from_effects(untreated: Tensor, effects: Tensor) -> Tensor:
    """[N, T, plans, K]: each step's untreated outcome [N, T, K], plus the effects of the treatments so far.

    `effects` is [N, T, plans, K, K]. At [j, k] it holds the effect of step k's treatments j steps later.
    """
    steps = untreated.shape[-1]
    outcomes = untreated.unsqueeze(2).repeat(1, 1, effects.shape[2], 1)
    for k in range(steps):
        outcomes[..., k:] += effects[..., : steps - k, k]
    return outcomes
