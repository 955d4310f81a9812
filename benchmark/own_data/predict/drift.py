"""Whether another table's values are like those of training, or in another unit, shifted or miscoded."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.stats import binom

from ....datasets.core.errors import InputError
from ....datasets.core.panel import Array
from ....datasets.tables.columns import OTHER, Column
from ....datasets.tables.table import quoted
from ..table.privacy import outer_range, round_above, rounded
from ..table.trajectories import Trajectories

DRIFT_COLUMN = "outside_training"
FAR_DEVIATIONS = 1.0  # A value is far if it lies this many standard deviations outside the training range.
TAIL = 0.005  # A patient is unusual if their median lies in a tail of this size of the training values.
# A whole column is outside if most patients are unusual, and more than a chance of UNUSUAL for each explains.
UNUSUAL = 0.02
SIGNIFICANCE = 1e-4
SHRUNK = 0.05  # It is also outside if nearly all its values are below this share of a typical one.
MIN_SHRUNK = 5  # patients


@dataclass(frozen=True)
class Spread:
    """The distribution of a continuous column in training, in round numbers."""

    low: float
    high: float
    deviation: float
    tails: tuple[float, float]
    quartiles: tuple[float, float]

    @classmethod
    def of(cls, values: Array, patients: Array) -> Self:
        low, high = outer_range(values, patients)
        deviation = float(np.nanstd(values))
        low_tail, *quartiles, high_tail = np.nanquantile(values, (TAIL, 0.25, 0.75, 1 - TAIL)).tolist()
        low_quartile, high_quartile = rounded(np.array(quartiles), deviation).tolist()
        return cls(
            low=low,
            high=high,
            deviation=deviation,
            tails=(
                max(low, -round_above(-low_tail, deviation)),
                min(high, round_above(high_tail, deviation)),
            ),
            quartiles=(low_quartile, high_quartile),
        )

    def far(self, values: Array) -> Array:
        """[rows]: true where a value is far outside those of training."""
        return np.asarray(np.maximum(self.low - values, values - self.high) > FAR_DEVIATIONS * self.deviation)

    def is_outside(self, values: Array, patients: Array) -> bool:
        """Whether the column as a whole is unlike that of training."""
        medians = pd.Series(values).groupby(patients).median().to_numpy()
        has_far = np.bincount(patients, self.far(values)) > 0
        known = ~np.isnan(medians)
        for beyond in (medians < self.tails[0], medians > self.tails[1]):
            if _are_most((beyond | has_far)[known]):
                return True
        sizes = np.abs(values)
        if len(np.unique(patients[sizes > 0])) < MIN_SHRUNK:
            return False
        return bool(np.quantile(sizes[sizes > 0], 0.95) < SHRUNK * np.abs(self.quartiles).max())


def _are_most(unusual: Array, chance: float = UNUSUAL) -> bool:
    count = int(unusual.sum())
    return 2 * count > len(unusual) and bool(binom.sf(count - 1, len(unusual), chance) < SIGNIFICANCE)


def _judged_columns(data: Trajectories) -> list[Column]:
    return [column for _, column in data.layout.history_parts if not column.source]


def find_spreads(data: Trajectories) -> dict[str, Spread]:
    """The spread of each continuous column that is part of the history."""
    return {
        column.name: Spread.of(data.values[column.name], data.timeline.patients)
        for column in _judged_columns(data)
        if column.kind == "continuous"
    }


def find_rare_shares(data: Trajectories) -> dict[str, float]:
    """For each category with pooled levels, the share of the patients who have one."""
    pooled = [column for column in _judged_columns(data) if OTHER in column.levels]
    return {column.name: float(_has_rare_level(column, data).mean()) for column in pooled}


def _has_rare_level(column: Column, data: Trajectories) -> Array:
    is_rare = data.values[column.name] == column.levels.index(OTHER)
    return np.bincount(data.timeline.patients, is_rare) > 0


class Outside(NamedTuple):
    """One column's rows that lie outside training."""

    name: str
    rows: Array
    is_whole: bool  # whether the column does as a whole
    description: str


def find_drift(
    spreads: dict[str, Spread], rare_shares: dict[str, float], data: Trajectories
) -> list[Outside]:
    found = [_outside_spread(name, spread, data) for name, spread in spreads.items()]
    for column in _judged_columns(data):
        if column.name in rare_shares:
            found.append(_outside_levels(column, rare_shares[column.name], data))
    found.append(_outside_times(data))
    return [outside for outside in found if outside]


def _outside_spread(name: str, spread: Spread, data: Trajectories) -> Outside | None:
    values = data.values[name]
    known = ~np.isnan(values)
    trained = f"{spread.low:.4g} to {spread.high:.4g}"
    if known.any() and spread.is_outside(values, data.timeline.patients):
        low, high = np.quantile(values[known], (0.05, 0.95))
        found = (
            f"is mostly {low:.4g} to {high:.4g}, and was {trained} in training. Check its unit and its zero."
        )
        return Outside(name, known, is_whole=True, description=found)
    rows = spread.far(values)
    if not rows.any():
        return None
    furthest = values[np.nanargmax(np.abs(values - np.mean(spread.quartiles)))]
    found = (
        f"is far outside its training values, {trained}, in {rows.sum():,} rows, with values such as "
        f"{furthest:.4g}. Check its unit, and empty any cell that stands for unknown."
    )
    return Outside(name, rows, is_whole=False, description=found)


def _outside_levels(column: Column, share: float, data: Trajectories) -> Outside | None:
    if not _are_most(_has_rare_level(column, data), max(share, UNUSUAL)):
        return None
    rows = data.values[column.name] == column.levels.index(OTHER)
    found = "mostly has levels that were rare or absent in training. Check how they are spelled."
    return Outside(column.name, rows, is_whole=True, description=found)


def _outside_times(data: Trajectories) -> Outside | None:
    clock = data.layout.clock
    if clock is None or not (rows := clock.far(data.timeline)).any():
        return None
    has_no_near_row = np.bincount(data.timeline.patients, ~rows) == 0
    found = (
        f"is far outside the times of training, {clock.range_text(data.timeline)}, in {rows.sum():,} rows, "
        "and the effects may change with it. Fit again on data from those times."
    )
    return Outside(data.layout.time, rows, is_whole=_are_most(has_no_near_row), description=found)


def refuse_whole_columns(drift: list[Outside], table_name: str) -> None:
    if whole := [f"{quoted(outside.name)} {outside.description}" for outside in drift if outside.is_whole]:
        raise InputError(
            f"{table_name} is unlike the training table. {' '.join(whole)} To predict outside the training "
            "data on purpose, give --extrapolate."
        )


def without_far_values(drift: list[Outside], data: Trajectories) -> Trajectories:
    """Their rows get no estimate, and an absurd value must not overflow on the way there."""
    values = dict(data.values)
    for outside in drift:
        if outside.name in values:
            values[outside.name] = np.where(outside.rows, np.nan, values[outside.name])
    return replace(data, values=values)


def reasons(drift: list[Outside], data: Trajectories) -> Array:
    """[rows]: the columns that are outside training in the row, or in an earlier one of its patient."""
    found = np.full(len(data.timeline.order), "", dtype=object)
    for outside in drift:
        texts = np.where(outside.rows, outside.name, "").astype(object)
        if outside.name != data.layout.time:
            has_been = pd.Series(outside.rows).groupby(data.timeline.patients).cummax().to_numpy()
            texts[has_been & ~outside.rows] = f"{outside.name} (in an earlier row)"
        texts[(found != "") & (texts != "")] = "; " + texts[(found != "") & (texts != "")]
        found += texts
    return found
