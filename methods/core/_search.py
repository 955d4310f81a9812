"""The search for each origin's best plan, for methods that must predict the plans one by one."""

from collections.abc import Iterable

import numpy as np

from ...datasets.core.panel import Array


def lowest_plan(values: Iterable[Array], sign: float, shape: tuple[int, ...]) -> Array:
    """[patients, steps]: the position of the plan whose `sign * value` is lowest, and the first of equals.

    Only one plan's values are held at a time.
    """
    lowest, best = np.full(shape, np.inf), np.zeros(shape, dtype=int)
    for i, value in enumerate(values):
        best[sign * value < lowest] = i
        lowest = np.minimum(lowest, sign * value)
    return best
