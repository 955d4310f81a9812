"""What a flexible learner finds in the residuals of a linear one, if cross-validation says that it is real.

The learner is a ridge regression on all squares and products, for smooth curves, followed by boosted trees,
for thresholds and the rest. Every prediction comes from fits without the row's fold.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.preprocessing import PolynomialFeatures
from threadpoolctl import threadpool_limits

from ...datasets.core.panel import Array
from ..nuisances.penalised import FREE, MAIN, PRODUCT, Columns, Folded, fit_without_each_fold, held_out_index

MAX_MULTIPLIED = 24  # At most this many inputs are squared and multiplied with each other.
MAX_TREE_INPUTS = 40
MAX_TREE_ROWS = 30_000
MIN_ROWS = 200
CLIP = 4.0  # Inputs are clipped at this many standard deviations, so that no outlier's square decides a fit.
EVIDENCE = 2.0  # The held-out squared error must fall by this many standard errors.


class FlexibleRows(NamedTuple):
    values: Array  # [rows, inputs], standardised
    folds: Array
    patients: Array
    weights: Array


def nonlinear_part(rows: FlexibleRows, known: Array, residuals: Array, seed: int) -> Array | None:
    """[rows]: the part of the `residuals` that the values predict. Only the `known` rows have residuals.

    It is None if the linear learner that left those residuals predicts held-out patients as well.
    """
    if len(residuals) < MIN_ROWS or len(np.unique(rows.folds[known])) < 2:
        return None
    found = np.zeros(len(known))
    for learner in (_products, partial(_trees, seed=seed)):
        added = learner(rows, known, residuals)
        if added is not None and _improves(rows, known, residuals, added[known], evidence=EVIDENCE):
            found = found + added
            residuals = residuals - added[known]
    return found if found.any() else None


def _improves(rows: FlexibleRows, known: Array, residuals: Array, added: Array, evidence: float) -> bool:
    """Whether `added` lowers the squared residuals by `evidence` standard errors, counted by patient."""
    gains = np.bincount(rows.patients[known], rows.weights[known] * added * (2 * residuals - added))
    return bool(gains.sum() > evidence * np.linalg.norm(gains))


def _chosen_inputs(rows: FlexibleRows, known: Array, residuals: Array, most: int) -> Array:
    """[rows, at most `most`]: the values that vary, or of too many those that look most promising."""
    values = rows.values[:, np.ptp(rows.values, axis=0) > 0].clip(-CLIP, CLIP)
    if values.shape[1] <= most:
        return values
    # If a value's square matters, it correlates with the residuals. If the product of two values matters,
    # the square of each correlates with the size of the residuals.
    squares = values[known] ** 2 - np.mean(values[known] ** 2, axis=0)
    signals = [(signal - signal.mean()) / signal.std() for signal in (residuals, np.abs(residuals))]
    strength = np.square(np.array(signals) @ squares).sum(axis=0) / np.maximum(squares.var(axis=0), 1e-9)
    strongest = np.argsort(-strength, kind="stable")[:most]
    return values[:, np.sort(strongest)]


def _products(rows: FlexibleRows, known: Array, residuals: Array) -> Array | None:
    """[rows]: the held-out predictions of a ridge regression on the values, their squares and products."""
    values = _chosen_inputs(rows, known, residuals, MAX_MULTIPLIED)
    if not values.size:
        return None
    inputs = PolynomialFeatures(2).fit_transform(values)
    count = values.shape[1]
    columns = Columns.of(FREE, 1) + Columns.of(MAIN, count) + Columns.of(PRODUCT, inputs.shape[1] - count - 1)
    targets = np.broadcast_to(residuals[:, None], (rows.folds.max() + 1, len(residuals), 1))
    data = Folded(inputs[known], rows.folds[known], rows.weights[known], len(targets))
    fits = fit_without_each_fold(data, targets, columns, binary=False)
    return held_out_index(fits.slopes, inputs, rows.folds)


def _trees(rows: FlexibleRows, known: Array, residuals: Array, seed: int) -> Array | None:
    """[rows]: the held-out predictions of boosted trees. It gives up once the folds so far gain nothing."""
    values = _chosen_inputs(rows, known, residuals, MAX_TREE_INPUTS)
    if not values.size:
        return None
    found = np.zeros(len(known))
    places = np.flatnonzero(known)
    shuffled = np.random.default_rng(seed).permutation(len(places))
    model = HistGradientBoostingRegressor(
        learning_rate=0.15,
        max_iter=80,
        max_leaf_nodes=10,
        min_samples_leaf=30,
        max_bins=63,
        early_stopping=True,
        n_iter_no_change=5,
        validation_fraction=0.15,
        random_state=seed % 2**32,
    )
    with threadpool_limits(1, user_api="openmp"):  # the trees are small, so threads would mostly wait
        for fold in np.unique(rows.folds):
            sample = shuffled[rows.folds[places[shuffled]] != fold][:MAX_TREE_ROWS]
            if len(sample) < MIN_ROWS / 2:
                return None
            weights = rows.weights[places[sample]] + 1e-9 if np.ptp(rows.weights) else None
            model.fit(values[places[sample]], residuals[sample], weights)
            held_out = rows.folds == fold
            found[held_out] = model.predict(values[held_out])
            if found[known].any() and not _improves(rows, known, residuals, found[known], evidence=0.0):
                return None
    return found
