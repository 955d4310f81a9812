"""Changing columns that mark a patient's last row, or a row without an outcome."""

import numpy as np
import pandas as pd

from ....datasets.core.panel import Array
from ....datasets.tables.columns import Column
from .cohort import Cohort

MIN_MARKED = 5
MARKED_SHARE = 0.95  # of the rows with some value must be the marked ones
SURE = 0.98  # the share that a true mark is expected to reach, since a table has errors
EVIDENCE = 15.0  # the log likelihood ratio of a mark against chance
STEADY = 0.99  # A column is a clock if it rises by the same amount at this share of the steps.


class Marked:
    """Some rows, such as the last ones. Only the steps at which just some patients have one are evidence."""

    def __init__(self, rows: Array, steps: Array) -> None:
        rates = (np.bincount(steps, rows) / np.maximum(np.bincount(steps), 1))[steps]
        self.judged = np.flatnonzero((rates > 0) & (rates < 1))
        self.hits = rows[self.judged]
        chances = rates[self.judged]
        self.evidence = np.where(self.hits, np.log(SURE / chances), np.log((1 - SURE) / (1 - chances)))

    def by_a_value(self, values: Array) -> bool:
        """Whether some value that is not NaN occurs only in these rows."""
        codes, _ = pd.factorize(values[self.judged])
        known = codes >= 0
        codes = codes[known]
        hits = np.bincount(codes, self.hits[known])
        is_mark = (hits >= MIN_MARKED) & (hits >= MARKED_SHARE * np.bincount(codes))
        return bool((is_mark & (np.bincount(codes, self.evidence[known]) > EVIDENCE)).any())

    def by(self, flags: Array) -> bool:
        """Whether the `flags` are true only in these rows."""
        return bool(flags.any()) and self.by_a_value(np.where(flags, 1.0, np.nan))


class Marks:
    def __init__(self, cohort: Cohort) -> None:
        self.cohort = cohort
        timeline = cohort.timeline
        self.last = Marked(timeline.is_last, timeline.steps)
        self.unmeasured = Marked(np.isnan(cohort.given_outcomes), timeline.steps)

    def evidence(self, column: Column) -> str:
        """What a changing column marks, or no text."""
        values = self.cohort.values[column.name]
        known = ~np.isnan(values)
        if self.last.by(known):
            return "is filled in only on a patient's last row"
        if self.is_clock(column):
            if self.last.by(self._falls_short(values)):
                return "rises steadily but for a patient's last row, as the time at which a row stops does"
            return ""  # A calendar marks the end of the study, which is known in advance.
        usual = np.nanmedian(values)
        if self.last.by_a_value(values) or self.last.by(known & (values != usual)):
            return "has a value that occurs only on a patient's last row"
        if self.unmeasured.by_a_value(values):
            return "has a value that occurs only where the outcome is missing"
        return ""

    def is_blank_at_the_end(self, column: Column) -> bool:
        """Whether only last rows lack the value. A mark for its being missing would then tell the ending."""
        return column.marked and self.last.by(np.isnan(self.cohort.values[column.name]))

    def is_clock(self, column: Column) -> bool:
        """Whether the column rises by the same amount at each step, as an age or a year does."""
        if column.kind != "continuous":
            return False
        rises = self._rises(self.cohort.values[column.name])
        rises = rises[~self.cohort.timeline.is_last & ~np.isnan(rises)]
        if not len(rises):
            return False
        usual = np.median(rises)
        return bool(usual > 0 and np.isclose(rises, usual, rtol=0.15).mean() > STEADY)

    def _falls_short(self, values: Array) -> Array:
        rises = self._rises(values)
        return np.asarray(rises < 0.85 * np.nanmedian(rises[~self.cohort.timeline.is_last]))

    def _rises(self, values: Array) -> Array:
        return (values - self.cohort.earlier(values)) / np.maximum(self.cohort.timeline.advances, 1)
