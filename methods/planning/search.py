"""The search for each origin's best plan, for methods that must predict the plans one by one."""

import itertools
from collections.abc import Callable, Iterable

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


def improved_choices(choices: Array, options: int, cost: Callable[[Array], Array], limit: int) -> Array:
    """Change one step at a time while that lowers an origin's `cost`, which is called at most `limit` times.

    `choices` is [patients, steps, horizon + 1], each the position of an option, and `cost` gives their
    [patients, steps] values. The result is a local optimum if the limit was not reached.
    """
    steps = choices.shape[-1]
    moves = [(k, by) for k in reversed(range(steps)) for by in range(1, options)]
    lowest, unchanged, start = cost(choices), 0, choices
    for k, by in itertools.islice(itertools.cycle(moves), max(0, limit - 1)):
        start = choices if by == 1 else start  # so that a step's moves go through all its other options
        tried = start.copy()
        tried[..., k] = (start[..., k] + by) % options
        better = (value := cost(tried)) < lowest
        choices, lowest = np.where(better[..., None], tried, choices), np.minimum(value, lowest)
        if (unchanged := 0 if better.any() else unchanged + 1) >= len(moves) + options - 2:
            break
    return choices
