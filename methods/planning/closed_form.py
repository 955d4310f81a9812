"""The best plan where the effects of the steps and of the treatments add up."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...datasets.core.panel import Array
from .plan_space import PlanSpace


class Blips(NamedTuple):
    """The effect of one unit of each feature at each step of a plan."""

    values: Array  # [patients, steps, K, features]
    features: Callable[[Array], Array] = np.asarray  # from [..., inputs] to what the blips multiply


def best_by_blips(space: PlanSpace, blips: Blips, sign: float) -> Array:
    """[origins, steps, decisions]: the plans of least cost plus `sign` times effect.

    Blips and costs add up, so taking the largest gains first is exact under both limits on the number of
    treatments. It does not heed `never_stop` and `never_start`.
    """
    benefits = -sign * blips.values[space.origins]
    ends = np.cumsum([len(decision.costs) for decision in space.decisions])
    by_decision = np.split(benefits, ends[:-1], axis=-1)
    choices = np.zeros(space.shape)
    gains = np.zeros(space.shape)
    for i, decision in enumerate(space.decisions):
        inputs = decision.encode(decision.extremes)
        worth = by_decision[i] @ blips.features(inputs).T - np.abs(inputs) @ decision.costs
        choices[..., i] = decision.extremes[worth.argmax(axis=-1)]
        gains[..., i] = worth.max(axis=-1) - worth[..., 0]  # The first extreme is the rest.
    if space.limits is not None:
        gains = _largest(gains, space.limits.max_per_step)
        whole_plans = gains.reshape(len(gains), -1)
        gains = _largest(whole_plans, space.limits.max_treatments).reshape(space.shape)
    return np.where(gains > 0, choices, space.rest)


def summed_blips(blips: Array, plans: Array) -> Iterator[Array]:
    """Each plan's [origins] effects, from the [origins, K, inputs] blips. A plan may differ by origin."""
    return ((blips * plan).sum(axis=(1, 2)) for plan in plans)


def _largest(gains: Array, count: int | None) -> Array:
    """Keep the `count` largest gains along the last axis, and set the others to zero."""
    if count is None:
        return gains
    ranks = np.argsort(-gains, axis=-1, kind="stable").argsort(axis=-1)
    return np.where(ranks < count, gains, 0.0)
