"""Stabilised inverse-probability weights for complete windows, from logistic and ridge regressions."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.stats import norm

from ...datasets.core.panel import Array, Panel
from .design import Design
from .penalised import FOLDS, FREE, MAIN, Columns, log_loss, logistic, ridge

MAX_COLUMNS = 600
MIN_DEVIATION = 1e-3  # the least standard deviation of a standardised dose around its prediction
# A tuning score's weights are the same whatever settings it judges.
SCORE_WINDOW = 3
SCORE_CUT = 0.001


class _Choices(NamedTuple):
    """Treatments that were given, and what was known when they were chosen."""

    known: Array  # [rows, columns]
    given: Array  # [rows, treatments], standardised
    persons: Array  # [rows]


def log_weights(train: Panel, panel: Panel, horizon: int, window: int) -> Array:
    """[windows, horizon + 1]: the log of each of `panel`'s windows' weight up to each of its steps.

    A step's factor is the probability of its treatments given the origin's latest values and the window's
    earlier treatments, over their probability given the history. Both are learned from `train`.
    """
    design = Design.of(train, window, window, MAX_COLUMNS, products=False)
    binary = train.binary
    learned = _given_history(design, train)
    scored = learned if panel is train else _given_history(design, panel)
    denominators = np.zeros(panel.outcomes.shape)
    denominators[panel.usable] = _log_density(learned, scored, design.history_columns, binary)

    patients, origins = np.nonzero(panel.windows(horizon))
    factors = []
    steps = zip(_given_origin(design, train, horizon), _given_origin(design, panel, horizon), strict=True)
    for k, (learned, scored) in enumerate(steps):
        columns = Columns.of(FREE, 1) + Columns.of(MAIN, learned.known.shape[1] - 1)
        numerators = _log_density(learned, scored, columns, binary)
        factors.append(numerators - denominators[patients, origins + k])
    return np.cumsum(factors, axis=0).T


def _given_history(design: Design, panel: Panel) -> _Choices:
    """The treatments of every usable step, with the history columns."""
    steps = design.steps(panel)
    patients, at = np.nonzero(panel.usable)
    history = design.history(steps, patients, at)
    return _Choices(known=history, given=steps.treatments[patients, at], persons=panel.persons[patients])


def _given_origin(design: Design, panel: Panel, horizon: int) -> Iterator[_Choices]:
    """For each step of the windows: its treatments, with the origin's values and the treatments since."""
    steps = design.steps(panel)
    patients, origins = np.nonzero(panel.windows(horizon))
    known = np.column_stack([np.ones(len(origins)), steps.latest[patients, origins]])
    for k in range(horizon + 1):
        given = steps.treatments[patients, origins + k]
        yield _Choices(known=known, given=given, persons=panel.persons[patients])
        known = np.hstack([known, given])


def cut_weights(logs: Array, cut: float) -> Array:
    """Weights with a mean of one. The share `cut` at each end is set to the nearest of the others."""
    logs = logs.clip(*np.quantile(logs, (cut, 1 - cut), axis=0))
    weights = np.exp(logs - logs.max(axis=0))
    return weights / weights.mean(axis=0)


def score_weights(train: Panel, val: Panel, horizon: int) -> Array:
    """[validation windows, horizon + 1]: the weights of the validation windows in a tuning score."""
    return cut_weights(log_weights(train, val, horizon, SCORE_WINDOW), SCORE_CUT)


def _log_density(learned: _Choices, scored: _Choices, columns: Columns, binary: Array) -> Array:
    """[rows]: the log density of the `scored` treatments, under regressions on the `learned` ones.

    Each treatment depends on those in the columns before it. The treatments are standardised, so a binary one
    is positive where it is given. A dose is taken as normal.
    """
    total = np.zeros(len(scored.known))
    folds = learned.persons % FOLDS
    for i, is_binary in enumerate(binary):
        rows = np.hstack([learned.known, learned.given[:, :i]])
        scored_rows = np.hstack([scored.known, scored.given[:, :i]])
        all_columns = columns + Columns.of(MAIN, i)
        target = learned.given[:, i]
        value = scored.given[:, i]
        if is_binary:
            slopes = logistic(rows, 1.0 * (target > 0), all_columns, folds).slopes
            total -= log_loss(scored_rows @ slopes, value > 0)
        else:
            slopes = ridge(rows, target, all_columns, folds)
            deviation = max(MIN_DEVIATION, float(np.std(target - rows @ slopes)))
            total += norm.logpdf(value, scored_rows @ slopes, deviation)
    return total
