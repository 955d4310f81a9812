"""The moment equations of local blips: g_j(H_s) is the effect of A_s on Y_{s+j}.

Shapes: N patients, T steps, J = horizon + 1 lags, F treatments. A batch's extra `means` is q = E[A_s | H_s].
If it has the extra `features`, those take the treatments' place, and `means` is their mean.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ..nn.batches import Batch
from ..nn.sparse import recent_steps
from ..nn.windows import ahead, behind, by_origin

RIDGE = 1e-4  # The ridge penalty is one over the number of rows, and at least this.
RIDGE_STEPS = 6  # The ridge regression reads this many of the latest steps.


def lag_mask(batch: Batch, horizon: int) -> Tensor:
    """[N, T, J]: one where steps s to s + j were all recorded."""
    return ahead(batch.mask, horizon).cumprod(dim=2)


def lagged_effects(blips: Tensor, treatments: Tensor) -> Tensor:
    """[N, T, J]: g_j(H_s) . a_s, for `blips` of [N, T, J, F] or [J, F] and `treatments` of [N, T, F]."""
    return (blips * treatments.unsqueeze(2)).sum(dim=-1)


def blipped_outcomes(blips: Tensor, batch: Batch) -> Tensor:
    """[N, T, J]: Y_{s+j} without the effects of A_{s+1} to A_{s+j}."""
    effects = lagged_effects(blips, batch.terms)
    # At [t, m], this is the effect on Y_t of the treatments given m steps earlier.
    by_outcome = behind(effects, effects.shape[2] - 1).diagonal(dim1=2, dim2=3)
    later_effects = by_outcome.cumsum(dim=-1) - by_outcome
    return by_origin(batch.outcomes.unsqueeze(-1) - later_effects)


def treatment_residuals(batch: Batch) -> Tensor:
    """[N, T, F]: A_s - q."""
    return batch.terms - batch.extras["means"]


class ConstantFit(NamedTuple):
    """Constant blips, with a ridge regression as the baseline. The networks start from this fit."""

    blips: Tensor  # [J, F]
    slopes: Tensor  # [J, columns]: the ridge regression's, with the intercept last
    variances: Tensor  # [J]: the mean squared residual at each lag


def constant_fit(train: Batch, horizon: int) -> ConstantFit:
    """Solve the moment equations for constant blips. They are right if either the regression or q is.

    The system is triangular: lag j involves only the blips of the lags up to j.
    """
    chunks = [chunk for _, chunk in train.chunks()]
    features = train.terms.shape[-1]
    blips = torch.zeros(horizon + 1, features)
    slopes = []
    variances = []
    for j in range(horizon + 1):
        moments, rows = _lag_moments(chunks, blips[: j + 1])
        solution, variance = _solve_moments(moments, rows, features)
        blips[j] = solution[:features]
        slopes.append(solution[features:])
        variances.append(variance)
    return ConstantFit(blips, torch.stack(slopes).float(), torch.stack(variances).float().clamp(min=1e-6))


def _lag_moments(chunks: list[Batch], blips: Tensor) -> tuple[Tensor, int]:
    """The cross-products of q, A, the ridge columns and the blipped outcome, and their number of rows.

    `blips` is [j + 1, F], and the blipped outcome is that of lag j.
    """
    j = len(blips) - 1
    moments = torch.zeros((), dtype=torch.float64)
    rows = 0
    for chunk in chunks:
        target = blipped_outcomes(blips, chunk)[..., j:]
        columns = torch.cat([chunk.extras["means"], chunk.terms, _ridge_columns(chunk), target], dim=-1)
        counted = columns[lag_mask(chunk, j)[..., j] > 0].double()
        moments = moments + counted.T @ counted
        rows += len(counted)
    return moments, rows


def _solve_moments(moments: Tensor, rows: int, features: int) -> tuple[Tensor, Tensor]:
    """One lag's blips and then its slopes, [F + columns], and the mean squared residual that they leave."""
    products = moments[features:, features:] / rows
    equations = products[:-1].clone()
    # The equation of each treatment takes its residual A - q as the instrument.
    equations[:features] -= moments[:features, features:] / rows
    ridge = max(RIDGE, 1 / rows) * torch.eye(len(equations))
    solution = torch.linalg.solve(equations[:, :-1] + ridge, equations[:, -1])
    residual_weights = torch.cat([-solution, solution.new_ones(1)])
    return solution, residual_weights @ products @ residual_weights


def _ridge_columns(batch: Batch) -> Tensor:
    """[N, T, columns]: the latest steps, the static features and a constant."""
    static = torch.cat([batch.static, batch.static.new_ones(len(batch), 1)], dim=-1).unsqueeze(1)
    return torch.cat([recent_steps(batch, RIDGE_STEPS), static.expand(-1, batch.mask.shape[1], -1)], dim=-1)
