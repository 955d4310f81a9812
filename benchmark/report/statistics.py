"""Intervals from a handful of seeds."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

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
