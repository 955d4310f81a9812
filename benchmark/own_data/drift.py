"""Whether another table's numbers are like those of training, or in another unit, shifted or miscoded."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...datasets.core.panel import Array
from ...datasets.tables.table import quoted
from .table.trajectories import Trajectories

COLUMN = "outside_training"
REACH = 2.0  # standard deviations beyond the values of training, after which one is far
TAIL = 0.005  # a column is far if its median lies in such a tail of training
MIN_PATIENTS = 20  # to judge a whole column by
COLLAPSED = 0.5  # nine values in ten lie within this share of the distance between training's quartiles


@dataclass(frozen=True)
class Spread:
    """A continuous column in training."""

    low: float
    high: float
    deviation: float
    tails: tuple[float, float]
    quartiles: tuple[float, float]

    @classmethod
    def of(cls, values: Array) -> Self:
        low, first, lower, upper, last, high = np.nanquantile(
            values, (0, TAIL, 0.25, 0.75, 1 - TAIL, 1)
        ).tolist()
        return cls(low, high, float(np.nanstd(values)), (first, last), (lower, upper))

    def far(self, values: Array, patients: Array) -> tuple[Array, str]:
        """The rows that are far outside, and how."""
        known = ~np.isnan(values)
        if len(np.unique(patients[known])) >= MIN_PATIENTS:
            low, median, high = np.quantile(values[known], (0.05, 0.5, 0.95))
            now, then = f"is mostly {low:.4g} to {high:.4g}", "Check its unit and its zero."
            if not self.tails[0] <= median <= self.tails[1]:
                return known, f"{now}, and was {self.low:.4g} to {self.high:.4g} in training. {then}"
            if high - low < COLLAPSED * np.ptp(self.quartiles):
                return (
                    known,
                    f"{now}, and spread far more in training, {self.low:.4g} to {self.high:.4g}. {then}",
                )
        rows = np.maximum(self.low - values, values - self.high) > REACH * self.deviation
        if not rows.any():
            return rows, ""
        furthest = values[np.nanargmax(np.abs(values - np.mean(self.quartiles)))]
        return rows, (
            f"is far outside its training values, {self.low:.4g} to {self.high:.4g}, in {rows.sum():,} "
            f"rows, with values such as {furthest:.4g}. Check its unit, and empty any cell that stands for "
            "unknown."
        )


def find_spreads(data: Trajectories) -> dict[str, Spread]:
    """Of the continuous columns that a history holds."""
    columns = (column for _, column in data.layout.parts[data.layout.outcome_kind != "each" :])
    return {c.name: Spread.of(data.values[c.name]) for c in columns if c.kind == "continuous"}


def find_drift(spreads: dict[str, Spread], data: Trajectories) -> tuple[Array, list[str]]:
    """[rows]: the names of each row's far columns, and a warning for each such column."""
    names, warnings = np.full(len(data.timeline.order), "", dtype=object), []
    for name, spread in spreads.items():
        rows, how = spread.far(data.values[name], data.timeline.patients)
        if how:
            names[rows] += np.where(names[rows] == "", name, f"; {name}").astype(object)
            warnings.append(
                f"{quoted(name)} {how} The column {COLUMN} marks its rows, and their patients' later rows "
                "are affected too."
            )
    return names, warnings
