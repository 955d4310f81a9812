"""The windows in groups, by a column's value at their origin."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ....datasets.core.panel import Array
from ....datasets.tables.columns import Column
from ....methods.population.follow_up import FollowUp
from ..table.privacy import rounded
from ..table.trajectories import Trajectories

QUARTILES = (0.25, 0.5, 0.75)


class Grouping(NamedTuple):
    labels: list[str]
    codes: Array  # [windows]: positions among the labels

    def explained(self, values: Array) -> float:
        """The share of the variance of `values` [windows] that the groups explain, beyond chance."""
        if not np.ptp(values):
            return 0.0
        counts = np.bincount(self.codes)
        sums = np.bincount(self.codes, values - values.mean())
        between = np.sum(sums**2 / np.maximum(counts, 1)) / values.var()
        by_chance = np.count_nonzero(counts) - 1
        return max(0.0, float(between - by_chance) / len(values))


def origin_rows(data: Trajectories, follow_up: FollowUp) -> Array:
    """[windows]: the timeline's row at which each starts."""
    return np.flatnonzero(follow_up.is_origin[data.timeline.patients, data.timeline.steps])


def grouping(column: Column, values: Array) -> Grouping:
    """A category's levels, or a number's quarters. Their limits are rounded, so none is a patient's value."""
    is_known = ~np.isnan(values)
    if column.levels or column.kind == "binary" or not is_known.any():
        labels = list(column.levels) or ["0", "1"]
        codes = values
    else:
        known = values[is_known]
        cuts = np.unique(rounded(np.quantile(known, QUARTILES, method="lower"), float(known.std())))
        labels = _between([f"{cut + 0.0:.12g}" for cut in cuts])
        codes = np.searchsorted(cuts, values)
    return Grouping([*labels, "(missing)"], np.where(is_known, codes, len(labels)).astype(int))


def _between(cuts: list[str]) -> list[str]:
    inner = [f"over {low}, to {high}" for low, high in pairwise(cuts)]
    return [f"up to {cuts[0]}", *inner, f"over {cuts[-1]}"]
