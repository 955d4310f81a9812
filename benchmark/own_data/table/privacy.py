"""Summaries of a column that a model may keep, because they show no single patient's label or value."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ....datasets.core.panel import Array

MIN_SHARED = 5  # A label or an extreme value is kept only if at least this many patients have it.
FINE = 0.1  # A typical value, such as a median, is rounded to at most this share of the standard deviation.
COARSE = 0.5  # The same for the ends of a range.

Rounding = Callable[[Array], Array]


def patients_by_level(codes: Array, patients: Array, levels: int) -> Array:
    """[levels]: the number of patients who ever have each. A missing code is negative or NaN."""
    known = codes >= 0
    pairs = pd.unique(patients[known] * levels + codes[known].astype(np.int64))
    return np.bincount(pairs % max(1, levels), minlength=levels)


def _grid(width: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is no more than `width`."""
    power = 10.0 ** np.floor(np.log10(width))
    return float(max(factor for factor in (1, 2, 5) if factor * power <= width * (1 + 1e-9)) * power)


def _without_noise(values: Array) -> Array:
    """So that 3 times 0.1 is 0.3."""
    return np.reshape([float(f"{value:.12g}") for value in np.ravel(values)], np.shape(values))


def rounded(values: Array | float, deviation: float, rounding: Rounding = np.round) -> Array:
    """The values as round numbers, which differ from them by little for a column with this `deviation`."""
    if not deviation > 0:
        return np.asarray(values, dtype=float)
    grid = 10.0 ** np.floor(np.log10(FINE * deviation))
    return _without_noise(rounding(np.round(np.divide(values, grid), 9)) * grid)


def outer_range(values: Array, patients: Array) -> tuple[float, float]:
    """Two round numbers around all values. An extreme that enough patients share is kept as it is."""
    return -_above(-values, patients) + 0.0, _above(values, patients)


def _above(values: Array, patients: Array) -> float:
    highest = float(np.nanmax(values))
    return highest if is_shared(highest, values, patients) else round_above(highest, float(np.nanstd(values)))


def round_above(value: float, deviation: float) -> float:
    """A round number above the value, too coarse to give it away. It does not pass 0."""
    if not deviation > 0:
        return value
    grid = _grid(COARSE * deviation)
    above = float(_without_noise((np.floor(value / grid + 1e-9) + 1) * grid))
    return min(above, 0.0) if value <= 0 else above


def inner_range(values: Array, patients: Array) -> tuple[float, float]:
    """The range that enough patients reach at each end. An end that they do not share is rounded inwards."""
    low = -_reached(-values, patients) + 0.0
    high = _reached(values, patients)
    if low < high:
        return low, high
    return outer_range(values, patients)  # Hardly anyone departs from one value.


def _reached(values: Array, patients: Array) -> float:
    highest = np.sort(pd.Series(values).groupby(patients).max().dropna())
    reached = float(highest[-min(MIN_SHARED, len(highest))])
    if is_shared(reached, values, patients):
        return reached
    return float(rounded(reached, float(np.nanstd(values)), np.floor))


def is_shared(value: float, values: Array, patients: Array) -> bool:
    return len(np.unique(patients[values == value])) >= MIN_SHARED
