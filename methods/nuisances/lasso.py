"""A cross-validated lasso in which some columns carry no penalty."""

import warnings
from collections.abc import Iterator

import numpy as np
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lasso_path

from ...datasets.core.panel import Array

PENALTIES = np.geomspace(1, 1e-3, 19)  # as shares of the smallest penalty that selects nothing
PATIENCE = 2  # The search stops after this many penalties without a lower held-out error.
TOLERANCE = 1e-3
_TALL = 20  # with this many rows for each column, the columns' products are computed once


def cross_validated_lasso(free: Array, penalised: Array, target: Array, folds: Array) -> tuple[Array, Array]:
    """The coefficients of `free` [rows, a] and of `penalised` [rows, b]. `folds` gives each row's fold.

    Penalties are tried from the largest down until the held-out error has stopped falling. LassoCV would
    solve the whole path, whose small penalties take nearly all the time when columns outnumber rows.
    """
    whole = LassoPath(free, penalised, target)
    penalties = whole.largest_penalty * PENALTIES
    held_out = [folds == fold for fold in np.unique(folds)]
    paths = [LassoPath(free[~rows], penalised[~rows], target[~rows]).solve(penalties) for rows in held_out]
    errors: list[float] = []
    for solutions in zip(*paths, strict=True):
        residuals = [
            (target - free @ free_slopes - penalised @ slopes)[rows]
            for rows, (free_slopes, slopes) in zip(held_out, solutions, strict=True)
        ]
        errors.append(float(np.square(np.concatenate(residuals)).sum()))
        if len(errors) - np.argmin(errors) > PATIENCE:
            break
    *_, solution = whole.solve(penalties[: np.argmin(errors) + 1])
    return solution


class LassoPath:
    """The lasso on what the free columns leave unexplained, which is the same as not penalising them."""

    def __init__(self, free: Array, penalised: Array, target: Array) -> None:
        inverse = np.linalg.pinv(free)
        self.target_part = inverse @ target
        self.column_part = inverse @ penalised
        self.target = target - free @ self.target_part
        self.columns = np.asfortranarray(penalised - free @ self.column_part)

    @property
    def largest_penalty(self) -> float:
        return float(self._pull(self.target).max(initial=0.0))

    def solve(self, penalties: Array) -> Iterator[tuple[Array, Array]]:
        """For each penalty in turn: the coefficients of the free columns, and those of the penalised ones."""
        slopes = np.zeros(self.columns.shape[1], dtype=self.columns.dtype)
        tall = len(self.columns) > _TALL * len(slopes)
        gram = {"precompute": self.columns.T @ self.columns, "Xy": self.target @ self.columns} if tall else {}
        pull = self._pull(self.target)
        for penalty in penalties:
            if penalty > 0 and tall:
                slopes = _descend(self.columns, self.target, penalty, slopes, **gram)
            elif penalty > 0:
                slopes, pull = self._on_few_columns(penalty, slopes.copy(), pull)
            yield self.target_part - self.column_part @ slopes, slopes

    def _pull(self, residual: Array) -> Array:
        """For each column, the penalty below which its slope would leave zero."""
        return np.abs(residual @ self.columns) / len(residual)

    def _on_few_columns(self, penalty: float, slopes: Array, pull: Array) -> tuple[Array, Array]:
        """Solve on the columns that are in use or pull harder than the penalty, until no other one does.

        That is the solution on all columns, of which a long history has thousands and the lasso keeps a few.
        """
        working = (slopes != 0) | (pull > penalty)
        while working.any():
            columns = np.asfortranarray(self.columns[:, working])
            slopes[working] = _descend(columns, self.target, penalty, slopes[working], precompute=False)
            pull = self._pull(self.target - columns @ slopes[working])
            if not (pull[~working] > penalty).any():
                break
            working |= pull > penalty
        return slopes, pull


def _descend(columns: Array, target: Array, penalty: float, start: Array, **options: object) -> Array:
    # On a few columns, scikit-learn's checks of its arguments take longer than the descent.
    with warnings.catch_warnings(), config_context(skip_parameter_validation=True):
        warnings.simplefilter("ignore", ConvergenceWarning)
        _, slopes, _ = lasso_path(
            columns,
            target,
            alphas=[penalty],
            coef_init=start.copy(),
            tol=TOLERANCE,
            check_input=False,
            **options,
        )
    return slopes[:, 0]
