"""A network's last layer by ridge regression, with the penalty that is best on validation rows."""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from ..nuisances.penalised import held_out_ridge

PENALTIES = np.logspace(-1, 4, 11)  # They are added to a sum over the rows, of columns of about unit size.

# Chunks of columns [rows, columns], targets [rows, targets], and perhaps weights [rows] of mean one.
Rows = Iterable[tuple[Tensor, ...]]


def solve_on_validation(train: Rows, val: Rows) -> Tensor:
    """[columns + 1, targets]: the slopes, then the intercept, which has no penalty."""
    fitted, width = _products(train)
    held_out, _ = _products(val)
    is_slope = np.arange(width + 1) < width
    slopes, errors = held_out_ridge(fitted, held_out, [penalty * is_slope for penalty in PENALTIES])
    best = errors.argmin(axis=0)  # Each target has its own best penalty.
    targets = np.arange(len(best))
    return torch.tensor(slopes[best, :, targets].T).float()


def _products(chunks: Rows) -> tuple[np.ndarray, int]:
    """The cross-products of the columns, a constant and the targets, and the number of columns."""
    total = torch.zeros((), dtype=torch.float64)
    for columns, targets, *weights in chunks:
        rows = torch.cat([columns, columns.new_ones(len(columns), 1), targets], dim=1)
        weighted = rows.T * weights[0] if weights else rows.T
        total = total + (weighted @ rows).cpu().double()
    return total.numpy(), columns.shape[1]
