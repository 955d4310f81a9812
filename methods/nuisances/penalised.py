"""Ridge and logistic regressions whose penalties are chosen by cross-validation over patients.

scikit-learn's take one penalty for all columns, and its logistic regression takes no target between 0 and 1.
Here a column's penalty depends on its group and its age, and each fold's cross-products are computed once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, lstsq
from scipy.special import expit

from ...datasets.core.panel import Array

# The groups of columns: those that are hardly penalised, main effects, and products.
FREE, MAIN, PRODUCT = range(3)
FREE_PENALTY = 1e-3
MAX_PENALTY = 1e9
FOLDS = 3
WIDE = 1500  # with more columns, fewer penalties are tried
MAX_NEWTON_STEPS = 40
TOLERANCE = 1e-3
PATIENCE = 2  # The logistic regression stops after this many penalties without a lower held-out loss.


class RidgePenalty(NamedTuple):
    """The penalties of standardised columns, which are added to a sum of losses over the rows.

    A column's penalty is multiplied by `decay` for each step of its age.
    """

    main: float
    product: float
    decay: float


RIDGE_PENALTIES = tuple(
    RidgePenalty(main, product, decay)
    for main in (100.0, 3.0, 0.1)
    for product in (1e6, 3e3, 100.0, 3.0)
    for decay in (10.0, 1.0)
    if product >= 30 * main  # so that a product cannot stand in for a column that it repeats
)
# From the strongest down, so that each fit starts from the one before.
LOGISTIC_PENALTIES = (
    RidgePenalty(300, 1e6, 30),
    RidgePenalty(20, 1e5, 30),
    RidgePenalty(2, 1e4, 30),
    RidgePenalty(1, 300, 10),
    RidgePenalty(0.3, 30, 5),
    RidgePenalty(0.1, 3, 3),
    RidgePenalty(0.01, 0.3, 2),
)


@dataclass(frozen=True, eq=False)
class Columns:
    """Each column's group, and its age in steps. Together they decide its penalty."""

    groups: Array
    ages: Array

    @classmethod
    def of(cls, group: int, count: int, age: int = 0) -> "Columns":
        return cls(np.full(count, group), np.full(count, age))

    def __add__(self, other: "Columns") -> "Columns":
        return Columns(np.append(self.groups, other.groups), np.append(self.ages, other.ages))

    def penalties(self, penalty: RidgePenalty) -> Array:
        sizes = np.array([FREE_PENALTY, penalty.main, penalty.product])[self.groups]
        return np.minimum(sizes * float(penalty.decay) ** np.minimum(self.ages, 12), MAX_PENALTY)


def solve(gram: Array, penalties: Array, right: Array) -> Array:
    """The solution x of (gram + diag(penalties)) x = right."""
    system = gram.copy()
    system.flat[:: len(gram) + 1] += penalties
    try:
        factor = cho_factor(system.T, overwrite_a=True, check_finite=False)
        return cho_solve(factor, right, check_finite=False)
    except LinAlgError:  # Rounding can cause this, where columns repeat each other in very many rows.
        solution, *_ = lstsq(gram + np.diag(penalties), right)
        return solution


def fold_products(rows: Array, folds: Array, count: int) -> Array:
    """[folds, columns, columns]: each fold's cross-products."""
    parts = (rows[folds == fold] for fold in range(count))
    return np.stack([part.T @ part for part in parts])


def ridge_errors(products: Array, columns: Columns) -> tuple[Sequence[RidgePenalty], Array]:
    """The penalties, and the held-out squared error of each for each target, [penalties, targets].

    `products` are the `fold_products` of the columns and then the targets.
    """
    total = products.sum(axis=0)
    tried = RIDGE_PENALTIES if len(columns.groups) <= WIDE else RIDGE_PENALTIES[::7]
    penalties = [columns.penalties(penalty) for penalty in tried]
    errors = [held_out_ridge(total - fold, fold, penalties).errors for fold in products]
    return tried, np.sum(errors, axis=0)


class RidgePath(NamedTuple):
    slopes: Array  # [penalties, columns, targets]
    errors: Array  # [penalties, targets]: the held-out squared error


