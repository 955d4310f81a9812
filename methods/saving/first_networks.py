"""The parts that only saved models of a method's first revision hold. They predict, and cannot be trained.

Each has the interface of the part that has replaced it, so the methods' own code serves both.
"""

import numpy as np
import torch
from torch import Tensor, nn

from ..backbones import Encoder
from ..gformula.residual_noise import ResidualNoise
from ..gformula.tails import Tail
from ..nn.batches import Batch
from ..nn.layers import Head, StackedLinear
from ..nn.regression import HistoryRegression


class IteratedRegression(nn.Module):
    """GT's network for one plan. Head k is the mean last outcome if the plan is followed from step k."""

    plan: Tensor
    encoder: Encoder
    from_history: StackedLinear
    from_treatments: StackedLinear
    output: StackedLinear

    def forward(self, batch: Batch) -> Tensor:
        """[patients, steps, K]."""
        encoded = self.encoder(batch.history).expand(len(self.plan), -1, -1, -1)
        hidden = self.from_history(encoded) + self.from_treatments(self.plan[:, None, None])
        return self.output(hidden.relu()).squeeze(-1).movedim(0, -1)


class PlanRegressions(nn.Module):
    """An `IteratedRegression` for each plan of the fit."""

    def __init__(self, networks: list[IteratedRegression]) -> None:
        super().__init__()
        self.networks = networks

    def outcomes(self, batch: Batch, plans: list[Tail]) -> Tensor:
        return torch.stack([self._network_for(plan)(batch)[..., 0] for plan in plans], dim=-1)

    def _network_for(self, plan: Tail) -> IteratedRegression:
        """The network whose plan is nearest, because scaling may round the two differently."""

        def distance(network: IteratedRegression) -> float:
            return float(network.plan.dist(network.plan.new_tensor(plan)))

        return min(self.networks, key=distance)


class WindowRegression(nn.Module):
    """HA's network for one horizon."""

    encoder: Encoder
    head: Head

    def outcomes(self, encoded: Tensor, window: Tensor) -> Tensor:
        return self.head(encoded, window.flatten(-2))


class ContrastRegression(HistoryRegression):
    """The DR-learner's last regression for one horizon."""


class OneHorizonContrasts(nn.Module):
    """Gives a `ContrastRegression` the axis of horizons that the DR-learner expects."""

    def __init__(self, regression: nn.Module, horizon: int) -> None:
        super().__init__()
        self.regression = regression
        self.horizon = horizon

    def forward(self, batch: Batch) -> Tensor:
        return self.regression(batch).unsqueeze(2).expand(-1, -1, self.horizon + 1, -1)


class IndependentNoise(ResidualNoise):
    """G-Net's draws, which are not spread over the samples."""

    residuals: Tensor

    def _draw(self, step: int, size: tuple[int, int, int]) -> tuple[Tensor, Tensor]:
        rows, others = np.random.default_rng([self.seed, step]).spawn(2)
        residuals = self.residuals[torch.from_numpy(rows.integers(len(self.residuals), size=size[:2]))]
        return residuals, torch.from_numpy(others.logistic(size=size))
