"""The moment equations of local blips: g_j(H_s) is the effect of A_s on Y_{s+j}.

Shapes: N patients, T steps, J = horizon + 1 lags, F treatments. A batch's extra `means` is q = E[A_s | H_s].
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
    sent = lagged_effects(blips, batch.treatments)
    # At [t, m]: the effect on Y_t of the treatments given m steps earlier.
    arriving = behind(sent, sent.shape[2] - 1).diagonal(dim1=2, dim2=3)
    return by_origin(batch.outcomes.unsqueeze(-1) - (arriving.cumsum(dim=-1) - arriving))


def treatment_residuals(batch: Batch) -> Tensor:
    return batch.treatments - batch.extras["means"]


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
    """The system is triangular: lag j involves only the blips of the lags up to j."""
    treatments, chunks = train.shape.treatments, [chunk for _, chunk in train.chunks()]
    blips, slopes, variances = torch.zeros(horizon + 1, treatments), [], []
    for j in range(horizon + 1):
        moments, count = torch.zeros((), dtype=torch.float64), 0
        for chunk in chunks:
            target = blipped_outcomes(blips[: j + 1], chunk)[..., j:]
            columns = torch.cat([treatment_residuals(chunk), _ridge_columns(chunk), target], dim=-1)
            rows = columns[lag_mask(chunk, j)[..., j] > 0].double()
            moments, count = moments + rows.T @ rows, count + len(rows)
        gram, cross = moments[:-1, :-1] / count, moments[:-1, -1] / count
        solution = torch.linalg.solve(gram + RIDGE * torch.eye(len(gram)), cross)
        blips[j] = solution[:treatments]
        slopes.append(solution[treatments:])
        variances.append(moments[-1, -1] / count - solution @ cross)
    return ConstantFit(blips, torch.stack(slopes).float(), torch.stack(variances).float().clamp(min=1e-6))


def _ridge_columns(batch: Batch) -> Tensor:
    static = torch.cat([batch.static, batch.static.new_ones(len(batch), 1)], dim=-1).unsqueeze(1)
    return torch.cat([recent_steps(batch, RIDGE_STEPS), static.expand(-1, batch.mask.shape[1], -1)], dim=-1)
