"""Which treatments and runs of them the training patients had, and the warnings for a plan outside those.

A model keeps it for `predict`. It holds counts and round numbers, and nothing that only a few patients had.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...datasets.core.panel import Array
from ...datasets.tables.columns import Column
from ...datasets.tables.table import quoted
from ...methods.population.bands import Bands
from .diagnostics import FEW_FOLLOWERS
from .plan_text import encode_plan
from .table.layout import known_inputs
from .table.privacy import inner_range, is_shared, outer_range, round_above, rounded
from .table.trajectories import Trajectories

WIDE_GAP = 0.1  # A stretch without doses is a gap if it is wider than this share of their range.


@dataclass(frozen=True)
class Usage:
    """How one treatment column was used in training. It is *on* where it is not 0 or the reference level."""

    gaps: list[tuple[float, float]]  # stretches of its range in which no value lies
    can_be_off: bool
    starts: bool  # whether it ever went from off to on
    stops: bool
    changes: bool
    least: tuple[float, ...] = ()  # the values nearest to 0 on each side, which early models lack

    @classmethod
    def of(cls, values: Array, previous: Array, patients: Array) -> Self:
        distinct = np.unique(values[~np.isnan(values)])
        known = ~np.isnan(values) & ~np.isnan(previous)
        before, after = previous[known], values[known]
        least = []
        for sign in (-1, 1):
            if (sign * values > 0).any():
                smallest, _ = inner_range(np.where(sign * values > 0, sign * values, np.nan), patients)
                least.append(sign * smallest)
        return cls(
            gaps=_gaps(values, patients),
            can_be_off=bool(0 in distinct),
            starts=bool(((before == 0) & (after != 0)).any()),
            stops=bool(((before != 0) & (after == 0)).any()),
            changes=bool((before != after).any()),
            least=tuple(least),
        )

    def nearest_to_off(self) -> Array:
        """The smallest doses that were given. Without `least`, they are the far ends of the gaps beside 0."""
        if self.least:
            return np.array(self.least)
        return np.array([high if low == 0 else low for low, high in self.gaps if 0 in (low, high)])

    def in_gap(self, values: Array) -> Array:
        low, high = np.reshape(self.gaps, (-1, 2)).T
        return ((values[..., None] > low) & (values[..., None] < high)).any(axis=-1)

    def unseen_switches(self, runs: Array) -> dict[str, Array]:
        """Which of the `runs` [rows, steps] stop or start it although nobody did. NaN is unknown."""
        before, after = runs[:, :-1], runs[:, 1:]
        switches = {}
        if self.can_be_off and not self.stops:
            switches["stop"] = ((np.abs(before) > 0) & (after == 0)).any(axis=1)
        if self.can_be_off and not self.starts:
            switches["start"] = ((before == 0) & (after != 0)).any(axis=1)
        return switches


def _gaps(values: Array, patients: Array) -> list[tuple[float, float]]:
    """The wide stretches without a value. An end that few patients had is moved inwards to a round number."""
    distinct = np.unique(values[~np.isnan(values)])
    deviation = float(np.nanstd(values))
    gaps = []
    for i in np.flatnonzero(np.diff(distinct) > WIDE_GAP * np.ptp(distinct)):
        low, high = distinct[i : i + 2].tolist()
        if not is_shared(low, values, patients):
            low = round_above(low, deviation)
        if not is_shared(high, values, patients):
            high = -round_above(-high, deviation)
        if low < high:
            gaps.append((low, high))
    return gaps


@dataclass(frozen=True)
class Support:
    usage: list[Usage]
    bands: Bands
    followers: dict[str, int]  # the patients who had each run of bands

    def common(self, data: Trajectories) -> Self:
        """A copy for a saved model: with round doses, and without the runs that few patients had."""
        given = known_inputs(data.layout.treatments, data.values).T
        bands = Bands(
            edges=[
                rounded(np.array(edges), float(np.nanstd(values)), np.ceil).tolist()
                for edges, values in zip(self.bands.edges, given, strict=True)
            ],
            ranges=[outer_range(values, data.timeline.patients) for values in given],
        )
        followers = {run: count for run, count in self.followers.items() if count >= FEW_FOLLOWERS}
        return replace(self, bands=bands, followers=followers)

    def followed_by(self, plan: Array) -> int:
        """The number of patients who followed the `plan`, which is [steps, inputs]."""
        return self.followers.get(self.bands(plan).tobytes().hex(), 0)

    def warnings(self, plan: Array, treatments: tuple[Column, ...], previous: Array, what: str) -> list[str]:
        """Warnings for a `plan` of column values. `previous` [rows, columns] holds the last treatments."""
        found = []
        for column, usage, steps, before in zip(treatments, self.usage, plan.T, previous.T, strict=True):
            name = quoted(column.name)
            unseen = usage.in_gap(steps)
            if unseen.any():
                found.append(
                    f"{what} gives {name} the value {steps[unseen][0]:g}, and nobody had one near it."
                )
            if not usage.changes and np.ptp(steps):
                found.append(f"{what} changes {name} within a patient, and nobody's ever changed.")
                continue
            runs = np.column_stack([before, np.broadcast_to(steps, (len(before), len(steps)))])
            for verb, rows in usage.unseen_switches(runs).items():
                if rows.any():
                    found.append(
                        f"{what} {verb}s {name} in {rows.mean():.0%} of the rows, and {_nobody(verb)}."
                    )
        if not found and not self.followed_by(encode_plan(plan, treatments)):
            found.append(
                f"{what} was followed through a whole window by fewer than {FEW_FOLLOWERS} patients."
            )
        return [f"{text} Its effect is extrapolated." for text in found]

    def best_plan_warnings(self, best: Array, treatments: tuple[Column, ...], previous: Array) -> list[str]:
        """Warnings for the switches that nobody made. `best` is [rows, steps, columns]."""
        found = []
        for i, (column, usage) in enumerate(zip(treatments, self.usage, strict=True)):
            name = quoted(column.name)
            runs = np.column_stack([previous[:, i], best[..., i]])
            for verb, rows in usage.unseen_switches(runs).items():
                if rows.any():
                    found.append(
                        f"The best plan {verb}s {name} in {rows.sum():,} rows, and {_nobody(verb)}. "
                        f"Rule that out with --never-{verb} {name}."
                    )
        return found


def find_support(data: Trajectories, origins: Array, horizon: int, bands: Bands) -> Support:
    """What was given in the table, and in the windows that begin at the rows `origins`."""
    given = given_treatments(data)
    previous = previous_treatments(data)
    patients = data.timeline.patients
    usage = [Usage.of(values, before, patients) for values, before in zip(given.T, previous.T, strict=True)]
    return Support(usage, bands, _count_followers(data, origins, horizon, bands))


def treatment_ranges(data: Trajectories) -> list[tuple[float, float]]:
    """Each treatment column's lowest and highest value. A dose's are those that several patients reached."""
    ranges = []
    for column, values in zip(data.layout.treatments, given_treatments(data).T, strict=True):
        if column.kind == "continuous":
            ranges.append(inner_range(values, data.timeline.patients))
        else:
            ranges.append((float(np.nanmin(values)), float(np.nanmax(values))))
    return ranges


def _count_followers(data: Trajectories, origins: Array, horizon: int, bands: Bands) -> dict[str, int]:
    """The number of patients who had each run of bands, by the run's bytes in hexadecimal."""
    given = given_treatments(data)
    # One more row, which is not usable, stops the windows that would pass the table's end.
    usable = np.append(~np.isnan(given).any(axis=1), False)
    steps = np.append(data.timeline.steps, 0)
    starts = np.flatnonzero(origins)
    for k in range(1, horizon + 1):
        continues = usable[starts + k] & (steps[starts + k] == steps[starts] + k)
        starts = starts[continues]
    row_bands = bands(encode_plan(np.nan_to_num(given), data.layout.treatments))
    runs = row_bands[starts[:, None] + np.arange(horizon + 1)].reshape(len(starts), -1)
    as_bytes = runs.view(f"V{runs.shape[1]}").ravel()
    distinct, run_of_window = np.unique(as_bytes, return_inverse=True)
    # Each pair of a run and a patient becomes one number, so that a patient counts once for a run.
    pairs = np.unique(run_of_window * len(data) + data.timeline.patients[starts])
    counts = np.bincount(pairs // len(data))
    return {run.tobytes().hex(): count for run, count in zip(distinct, counts.tolist(), strict=True)}


def given_treatments(data: Trajectories) -> Array:
    """[rows, columns], with NaN where unknown."""
    return np.column_stack([data.values[column.name] for column in data.layout.treatments])


def previous_treatments(data: Trajectories) -> Array:
    """[rows, columns]: the patient's latest known treatments before each row, or NaN."""
    given = np.roll(given_treatments(data), 1, axis=0)
    given[data.timeline.starts] = np.nan
    # A patient's first row is a source even though it is NaN, so that nothing passes between patients.
    is_source = ~np.isnan(given) | (data.timeline.steps == 0)[:, None]
    latest = np.maximum.accumulate(np.where(is_source, np.arange(len(given))[:, None], 0), axis=0)
    return np.take_along_axis(given, latest, axis=0)


def _nobody(verb: str) -> str:
    return "nobody ever stopped it" if verb == "stop" else "nobody started it after their first step"
