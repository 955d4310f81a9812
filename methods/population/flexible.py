"""What a flexible learner finds in the residuals of a linear one, if cross-validation says that it is real.

The learner is a ridge regression on all squares and products, for smooth curves, followed by boosted trees,
for thresholds and the rest. Every prediction comes from fits without the row's fold.
"""

from typing import NamedTuple

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.preprocessing import PolynomialFeatures
from threadpoolctl import threadpool_limits

from ...datasets.core.panel import Array
from ..nuisances.penalised import FREE, MAIN, PRODUCT, Columns, Folded, cross_fit, held_out_index

MAX_MULTIPLIED = 24  # inputs. Of more, only some are multiplied
MAX_TREE_INPUTS, MAX_TREE_ROWS, MIN_ROWS = 40, 30_000, 200
CLIP = 4.0  # standard deviations, so that an outlier's square does not decide a fit
EVIDENCE = 2.0  # standard errors by which the held-out squared error must fall


class Rows(NamedTuple):
    values: Array  # [rows, inputs], standardised
    folds: Array
    patients: Array
    weights: Array


def curvature_of(rows: Rows, known: Array, residuals: Array, seed: int) -> Array | None:
    """[rows]: the part of the `residuals`, which the `known` rows have, that the values predict.

    None if the linear learner that left those residuals predicts held-out patients as well.
    """
    folds, found = np.unique(rows.folds[known]), np.zeros(len(known))
    if len(residuals) < MIN_ROWS or len(folds) < 2:
        return None
    for learner in (_products, _trees):
        added = learner(rows, known, residuals, seed)
        if added is not None and _improves(rows, known, residuals, added[known]):
            found, residuals = found + added, residuals - added[known]
    return found if found.any() else None


def _improves(rows: Rows, known: Array, residuals: Array, added: Array, evidence: float = EVIDENCE) -> bool:
    gains = np.bincount(rows.patients[known], rows.weights[known] * added * (2 * residuals - added))
    return bool(gains.sum() > evidence * np.linalg.norm(gains))


def _ranked(rows: Rows, known: Array, residuals: Array, most: int) -> Array:
    """The values that vary. Of more than `most`, those that go most with the residuals or with their size."""
    values = rows.values[:, np.ptp(rows.values, axis=0) > 0].clip(-CLIP, CLIP)
    if values.shape[1] <= most:
        return values
    # Two values whose product matters each go, when squared, with the residuals' square.
    squares = values[known] ** 2 - np.mean(values[known] ** 2, axis=0)
    sides = [(side - side.mean()) / side.std() for side in (residuals, np.abs(residuals))]
    strength = np.square(np.array(sides) @ squares).sum(axis=0) / np.maximum(squares.var(axis=0), 1e-9)
    return values[:, np.sort(np.argsort(-strength, kind="stable")[:most])]


def _products(rows: Rows, known: Array, residuals: Array, seed: int) -> Array | None:
    if not (values := _ranked(rows, known, residuals, MAX_MULTIPLIED)).size:
        return None
    inputs, count = PolynomialFeatures(2).fit_transform(values), values.shape[1]
    columns = Columns.of(FREE, 1) + Columns.of(MAIN, count) + Columns.of(PRODUCT, inputs.shape[1] - count - 1)
    targets = np.broadcast_to(residuals[:, None], (rows.folds.max() + 1, len(residuals), 1))
    fit = cross_fit(Folded(inputs[known], rows.folds[known], targets, rows.weights[known]), columns, False)
    return held_out_index(fit.slopes, inputs, rows.folds)


def _trees(rows: Rows, known: Array, residuals: Array, seed: int) -> Array | None:
    """It stops after the first fold if that gained nothing."""
    if not (values := _ranked(rows, known, residuals, MAX_TREE_INPUTS)).size:
        return None
    found, places = np.zeros(len(known)), np.flatnonzero(known)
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
            some, held_out = (
                shuffled[rows.folds[places[shuffled]] != fold][:MAX_TREE_ROWS],
                rows.folds == fold,
            )
            if len(some) < MIN_ROWS / 2:
                return None
            model.fit(
                values[places[some]],
                residuals[some],
                rows.weights[places[some]] + 1e-9 if np.ptp(rows.weights) else None,
            )
            found[held_out] = model.predict(values[held_out])
            if found[known].any() and not _improves(rows, known, residuals, found[known], 0.0):
                return None
    return found
