"""An estimate with its interval, and that of a mean over clusters."""

from typing import NamedTuple

import numpy as np
from scipy.stats import t as student

from ...datasets.core.panel import Array

LEVEL = 0.95


class Estimate(NamedTuple):
    mean: float
    error: float
    low: float
    high: float


def with_interval(mean: float, error: float, freedom: float) -> Estimate:
    """Student's interval, for a standard error with so many degrees of freedom."""
    half_width = float(student.ppf((1 + LEVEL) / 2, freedom)) * error
    return Estimate(mean=mean, error=error, low=mean - half_width, high=mean + half_width)


def clustered_mean(totals: Array, counts: Array, clusters: Array, sampled: Array) -> Estimate:
    """The sum of `totals` over that of `counts`. They and `clusters` have a value for each patient.

    The interval counts the `sampled` clusters. A few large weights can decide the variance, so its degrees of
    freedom are Satterthwaite's.
    """
    mean = float(totals.sum() / counts.sum())
    squares = np.bincount(clusters, totals - mean * counts)[sampled] ** 2
    full_freedom = max(1, len(squares) - 1)
    error = float(np.sqrt(squares.sum() * len(squares) / full_freedom) / counts.sum())
    freedom = np.clip(_satterthwaite_freedom(squares), 1, full_freedom)
    return with_interval(mean, error, freedom)


def _satterthwaite_freedom(squares: Array) -> float:
    """The degrees of freedom of the sum of these squares. They are infinite if all squares are equal."""
    if squares.var() > 0:
        return float(2 * len(squares) * squares.mean() ** 2 / squares.var())
    return np.inf
