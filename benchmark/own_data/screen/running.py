"""Columns that follow from their own row's treatments, or copy what comes later: totals, copies and leads."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....datasets.core.panel import Array
from ....datasets.tables.columns import Column
from ....datasets.tables.table import quoted
from .cohort import MIN_ROWS, Cohort, views
from .fits import DETERMINED, squared_error

LAGS = 7  # A moving total over up to this many rows is found.
COPIED = 1e-3  # A copy's squared distance from a series, relative to its distance from that a row earlier.
AGREEMENT = 0.99
MIN_SWITCHES = 20


class Series(NamedTuple):
    """Something that is not known before a row's treatments, beside what is known of it then."""

    words: str
    values: Array
    before: Array


class Choices(NamedTuple):
    """A sample of all rows, and one of those in which a treatment has just started or stopped."""

    rows: Array
    is_on: Array
    is_switch: Array


class RunningValues:
    def __init__(self, cohort: Cohort) -> None:
        self.cohort = cohort
        is_known = ~np.isnan(sum(cohort.treatments.values()))
        is_later = is_known & (cohort.timeline.steps > 0)
        self.rows = cohort.sample(is_later if is_later.sum() >= MIN_ROWS else is_known)

    def evidence(self, column: Column, *, is_static: bool) -> str:
        """What the column follows from, or no text."""
        values = self.cohort.values[column.name]
        if is_static:
            values = self.cohort.first(values)[self.cohort.patients]
        for name, choices in self._choices.items():
            if any(_splits_alike(view, choices) for view in views(column, values[choices.rows])):
                return f"tells whether its own row has {quoted(name)}"
        if column.levels or is_static:
            return ""
        own = values[self.rows]
        for series in self._series:
            if _copies(own, series):
                return f"is {series.words}"
        previous = self.cohort.earlier(values)[self.rows]
        for name, lags in self._lags.items():
            if self._accumulates(own, previous, lags):
                return f"follows from its own row's {quoted(name)}, as a running total does"
        return ""

    @cached_property
    def _choices(self) -> dict[str, Choices]:
        cohort = self.cohort
        found = {}
        for name, values in cohort.treatments.items():
            is_on = np.where(np.isnan(values), np.nan, values != 0)
            usual = cohort.sample(~np.isnan(is_on))
            switches = cohort.sample(np.abs(is_on - cohort.earlier(is_on)) == 1)
            rows = np.append(usual, switches)
            if min(is_on[usual].sum(), (1 - is_on[usual]).sum()) >= MIN_SWITCHES:
                found[name] = Choices(rows, is_on[rows] == 1, is_switch=np.arange(len(rows)) >= len(usual))
        return found

    @cached_property
    def _series(self) -> list[Series]:
        cohort = self.cohort
        found = []
        for name, values in cohort.targets.items():
            found.append(
                Series(f"the next row's {quoted(name)}", cohort.later(values), cohort.earlier(values))
            )
        if cohort.layout.outcome_kind == "each":
            outcome = quoted(cohort.layout.outcome.name)
            rows = cohort.by_patient(cohort.outcomes)
            counts = cohort.by_patient(1.0 * ~np.isnan(cohort.outcomes)).cumsum()
            so_far = {"highest": rows.cummax(), "lowest": rows.cummin(), "mean": rows.cumsum() / counts}
            for word, series in so_far.items():
                values = series.to_numpy()
                words = f"the {word} {outcome} so far, its own row's included"
                found.append(Series(words, values, cohort.earlier(values)))
        return [Series(words, values[self.rows], before[self.rows]) for words, values, before in found]

    @cached_property
    def _lags(self) -> dict[str, Array]:
        """[rows, LAGS + 1]: each treatment at the row and at those before it."""
        cohort = self.cohort
        return {
            name: np.nan_to_num([cohort.earlier(values, lag)[self.rows] for lag in range(LAGS + 1)]).T
            for name, values in cohort.treatments.items()
        }

    def _accumulates(self, values: Array, previous: Array, lags: Array) -> bool:
        """Whether the values follow from the previous ones and the treatment, and need the row's own."""
        steps = self.cohort.timeline.steps[self.rows]
        previous = np.where(steps > 0, previous, 0.0)
        known = ~np.isnan(values + previous)
        if known.sum() < MIN_ROWS:
            return False
        share = 1 / (steps + 1)  # the weight of a row in a running mean
        given, *earlier = lags.T
        controls = np.column_stack([np.ones(len(values)), previous, previous * share, *earlier])[known]
        own = np.column_stack([given, given * previous, given * share])[known]
        values = values[known]
        unexplained = squared_error(controls, values)
        if unexplained <= 1e-9 * np.square(values).sum():
            return False
        return squared_error(np.hstack([controls, own]), values) < DETERMINED * unexplained


def _splits_alike(view: Array, choices: Choices) -> bool:
    """Whether the view has one value where the treatment is off, and any other where it is on.

    That must hold at the switches too, since elsewhere the previous row's treatment does as well.
    """
    view = np.nan_to_num(view, nan=np.inf)
    off = ~choices.is_on & ~choices.is_switch
    agrees = (view != np.quantile(view[off], 0.5, method="lower")) == choices.is_on
    groups = [off, choices.is_on & ~choices.is_switch, choices.is_switch]
    return all(agrees[group].mean() > AGREEMENT for group in groups if group.any())


def _copies(values: Array, series: Series) -> bool:
    known = ~np.isnan(values + series.values + series.before)
    if (series.values != series.before)[known].sum() < MIN_SWITCHES:
        return False
    distance = np.square(values - series.values)[known].sum()
    return bool(distance < COPIED * np.square(values - series.before)[known].sum())
