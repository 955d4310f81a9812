"""The errors that G-Net adds to each simulated step."""

from dataclasses import dataclass

import torch
from torch import Tensor

from .residual_law import ResidualLaw, residual_rows
from .trajectory_sampler import spread_draws


@dataclass(frozen=True, eq=False)
class ResidualNoise:
    """Residuals of held-out patients for the continuous variables, and logistic draws for the binary ones.

    They depend on the step and the origin alone, so every plan and every batch gets the same draws.
    """

    # [rows, V], or their distribution. A whole row is drawn at a time, which keeps the errors correlated.
    residuals: Tensor | ResidualLaw
    binary: Tensor  # [V]
    seed: int

    def __call__(self, horizon: int, origins: int, samples: int) -> Tensor:
        """[horizon, origins, samples, V]."""
        noise = torch.zeros(horizon, origins, samples, len(self.binary))
        for step in range(horizon):
            residuals, logistic = self._draw(step, (origins, samples, int(self.binary.sum())))
            noise[step] = residuals
            noise[step][..., self.binary] = logistic.float()
        return noise

    def _draw(self, step: int, size: tuple[int, int, int]) -> tuple[Tensor, Tensor]:
        """Rows of the residuals, and logistic draws of `size` [origins, samples, binary variables]."""
        rows = residual_rows(self.residuals)
        centred, uniforms = spread_draws(rows, size, [self.seed, step])
        return centred + rows.mean(dim=0), uniforms.logit(eps=1e-9)
