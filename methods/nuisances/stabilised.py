"""Stabilised inverse-probability weights for complete windows, from logistic and ridge regressions."""

import numpy as np
from scipy.stats import norm

from ...datasets.core.panel import Array, Panel
from .design import Design
from .penalised import FOLDS, FREE, MAIN, Columns, log_loss, logistic, ridge

MAX_COLUMNS = 600
MIN_DEVIATION = 1e-3  # of a standardised dose around its prediction
# A tuning score's weights are the same whatever settings it judges.
SCORE_WINDOW, SCORE_CUT = 3, 0.001


def log_weights(train: Panel, panel: Panel, horizon: int, window: int) -> Array:
    """[windows, horizon + 1]: the log of each of `panel`'s windows' weight up to each of its steps.

    A step's factor is the probability of its treatments given the origin's latest values and the window's
    earlier treatments, over their probability given the history. Both are learned from `train`.
    """
    design = Design.of(train, window, window, MAX_COLUMNS, products=False)
    panels = (train,) if panel is train else (train, panel)
    steps, binary = [design.steps(p) for p in panels], train.binary

    at = [np.nonzero(p.usable) for p in panels]
    histories = [design.history(s, *rows) for s, rows in zip(steps, at, strict=True)]
    given = [s.treatments[rows] for s, rows in zip(steps, at, strict=True)]
    actual = np.zeros(panel.outcomes.shape)
    actual[at[-1]] = _log_density(histories, given, design.history_columns, binary, train.persons[at[0][0]])

    at = [np.nonzero(p.windows(horizon)) for p in panels]
    known = [np.column_stack([np.ones(len(t)), s.latest[i, t]]) for s, (i, t) in zip(steps, at, strict=True)]
    factors = []
    for k in range(horizon + 1):
        given = [s.treatments[i, t + k] for s, (i, t) in zip(steps, at, strict=True)]
        columns = Columns.of(FREE, 1) + Columns.of(MAIN, known[0].shape[1] - 1)
        usual = _log_density(known, given, columns, binary, train.persons[at[0][0]])
        factors.append(usual - actual[at[-1][0], at[-1][1] + k])
        known = [np.hstack(pair) for pair in zip(known, given, strict=True)]
    return np.cumsum(factors, axis=0).T


def cut_weights(logs: Array, cut: float) -> Array:
    """Weights with a mean of one. The share `cut` at each end is set to the nearest of the others."""
    logs = logs.clip(*np.quantile(logs, (cut, 1 - cut), axis=0))
    weights = np.exp(logs - logs.max(axis=0))
    return weights / weights.mean(axis=0)


def score_weights(train: Panel, val: Panel, horizon: int) -> Array:
    """[validation windows, horizon + 1]."""
    return cut_weights(log_weights(train, val, horizon, SCORE_WINDOW), SCORE_CUT)


def _log_density(
    rows: list[Array], given: list[Array], columns: Columns, binary: Array, persons: Array
) -> Array:
    """Of the last of `given`, learned from the first. Each treatment depends on those before it in the list.

    The treatments are standardised, so a binary one is positive where it is given. A dose is taken as normal.
    """
    total, folds = np.zeros(len(rows[-1])), persons % FOLDS
    for i, is_binary in enumerate(binary):
        inputs = [np.hstack([r, g[:, :i]]) for r, g in zip(rows, given, strict=True)]
        own, target, value = columns + Columns.of(MAIN, i), given[0][:, i], given[-1][:, i]
        if is_binary:
            total -= log_loss(
                inputs[-1] @ logistic(inputs[0], 1.0 * (target > 0), own, folds).slopes, value > 0
            )
        else:
            slopes = ridge(inputs[0], target, own, folds)
            deviation = max(MIN_DEVIATION, float(np.std(target - inputs[0] @ slopes)))
            total += norm.logpdf(value, inputs[-1] @ slopes, deviation)
    return total
