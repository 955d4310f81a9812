"""Checks of a method's effects that need no truth, on patients whom it was not trained on.

They compare the predicted effects with *scores*: the differences between two regimes' `WindowScores`, whose
mean given the history is the true effect. The test of calibration is that of Chernozhukov, Demirer, Duflo and
Fernández-Val (2018).
"""

from typing import NamedTuple

import numpy as np

from ...datasets.core.panel import Array
from .intervals import Estimate, with_interval

CONSTANT = 1e-5  # Predictions that vary by less than this share of the scores' deviation count as equal.


class Sample(NamedTuple):
    """Some windows."""

    weights: Array  # the sampling weights
    clusters: Array  # Windows of one cluster, or else of one patient, are not independent.

    def select(self, windows: Array) -> "Sample":
        return Sample(self.weights[windows], self.clusters[windows])

    def mean(self, values: Array) -> float:
        return float(np.average(values, weights=self.weights))


def mean_score(scores: Array, sample: Sample) -> Estimate:
    return _slope(scores, np.ones(len(scores)), sample)


def calibration_slope(scores: Array, predicted: Array, sample: Sample) -> Estimate | None:
    """The slope of the scores on the predicted effects. It is None if all predictions are equal.

    It is 1 for predictions that are right on average, and 0 for those that do not tell who benefits.
    """
    centred = predicted - sample.mean(predicted)
    if centred.std() <= CONSTANT * scores.std():
        return None
    return _slope(scores - sample.mean(scores), centred, sample)


def _slope(target: Array, regressor: Array, sample: Sample) -> Estimate:
    """A weighted regression through the origin, with the jackknife's standard error over the clusters."""
    _, clusters = np.unique(sample.clusters, return_inverse=True)
    products = np.bincount(clusters, sample.weights * regressor * target)
    squares = np.bincount(clusters, sample.weights * regressor**2)
    slope = float(products.sum() / squares.sum())
    if np.count_nonzero(squares) < 2:
        return Estimate(slope, error=np.inf, low=-np.inf, high=np.inf)
    without_each = (products.sum() - products) / (squares.sum() - squares)
    freedom = len(squares) - 1
    error = float(np.sqrt(freedom * without_each.var()))
    return with_interval(slope, error, freedom)
