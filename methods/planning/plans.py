"""Treatment plans: arrays of [horizon + 1, treatments]."""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from ...datasets.core.errors import InputError
from ...datasets.core.panel import Array

MAX_COMBINED_TREATMENTS = 10


def default_plans(horizon: int, treatments: int) -> Array:
    """Every treatment on, and every treatment off: the contrast that the benchmark scores."""
    return np.stack([np.ones((horizon + 1, treatments)), np.zeros((horizon + 1, treatments))])


def as_treatments(values: ArrayLike, binary: Array, what: str, rows: int | None = None) -> Array:
    """`values` as a checked array of [rows, treatments]. `binary` marks the treatments that are 0 or 1."""
    expected = f"{what} must be an array of [{rows or 'rows'}, {len(binary)}]: a column for each treatment"
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{expected}, holding numbers.") from error
    has_columns = array.ndim == 2 and array.shape[1] == len(binary)
    if not has_columns or len(array) == 0 or (rows and len(array) != rows):
        raise InputError(f"{expected}. Its shape is {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{what} has a missing or infinite value. Give every treatment a number.")
    if not np.isin(array[:, binary], (0.0, 1.0)).all():
        raise InputError(f"{what} gives a binary treatment a value other than 0 or 1. Use 0 or 1.")
    return array


def corners(low: Array, high: Array) -> Array:
    """[options, treatments]: every combination of each treatment's lowest and highest value."""
    if len(low) > MAX_COMBINED_TREATMENTS:
        raise InputError(
            f"{len(low)} treatments have {2 ** len(low):,} combinations at each step. "
            "Name the ones to consider with `options`."
        )
    return np.array(list(itertools.product(*zip(low, high, strict=True))))
