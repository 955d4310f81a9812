"""The default plans, one unit of each treatment against none, suit only doses that came near those."""

import shlex

import numpy as np

from ....datasets.core.errors import InputError
from ....datasets.core.panel import Array
from ....datasets.tables.table import quoted
from ..table.trajectories import Trajectories

NEAR = 0.1  # A value that misses the doses by less than this share of their range is among them.


def require_usual_doses(data: Trajectories, *, has_plan: bool, has_baseline: bool) -> None:
    """Refuse a default plan or baseline if nobody had such a dose."""
    for column in data.layout.treatments:
        if column.kind != "continuous":
            continue
        values = data.values[column.name]
        given = values[~np.isnan(values)]
        doses = given[given != 0]
        low, middle = np.quantile(doses, (0.25, 0.5), method="lower")
        lacks = []
        if not has_plan and not _has_one_unit(doses):
            lacks.append(("plan", "1", middle))
        if not has_baseline and not _has_none(given):
            lacks.append(("baseline", "0", low))
        if lacks:
            defaults = " and ".join(f"the default {role} of {value}" for role, value, _ in lacks)
            flags = [word for role, _, dose in lacks for word in (f"--{role}", f"{column.name}={dose:.3g}")]
            raise InputError(
                f"The doses of {quoted(column.name)} run from {doses.min():.4g} to {doses.max():.4g}, so "
                f"nobody had {defaults}. Name the doses to compare, as in {shlex.join(flags)}."
            )


def _has_one_unit(doses: Array) -> bool:
    """A dose of 1 is no usual one if it is above all others, or far below the smallest."""
    return bool(doses.max() >= 1 - NEAR and doses.min() <= 1 + min(1.0, NEAR * np.ptp(doses)))


def _has_none(given: Array) -> bool:
    return bool(max(given.min(), -given.max()) <= NEAR * np.ptp(given))