def held_out_ridge(fitted: Array, held_out: Array, penalties: Sequence[Array]) -> RidgePath:
    """A ridge regression on the `fitted` rows for each of the `penalties`, and its error on the others.

    Both sets of rows are given by the cross-products of their columns and then their targets.
    """
    width = len(penalties[0])
    slopes = np.array([solve(fitted[:width, :width], one, fitted[:width, width:]) for one in penalties])
    gram = np.ascontiguousarray(held_out[:width, :width])
    cross = held_out[:width, width:]
    squared_targets = np.diag(held_out)[width:]
    errors = squared_targets + (slopes * (gram @ slopes - 2 * cross)).sum(axis=1)
    return RidgePath(slopes, errors)


def ridge_from_products(products: Array, columns: Columns, scale: float = 1.0) -> Array:
    """[columns, targets]: the slopes. Each target has its own best penalty, multiplied by `scale`."""
    width = len(columns.groups)
    total = products.sum(axis=0)
    tried, errors = ridge_errors(products, columns)
    best = errors.argmin(axis=0)
    slopes = np.zeros((width, errors.shape[1]))
    for i in np.unique(best):
        right = total[:width, width:][:, best == i]
        slopes[:, best == i] = solve(total[:width, :width], scale * columns.penalties(tried[i]), right)
    return slopes


def ridge(
    rows: Array,
    target: Array,
    columns: Columns,
    folds: Array,
    weights: Array | None = None,
    scale: float = 1.0,
) -> Array:
    """[columns]: the slopes at the best penalty times `scale`. `folds` gives each row's fold."""
    joined = np.column_stack([rows, target])
    if weights is not None:
        joined *= np.sqrt(weights)[:, None]
    return ridge_from_products(fold_products(joined, folds, folds.max() + 1), columns, scale)[:, 0]


def log_loss(index: Array, target: Array) -> Array:
    """[rows]: the negative log likelihood of the `target`, where `index` is the log odds."""
    return np.logaddexp(0.0, index) - target * index


def curvature(rows: Array, index: Array, weights: Array | float = 1.0) -> Array:
    """The second derivative of the summed log loss."""
    scaled = rows * np.sqrt(weights * expit(index) * expit(-index))[:, None]
    return scaled.T @ scaled


def logistic_at(
    rows: Array, target: Array, penalties: Array, start: Array | None = None, weights: Array | float = 1.0
) -> Array:
    """[columns]: the slopes at these `penalties`, by Newton's method. The target may lie from 0 to 1."""

    def loss(slopes: Array, index: Array) -> float:
        return float((weights * log_loss(index, target)).sum() + penalties @ slopes**2 / 2)

    slopes = np.zeros(rows.shape[1]) if start is None else start
    index = rows @ slopes
    for _ in range(MAX_NEWTON_STEPS):
        gradient = rows.T @ (weights * (target - expit(index))) - penalties * slopes
        step = solve(curvature(rows, index, weights), penalties, gradient)
        before = loss(slopes, index)
        change = rows @ step
        size = 1.0
        while loss(slopes + size * step, index + size * change) > before and size > 1e-6:
            size /= 2
        slopes = slopes + size * step
        index = index + size * change
        # Newton's method converges quadratically, so the error that remains is about the square of this.
        if gradient @ step < TOLERANCE**0.5:
            break
    return slopes


class Logistic(NamedTuple):
    slopes: Array
    penalties: Array


def logistic(
    rows: Array,
    target: Array,
    columns: Columns,
    folds: Array,
    weights: Array | None = None,
    scale: float = 1.0,
) -> Logistic:
    """A logistic regression at the penalty with the least held-out loss, times `scale`."""
    weights = np.ones(len(rows)) if weights is None else weights
    fits = []
    losses = []
    for fit in _logistic_path(rows, target, columns, weights):
        fits.append(fit)
        losses.append(_held_out_loss(rows, target, weights, folds, fit))
        if len(losses) - np.argmin(losses) > PATIENCE:
            break
    slopes, penalties = fits[np.argmin(losses)]
    if scale != 1:
        slopes = logistic_at(rows, target, scale * penalties, slopes, weights)
    return Logistic(slopes, scale * penalties)


def _logistic_path(rows: Array, target: Array, columns: Columns, weights: Array) -> Iterator[Logistic]:
    slopes = None
    for penalties in map(columns.penalties, LOGISTIC_PENALTIES):
        slopes = logistic_at(rows, target, penalties, slopes, weights)
        yield Logistic(slopes, penalties)


