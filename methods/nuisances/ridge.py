"""Ridge regression from sums over chunks of rows, with its penalty chosen on validation rows."""

from collections.abc import Iterable

import torch
from torch import Tensor

PENALTIES = torch.logspace(-1, 4, 11, dtype=torch.float64)  # in rows, for columns of about unit size

# Columns [rows, columns], targets [rows] or [rows, targets], and perhaps weights [rows] of mean one.
Rows = Iterable[tuple[Tensor, ...]]


def solve_on_validation(train: Rows, val: Rows) -> Tensor:
    """[columns + 1] or [columns + 1, targets]: the slopes, then the intercept, which has no penalty."""
    (gram, cross), (val_gram, val_cross) = _moments(train), _moments(val)
    shape, means = cross.shape, gram[-1, :-1] / gram[-1, -1]
    cross, val_cross = cross.reshape(len(gram), -1), val_cross.reshape(len(gram), -1)
    values, vectors = torch.linalg.eigh(gram[:-1, :-1] - means.outer(gram[-1, :-1]))
    rotated = vectors.T @ (cross[:-1] - means.outer(cross[-1]))
    slopes = vectors @ (rotated / (values.clamp(min=0) + PENALTIES[:, None])[..., None])
    solutions = torch.cat([slopes, (cross[-1] / gram[-1, -1] - means @ slopes).unsqueeze(1)], dim=1)
    best = (solutions * (val_gram @ solutions - 2 * val_cross)).sum(dim=1).argmin(dim=0)
    return solutions[best, :, torch.arange(len(best))].T.reshape(shape).float()


def _moments(chunks: Rows) -> tuple[Tensor, Tensor]:
    gram = cross = torch.zeros((), dtype=torch.float64)
    for columns, targets, *weights in chunks:
        columns = torch.cat([columns, columns.new_ones(len(columns), 1)], dim=1)
        weighted = columns.T * weights[0] if weights else columns.T
        gram, cross = gram + (weighted @ columns).cpu().double(), cross + (weighted @ targets).cpu().double()
    return gram, cross
