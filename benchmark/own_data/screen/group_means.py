"""Adjusting for a category of many levels, by each group's mean treatments and mean outcome.

Those means stand for all that a group's patients share (after Mundlak, 1978). In training they are the means
of the group's other patients, so that no patient's own future is among their inputs.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ....datasets.core.panel import Array
from ....datasets.tables.columns import Column
from ....datasets.tables.table import folded
from ..table.privacy import MIN_SHARED, patients_by_level
from .cohort import Cohort
from .groups import Input

# The confounding that remains matters if it exceeds both of these.
NEGLIGIBLE = 0.05  # standard deviations of the outcome
ERRORS = 2.0  # standard errors of the effect


class _Totals(NamedTuple):
    """Of a centred target, over the rows at which it and the group are known."""

    centred: Array  # [rows], and 0 where unknown
    sums: Array  # [levels]
    counts: Array  # [levels]
    other_sums: Array  # [rows]: over the other patients of the row's group
    other_counts: Array  # [rows]
    rows_per_patient: float

    @classmethod
    def of(cls, target: Array, found: Input, patients: Array) -> "_Totals":
        levels = len(found.column.levels)
        known = ~np.isnan(target + found.values)
        groups = np.nan_to_num(found.values).astype(np.int64)
        members, _ = pd.factorize(patients * levels + groups)
        centred = np.where(known, target - np.nanmean(target), 0.0)
        sums = np.bincount(groups, centred, levels)
        counts = np.bincount(groups, known, levels)
        own_counts = np.bincount(members, known)
        return cls(
            centred=centred,
            sums=sums,
            counts=counts,
            other_sums=sums[groups] - np.bincount(members, centred)[members],
            other_counts=counts[groups] - own_counts[members],
            rows_per_patient=float(known.sum() / max(1, np.count_nonzero(own_counts))),
        )

    def shared(self, other: "_Totals") -> float:
        """The covariance of one patient's target with another patient's `other`, within a group."""
        return float(self.centred @ other.other_sums / max(1.0, other.other_counts @ (self.centred != 0)))


def group_means(found: Input, cohort: Cohort) -> list[Input]:
    """For each treatment and the outcome: how far the mean of each row's group lies above that of all.

    Each group also counts one average patient, which shrinks the means of the small ones.
    """
    column = found.column
    source = column.origin
    inputs = []
    for name, target in cohort.targets.items():
        totals = _Totals.of(target, found, cohort.patients)
        prior = max(1.0, totals.rows_per_patient)
        values = np.where(np.isnan(found.values), np.nan, totals.other_sums / (totals.other_counts + prior))
        whole = totals.sums / (totals.counts + prior)
        measured = np.where(np.isnan(target), np.nan, found.values)
        is_shared = patients_by_level(measured, cohort.patients, len(column.levels)) >= MIN_SHARED
        means = {folded(column.levels[i]): float(f"{whole[i]:.6g}") for i in np.flatnonzero(is_shared)}
        derived = Column(
            f"{source} (mean {name})", "continuous", marked=column.marked, source=source, means=means
        )
        inputs.append(Input(derived, values))
    return inputs


def still_confounded(found: Input, cohort: Cohort) -> str:
    """Any treatment whose effect the groups would still bias, because small groups have noisy means.

    The bias is that of one step's effect: the covariance that groups give the treatment and the outcome,
    times the share of a group's level that its other patients leave unknown.
    """
    for name, treatment in cohort.treatments.items():
        rows = ~np.isnan(treatment + cohort.outcomes + found.values)
        given = _Totals.of(np.where(rows, treatment, np.nan), found, cohort.patients)
        outcome = _Totals.of(np.where(rows, cohort.outcomes, np.nan), found, cohort.patients)
        variance = float(np.square(given.centred).sum() / max(1, rows.sum()))
        within = variance - given.shared(given)
        if within <= 0:
            continue
        effect = (given.centred @ outcome.centred / rows.sum() - given.shared(outcome)) / within
        rest = _Totals.of(
            np.where(rows, cohort.outcomes - effect * treatment, np.nan), found, cohort.patients
        )
        deviation = float(rest.centred[rows].std())
        between = max(0.0, rest.shared(rest))
        information = between / max(deviation**2 - between, 1e-12) + max(0.0, given.shared(given)) / within
        unknown = np.mean(1 / (1 + information * given.other_counts[rows]))
        bias = abs(given.shared(rest)) * unknown / variance
        if bias > deviation * max(
            NEGLIGIBLE / (2 * np.sqrt(variance)), ERRORS / np.sqrt(rows.sum() * variance)
        ):
            return name
    return ""
