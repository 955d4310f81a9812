"""What the screen compares a column with: the treatments, the outcome and the ends of the stays."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from ....datasets.core.panel import Array
from ....datasets.tables.columns import Column
from ..table.layout import known_inputs
from ..table.trajectories import Trajectories

MAX_LEVELS_TRIED = 30  # Of a category with more levels, only the commonest are judged one by one.
SAMPLED_ROWS = 3000
MIN_ROWS = 60


class Cohort:
    """A table before its screen. An array has a value for each row, unless it says otherwise."""

    def __init__(self, data: Trajectories) -> None:
        self.layout = data.layout
        self.timeline = data.timeline
        self.values = data.values
        self.patients = data.timeline.patients
        self.count = len(data)
        self.given_outcomes = data.values[data.layout.outcome.name]
        self.is_event = data.layout.outcome_kind == "event"

    @cached_property
    def outcomes(self) -> Array:
        """The outcome, in which a competing event is no event."""
        given = self.given_outcomes
        return np.where(given > 1, 0.0, given) if self.is_event else given

    @cached_property
    def treatments(self) -> dict[str, Array]:
        """Each treatment's inputs by their names."""
        inputs = known_inputs(self.layout.treatments, self.values)
        return dict(zip(self.layout.treatment_names, inputs.T, strict=True))

    @cached_property
    def targets(self) -> dict[str, Array]:
        """The treatments and the outcome, both of which a confounder drives."""
        return self.treatments | {self.layout.outcome.name: self.outcomes}

    @cached_property
    def mean_targets(self) -> list[Array]:
        """[patients]: each one's mean of each of the `targets`."""
        return [self.by_patient(values).mean().to_numpy() for values in self.targets.values()]

    def by_patient(self, values: Array) -> "pd.api.typing.SeriesGroupBy":
        return pd.Series(values).groupby(self.patients)

    def first(self, values: Array) -> Array:
        """[patients]: each one's first known value, or NaN."""
        known = np.flatnonzero(~np.isnan(values))[::-1]
        first = np.full(self.count, np.nan)
        first[self.patients[known]] = values[known]  # Of several assignments, the last one holds.
        return first

    def earlier(self, values: Array, rows: int = 1) -> Array:
        """The value so many rows before, or NaN if the patient has no such row."""
        is_same = np.roll(self.patients, rows) == self.patients
        is_same[:rows] = False
        return np.where(is_same, np.roll(values, rows), np.nan)

    def later(self, values: Array) -> Array:
        """The value in the patient's next row, or NaN."""
        return np.where(self.timeline.is_last, np.nan, np.roll(values, -1))

    def sample(self, where: Array) -> Array:
        """At most SAMPLED_ROWS of the rows at `where`."""
        return np.asarray(self._shuffled[where[self._shuffled]][:SAMPLED_ROWS])

    @cached_property
    def _shuffled(self) -> Array:
        return np.random.default_rng(0).permutation(len(self.patients))


def views(column: Column, values: Array) -> Iterator[Array]:
    """The ways in which a method can read these values: as numbers or by level, and by being missing."""
    missing = np.isnan(values)
    if len(column.levels) <= 2:
        yield values
    else:
        for level in range(min(len(column.levels), MAX_LEVELS_TRIED)):
            yield np.where(missing, np.nan, values == level)
    if missing.any():
        yield 1.0 * missing
