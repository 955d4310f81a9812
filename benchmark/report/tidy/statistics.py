"""Intervals and tests from a handful of seeds."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import stdtr, stdtrit

LEVEL = 0.95


class Interval(NamedTuple):
    mean: float
    low: float
    high: float
    seeds: int


def _finite(values: ArrayLike) -> NDArray[np.float64]:
    numbers = np.asarray(values, dtype=float)
    return numbers[np.isfinite(numbers)]


def t_interval(values: ArrayLike, level: float = LEVEL) -> Interval:
    """Student's interval for the mean of the finite values. With fewer than two, its ends are NaN.

    It is exact for normal values, however few. With five values a bootstrap interval is too narrow, and no
    sign or permutation interval reaches 95%.
    """
    finite = _finite(values)
    count = len(finite)
    mean = float(finite.mean()) if count else np.nan
    if count < 2:
        return Interval(mean, low=np.nan, high=np.nan, seeds=count)
    margin = float(stdtrit(count - 1, (1 + level) / 2) * finite.std(ddof=1) / np.sqrt(count))
    return Interval(mean, low=mean - margin, high=mean + margin, seeds=count)


def t_test(values: ArrayLike) -> float:
    """The two-sided p-value of Student's test that the finite values have mean zero. It needs two values."""
    finite = _finite(values)
    if len(finite) < 2:
        return np.nan
    standard_error = finite.std(ddof=1) / np.sqrt(len(finite))
    if standard_error == 0:
        return 1.0 if finite[0] == 0 else 0.0
    return float(2 * stdtr(len(finite) - 1, -abs(finite.mean()) / standard_error))


def holm(p_values: ArrayLike) -> NDArray[np.float64]:
    """Holm's step-down correction for the number of tests. A NaN does not count as a test."""
    values = np.asarray(p_values, dtype=float)
    count = np.isfinite(values).sum()
    order = np.argsort(values)[:count]
    corrected = np.full(len(values), np.nan)
    corrected[order] = np.maximum.accumulate(values[order] * np.arange(count, 0, -1)).clip(max=1)
    return corrected
