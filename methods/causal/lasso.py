"""A cross-validated lasso in which some columns carry no penalty."""

import warnings
from collections.abc import Iterator

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lasso_path

from ...datasets.core.panel import Array

PENALTIES = np.geomspace(1, 1e-3, 19)  # as shares of the smallest penalty that selects nothing
PATIENCE = 2
TOLERANCE = 1e-3
_TALL = 20  # with this many rows for each column, the columns' products are computed once


def cross_validated_lasso(free: Array, penalised: Array, target: Array, folds: Array) -> tuple[Array, Array]:
    """The coefficients of `free` [rows, a] and of `penalised` [rows, b]. `folds` gives each row's fold.

    Penalties are tried from the largest down until the held-out error has stopped falling. LassoCV would
    solve the whole path, whose small penalties take nearly all the time when columns outnumber rows.
    """
    whole = _Path(free, penalised, target)
    penalties = whole.largest_penalty * PENALTIES
    held_out = [folds == fold for fold in np.unique(folds)]
    paths = [_Path(free[~rows], penalised[~rows], target[~rows]).solve(penalties) for rows in held_out]
    errors: list[float] = []
    for solutions in zip(*paths, strict=True):
        gaps = [
            (target - free @ a - penalised @ b)[rows]
            for rows, (a, b) in zip(held_out, solutions, strict=True)
        ]
        errors.append(float(np.square(np.concatenate(gaps)).sum()))
        if len(errors) - np.argmin(errors) > PATIENCE:
            break
    *_, solution = whole.solve(penalties[: np.argmin(errors) + 1])
    return solution


class _Path:
    """The lasso on what the free columns leave unexplained, which is the same as not penalising them."""

    def __init__(self, free: Array, penalised: Array, target: Array) -> None:
        inverse = np.linalg.pinv(free)
        self.target_part, self.column_part = inverse @ target, inverse @ penalised
        self.target = target - free @ self.target_part
        self.columns = np.asfortranarray(penalised - free @ self.column_part)

    @property
    def largest_penalty(self) -> float:
        return float(np.abs(self.target @ self.columns).max(initial=0.0)) / len(self.target)

    def solve(self, penalties: Array) -> Iterator[tuple[Array, Array]]:
        slopes = np.zeros(self.columns.shape[1], dtype=self.columns.dtype)
        tall = len(self.columns) > _TALL * len(slopes)
        gram: dict[str, object] = (
            {"precompute": self.columns.T @ self.columns, "Xy": self.target @ self.columns} if tall else {}
        )
        for penalty in penalties:
            if penalty > 0:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", ConvergenceWarning)
                    slopes = lasso_path(
                        self.columns,
                        self.target,
                        alphas=[penalty],
                        coef_init=slopes.copy(),
                        tol=TOLERANCE,
                        check_input=False,
                        **(gram or {"precompute": False}),
                    )[1][:, 0]
            yield self.target_part - self.column_part @ slopes, slopes
