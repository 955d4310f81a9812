"""A network's last layer by ridge regression, with the penalty that is best on validation rows."""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from ..nuisances.penalised import held_out_ridge

PENALTIES = np.logspace(-1, 4, 11)  # in rows, for columns of about unit size

# Chunks of columns [rows, columns], targets [rows, targets], and perhaps weights [rows] of mean one.
Rows = Iterable[tuple[Tensor, ...]]


def solve_on_validation(train: Rows, val: Rows) -> Tensor:
    """[columns + 1, targets]: the slopes, then the intercept, which has no penalty."""
    (fitted, width), (held_out, _) = _products(train), _products(val)
    slopes, errors = held_out_ridge(fitted, held_out, list(np.outer(PENALTIES, np.arange(width + 1) < width)))
    return torch.tensor(slopes[errors.argmin(axis=0), :, np.arange(errors.shape[1])].T).float()


def _products(chunks: Rows) -> tuple[np.ndarray, int]:
    """The cross-products of the columns, a constant and the targets, and the number of columns."""
    total = torch.zeros((), dtype=torch.float64)
    for columns, targets, *weights in chunks:
        rows = torch.cat([columns, columns.new_ones(len(columns), 1), targets], dim=1)
        total = total + ((rows.T * weights[0] if weights else rows.T) @ rows).cpu().double()
    return total.numpy(), columns.shape[1]