def _held_out_loss(rows: Array, target: Array, weights: Array, folds: Array, fit: Logistic) -> float:
    """One Newton step from the fit to all rows stands in for each fit without a fold."""
    index = rows @ fit.slopes
    parts = [folds == fold for fold in np.unique(folds)]
    curvatures = [curvature(rows[part], index[part], weights[part]) for part in parts]
    total = np.sum(curvatures, axis=0)
    loss = 0.0
    for part, own in zip(parts, curvatures, strict=True):
        held_out = rows[part]
        gradient = held_out.T @ (weights[part] * (target[part] - expit(index[part])))
        moved = index[part] - held_out @ solve(total - own, fit.penalties, gradient)
        loss += float(weights[part] @ log_loss(moved, target[part]))
    return loss


@dataclass(frozen=True, eq=False)
class Folded:
    """The inputs of regressions that each leave a fold out. Several targets share their cross-products."""

    rows: Array  # [rows, columns]
    folds: Array  # [rows]
    weights: Array  # [rows]
    count: int  # of the folds

    @cached_property
    def grams(self) -> Array:
        return fold_products(self.rows * np.sqrt(self.weights)[:, None], self.folds, self.count)

    @cached_property
    def is_in_fold(self) -> Array:
        """[folds, rows]"""
        return np.asarray(self.folds == np.arange(self.count)[:, None])

    def held_out(self, targets: Array) -> Array:
        """[folds, rows, targets] -> [rows, targets]: each row's, in the fit that leaves its own fold out."""
        return targets[self.folds, np.arange(len(self.rows))]

    def cross_products(self, targets: Array, counted: Array) -> Array:
        """[folds, columns, targets], for each fold over the rows that are `counted` [folds, rows]."""
        weighted = np.hstack(list(targets * (self.weights * counted)[..., None]))
        return np.stack(np.hsplit(self.rows.T @ weighted, self.count))


class FoldFits(NamedTuple):
    slopes: Array  # [folds, columns, targets]
    penalties: Array
    gram: Array = np.zeros((0, 0))  # for a ridge regression, the weighted cross-products of all rows


def held_out_index(slopes: Array, rows: Array, folds: Array) -> Array:
    """[rows]: each row's linear index, from the `slopes` [folds, columns, 1] that left its fold out."""
    return np.asarray((slopes[..., 0] @ rows.T)[folds, np.arange(len(rows))])


def fit_without_each_fold(data: Folded, targets: Array, columns: Columns, *, binary: bool) -> FoldFits:
    """A logistic or ridge regression without each fold. One penalty serves all folds and targets.

    `targets` [folds, rows, targets] holds those of the fit that leaves each fold out.
    """
    if binary:
        return _logistic_without_each_fold(data, targets, columns)
    return _ridge_without_each_fold(data, targets, columns)


def _logistic_without_each_fold(data: Folded, targets: Array, columns: Columns) -> FoldFits:
    rows, folds, weights = data.rows, data.folds, data.weights
    whole = logistic(rows, data.held_out(targets).mean(axis=1), columns, folds, weights)
    slopes = np.zeros((len(targets), rows.shape[1], targets.shape[2]))
    for fold in range(len(targets)):
        others = folds != fold
        other_rows = rows[others]
        for i, target in enumerate(targets[fold, others].T):
            start = slopes[fold - 1, :, i] if fold > 0 else whole.slopes
            slopes[fold, :, i] = logistic_at(other_rows, target, whole.penalties, start, weights[others])
    return FoldFits(slopes, whole.penalties)


def _ridge_without_each_fold(data: Folded, targets: Array, columns: Columns) -> FoldFits:
    cross = data.cross_products(targets, data.is_in_fold)
    target_products = fold_products(
        data.held_out(targets) * np.sqrt(data.weights)[:, None], data.folds, data.count
    )
    products = np.block([[data.grams, cross], [cross.swapaxes(1, 2), target_products]])
    tried, errors = ridge_errors(products, columns)
    penalties = columns.penalties(tried[errors.sum(axis=1).argmin()])
    gram = data.grams.sum(axis=0)
    rights = data.cross_products(targets, ~data.is_in_fold)
    slopes = [solve(gram - own, penalties, right) for own, right in zip(data.grams, rights, strict=True)]
    return FoldFits(np.stack(slopes), penalties, gram)
