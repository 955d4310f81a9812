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


def t_interval(values: ArrayLike, level: float = LEVEL) -> Interval:
    """Student's interval for the mean of the finite values. With fewer than two, its ends are NaN.

    It is exact for normal values, however few. With five, a bootstrap is too narrow, and no sign or
    permutation interval reaches 95%.
    """
    finite = np.asarray(values, dtype=float)
    finite = finite[np.isfinite(finite)]
    count, mean = len(finite), float(finite.mean()) if len(finite) else np.nan
    if count < 2:
        return Interval(mean, np.nan, np.nan, count)
    margin = float(stdtrit(count - 1, (1 + level) / 2) * finite.std(ddof=1) / np.sqrt(count))
    return Interval(mean, mean - margin, mean + margin, count)


def t_test(values: ArrayLike) -> float:
    """The two-sided p-value of Student's test that the finite values have mean zero. It needs two."""
    finite = np.asarray(values, dtype=float)
    if len(finite := finite[np.isfinite(finite)]) < 2:
        return np.nan
    if (error := finite.std(ddof=1) / np.sqrt(len(finite))) == 0:
        return float(finite[0] == 0)
    return float(2 * stdtr(len(finite) - 1, -abs(finite.mean()) / error))


def holm(p_values: ArrayLike) -> NDArray[np.float64]:
    """Holm's step-down correction for the number of tests. A NaN is no test."""
    values = np.asarray(p_values, dtype=float)
    order = np.argsort(values)[: np.isfinite(values).sum()]
    corrected = np.full(len(values), np.nan)
    corrected[order] = np.maximum.accumulate(values[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return corrected
