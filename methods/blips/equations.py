"""The moment equations of local blips: g_j(H_s) is the effect of A_s on Y_{s+j}.

Shapes: N patients, T steps, J = horizon + 1 lags, F treatments. A batch's extra `means` is q = E[A_s | H_s].
If it has the extra `features`, those take the treatments' place, and `means` is their mean.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ..nn.batches import Batch, predict
from ..nn.sparse import recent_steps
from ..nn.windows import ahead, behind, by_origin

RIDGE = 1e-4
RIDGE_STEPS = 6


def lag_mask(batch: Batch, horizon: int) -> Tensor:
    """[N, T, J]: one where steps s to s + j were all recorded."""
    return ahead(batch.mask, horizon).cumprod(dim=2)


def lagged_effects(blips: Tensor, treatments: Tensor) -> Tensor:
    """[N, T, J]: g_j(H_s) . a_s, for `blips` of [N, T, J, F] or [J, F] and `treatments` of [N, T, F]."""
    return (blips * treatments.unsqueeze(2)).sum(dim=-1)


def blipped_outcomes(blips: Tensor, batch: Batch) -> Tensor:
    """[N, T, J]: Y_{s+j} without the effects of A_{s+1} to A_{s+j}."""
    sent = lagged_effects(blips, batch._terms)
    # At [t, m]: the effect on Y_t of the treatments given m steps earlier.
    arriving = behind(sent, sent.shape[2] - 1).diagonal(dim1=2, dim2=3)
    return by_origin(batch.outcomes.unsqueeze(-1) - (arriving.cumsum(dim=-1) - arriving))


def treatment_residuals(batch: Batch) -> Tensor:
    return batch._terms - batch.extras["means"]


class ConstantFit(NamedTuple):
    """Constant blips with a ridge regression as the baseline: where the networks start."""

    blips: Tensor  # [J, F]
    slopes: Tensor  # [J, columns]
    variances: Tensor  # [J]: of what is left

    def residuals(self, data: Batch) -> Tensor:
        """[N, T, J]: what each step's own treatment has yet to explain."""

        def residuals(batch: Batch) -> Tensor:
            return blipped_outcomes(self.blips, batch) - _ridge_columns(batch) @ self.slopes.T

        return predict(residuals, data, data.mask.device)


def constant_fit(train: Batch, horizon: int) -> ConstantFit:
    """Solve the moment equations, which are right if either the regression or q is.

    The system is triangular: lag j involves only the blips of the lags up to j.
    """
    chunks, count = [chunk for _, chunk in train.chunks()], train._terms.shape[-1]
    blips, slopes, variances = torch.zeros(horizon + 1, count), [], []
    for j in range(horizon + 1):
        moments, rows = torch.zeros((), dtype=torch.float64), 0
        for chunk in chunks:
            target = blipped_outcomes(blips[: j + 1], chunk)[..., j:]
            columns = torch.cat([chunk.extras["means"], chunk._terms, _ridge_columns(chunk), target], dim=-1)
            counted = columns[lag_mask(chunk, j)[..., j] > 0].double()
            moments, rows = moments + counted.T @ counted, rows + len(counted)
        # The equation of each treatment takes its residual A - q as the instrument.
        products = moments[count:, count:] / rows
        equations = products[:-1].clone()
        equations[:count] -= moments[:count, count:] / rows
        ridge = max(RIDGE, 1 / rows) * torch.eye(len(equations))
        solution = torch.linalg.solve(equations[:, :-1] + ridge, equations[:, -1])
        blips[j], weights = solution[:count], torch.cat([-solution, solution.new_ones(1)])
        slopes.append(solution[count:])
        variances.append(weights @ products @ weights)
    return ConstantFit(blips, torch.stack(slopes).float(), torch.stack(variances).float().clamp(min=1e-6))


def _ridge_columns(batch: Batch) -> Tensor:
    static = torch.cat([batch.static, batch.static.new_ones(len(batch), 1)], dim=-1).unsqueeze(1)
    return torch.cat([recent_steps(batch, RIDGE_STEPS), static.expand(-1, batch.mask.shape[1], -1)], dim=-1)
