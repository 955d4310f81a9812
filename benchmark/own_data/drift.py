"""Whether another table's numbers are like those of training, or in another unit, shifted or miscoded."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...datasets.core.panel import Array
from ...datasets.tables.table import quoted
from .table.trajectories import Trajectories

DRIFT_COLUMN = "outside_training"
FAR_DEVIATIONS = 2.0  # A value is far if it lies this many standard deviations outside the training range.
TAIL = 0.005  # A whole column is far if its median lies in a tail of this size of the training values.
# It is also far if 90% of its values lie within this share of the training values' interquartile range.
COLLAPSED = 0.5
MIN_PATIENTS = 20  # With fewer patients, only single values are judged.


@dataclass(frozen=True)
class Spread:
    """The distribution of a continuous column in training."""

    low: float
    high: float
    deviation: float
    tails: tuple[float, float]
    quartiles: tuple[float, float]

    @classmethod
    def of(cls, values: Array) -> Self:
        quantiles = np.nanquantile(values, (0, TAIL, 0.25, 0.75, 1 - TAIL, 1))
        low, low_tail, low_quartile, high_quartile, high_tail, high = quantiles.tolist()
        return cls(
            low=low,
            high=high,
            deviation=float(np.nanstd(values)),
            tails=(low_tail, high_tail),
            quartiles=(low_quartile, high_quartile),
        )

    def far(self, values: Array, patients: Array) -> tuple[Array, str]:
        """The rows that are far outside the training values, and a description, which is empty if none is."""
        known = ~np.isnan(values)
        trained = f"{self.low:.4g} to {self.high:.4g}"
        if len(np.unique(patients[known])) >= MIN_PATIENTS:
            low, median, high = np.quantile(values[known], (0.05, 0.5, 0.95))
            found = f"is mostly {low:.4g} to {high:.4g}"
            remedy = "Check its unit and its zero."
            if not self.tails[0] <= median <= self.tails[1]:
                return known, f"{found}, and was {trained} in training. {remedy}"
            if high - low < COLLAPSED * np.ptp(self.quartiles):
                return known, f"{found}, and spread far more in training, {trained}. {remedy}"
        rows = np.maximum(self.low - values, values - self.high) > FAR_DEVIATIONS * self.deviation
        if not rows.any():
            return rows, ""
        furthest = values[np.nanargmax(np.abs(values - np.mean(self.quartiles)))]
        return rows, (
            f"is far outside its training values, {trained}, in {rows.sum():,} rows, with values such as "
            f"{furthest:.4g}. Check its unit, and empty any cell that stands for unknown."
        )


def find_spreads(data: Trajectories) -> dict[str, Spread]:
    """The spread of each continuous column that is part of the history."""
    return {
        column.name: Spread.of(data.values[column.name])
        for _, column in data.layout.history_parts
        if column.kind == "continuous"
    }


def find_drift(spreads: dict[str, Spread], data: Trajectories) -> tuple[Array, list[str]]:
    """For each row, the names of the columns in which it is far, and a warning for each such column."""
    names = np.full(len(data.timeline.order), "", dtype=object)
    warnings = []
    for name, spread in spreads.items():
        rows, description = spread.far(data.values[name], data.timeline.patients)
        if description:
            names[rows] += np.where(names[rows] == "", name, f"; {name}").astype(object)
            warnings.append(
                f"{quoted(name)} {description} The column {DRIFT_COLUMN} marks its rows, and their patients' "
                "later rows are affected too."
            )
    return names, warnings
