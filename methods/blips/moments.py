"""The DeepBlip paper's L2-moment equations.

Shapes: N patients, T origins, K = horizon + 1 steps, F treatment features.
"""

from typing import NamedTuple

import torch
from torch import Tensor


class Residuals(NamedTuple):
    """The paper's residuals of the outcome and of the treatments: what H_{t+k} does not predict."""

    outcome: Tensor  # [N, T, K]: Y_{t+tau} - E[Y_{t+tau} | H_{t+k}]
    own: Tensor  # [N, T, K, F]: A_{t+k} - E[A_{t+k} | H_{t+k}]
    later: Tensor  # [N, T, K, K, F]: at [k, j], A_{t+j} - E[A_{t+j} | H_{t+k}] for j > k, and else zero


def blipped_down(residuals: Residuals, later_blips: Tensor) -> Tensor:
    """[N, T, K]: each step's outcome residual without the effect of the treatments after that step."""
    later = residuals.later.flatten(-2) @ later_blips.flatten(-2).unsqueeze(-1)
    return residuals.outcome - later.squeeze(-1)


def moment_error(residuals: Residuals, blips: Tensor, later_blips: Tensor) -> Tensor:
    """[N, T, K]: at the true blips, this is uncorrelated with the step's own treatment residual."""
    return blipped_down(residuals, later_blips) - (blips * residuals.own).sum(dim=-1)


def moment_loss(residuals: Residuals, blips: Tensor, later_blips: Tensor) -> Tensor:
    """[N, T]: the paper's adapted L2-moment loss, as a mean over k. Blips are [N, T, K, F] or [K, F]."""
    return moment_error(residuals, blips, later_blips).square().mean(dim=-1)


class StepProblem(NamedTuple):
    """One step's least-squares problem: target ~ blip . own."""

    target: Tensor  # [...]
    own: Tensor  # [..., F]


def step_problem(residuals: Residuals, later_blips: Tensor, k: int) -> StepProblem:
    """Step k of the paper's sequential L2-moment minimisation, given the later blips. Any axes may lead."""
    later = (residuals.later[..., k, :, :] * later_blips).sum(dim=(-2, -1))
    return StepProblem(residuals.outcome[..., k] - later, residuals.own[..., k, :])


def constant_blips(residuals: Residuals, mask: Tensor) -> Tensor:
    """[K, F]: the blips that solve the moment equations if they are the same for every history.

    The system is triangular: step k involves only the blips from k on.
    """
    steps, features = residuals.own.shape[-2:]
    blips = residuals.own.new_zeros(steps, features, dtype=torch.float64)
    counted = mask > 0
    for k in reversed(range(steps)):
        problem = step_problem(residuals, blips, k)
        target = problem.target[counted].double()
        own = problem.own[counted].double()
        blips[k] = torch.linalg.pinv(own.T @ own, hermitian=True) @ (own.T @ target)
    return blips.to(residuals.own.dtype)
