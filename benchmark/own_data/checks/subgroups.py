"""The mean effect in subgroups. It comes from the population's regressions, and not from the method."""

from collections.abc import Sequence

import numpy as np

from ....datasets.core.panel import Array
from ..diagnostics import FEW_PATIENTS
from ..fit.population_means import Population
from .findings import Subgroup
from .grouping import Grouping

DEFAULT_COLUMNS = 3
MAX_LEVELS_BY_DEFAULT = 8
GROUPS_AT_ONCE = 16


def most_telling(groupings: dict[str, Grouping], predicted: Array) -> list[str]:
    """The few columns with which the method's `predicted` effects [windows] vary most."""
    names = [name for name, own in groupings.items() if len(own.labels) <= MAX_LEVELS_BY_DEFAULT + 1]
    return sorted(names, key=lambda name: -groupings[name].explained(predicted))[:DEFAULT_COLUMNS]


def subgroups(population: Population, groupings: dict[str, Grouping], names: Sequence[str]) -> list[Subgroup]:
    """A group of fewer than `FEW_PATIENTS` is left out."""
    estimator = population.estimator
    follow_up = estimator.windows
    groups = []
    for name in names:
        for code, label in enumerate(groupings[name].labels):
            members = groupings[name].codes == code
            patients = len(np.unique(follow_up.patients[members]))
            if patients >= FEW_PATIENTS and estimator.group_counts(members).any():
                groups.append((name, label, patients, members))
    limit = 1.0 if follow_up.binary else np.inf
    by_plan: dict[int, list[Subgroup]] = {}
    for start in range(0, len(groups), GROUPS_AT_ONCE):
        chunk = groups[start : start + GROUPS_AT_ONCE]
        totals = estimator.group_totals(population.chain, np.column_stack([members for *_, members in chunk]))
        for j, (name, label, patients, members) in enumerate(chunk):
            counts = estimator.group_counts(members)
            for i, plan in enumerate(population.plans[:-1]):
                found = estimator.estimate(totals[:, i, j] - totals[:, -1, j], counts)
                effect, low, high = np.clip([found.mean, found.low, found.high], -limit, limit).tolist()
                row = Subgroup(plan.text, name, label, patients, effect, low, high)
                by_plan.setdefault(i, []).append(row)
    return [row for rows in by_plan.values() for row in rows]
