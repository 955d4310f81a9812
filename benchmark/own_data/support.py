"""Which treatments and runs of them the training patients had, and the warnings for a plan outside those.

A model keeps it for `predict`. It holds counts, and no run of treatments that only a few patients had.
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
from .table.trajectories import Trajectories

WIDE_GAP = 0.1  # of a dose's range


@dataclass(frozen=True)
class Usage:
    """One treatment column. It is *on* where it is not 0 or the reference level."""

    gaps: list[tuple[float, float]]  # stretches of its range in which no value lies
    can_be_off: bool
    starts: bool  # whether it ever went from off to on
    stops: bool
    changes: bool
    least: tuple[float, ...] = ()  # the values nearest 0 on each side of it. Models of d82e0ea lack them

    @classmethod
    def of(cls, values: Array, previous: Array) -> Self:
        distinct = np.unique(values[~np.isnan(values)])
        wide = np.flatnonzero(np.diff(distinct) > WIDE_GAP * np.ptp(distinct))
        known = ~np.isnan(values) & ~np.isnan(previous)
        after, before = values[known], previous[known]
        return cls(
            [(float(distinct[i]), float(distinct[i + 1])) for i in wide],
            bool(0 in distinct),
            bool(((before == 0) & (after != 0)).any()),
            bool(((before != 0) & (after == 0)).any()),
            bool((before != after).any()),
            (*distinct[distinct < 0][-1:].tolist(), *distinct[distinct > 0][:1].tolist()),
        )

    def nearest_to_off(self) -> Array:
        return np.array(self.least or [low + high for low, high in self.gaps if 0 in (low, high)])

    def in_gap(self, values: Array) -> Array:
        low, high = np.reshape(self.gaps, (-1, 2)).T
        return ((values[..., None] > low) & (values[..., None] < high)).any(axis=-1)

    def unseen_switches(self, runs: Array) -> dict[str, Array]:
        """Which of the `runs` [rows, steps] stop or start it although nobody did. NaN is unknown."""
        before, after = runs[:, :-1], runs[:, 1:]
        switches = {"stop": (np.abs(before) > 0) & (after == 0), "start": (before == 0) & (after != 0)}
        seen = {"stop": self.stops, "start": self.starts}
        return {verb: at.any(axis=1) for verb, at in switches.items() if self.can_be_off and not seen[verb]}


@dataclass(frozen=True)
class Support:
    usage: list[Usage]
    bands: Bands
    followers: dict[str, int]  # the patients who had each run of bands

    def common(self) -> Self:
        """What a model may keep: without the runs that few patients had."""
        return replace(self, followers={run: n for run, n in self.followers.items() if n >= FEW_FOLLOWERS})

    def followed_by(self, plan: Array) -> int:
        """For a plan of inputs."""
        return self.followers.get(self.bands(plan).tobytes().hex(), 0)

    def warnings(self, plan: Array, treatments: tuple[Column, ...], previous: Array, what: str) -> list[str]:
        """For a `plan` of column values, at rows whose treatments were `previous` [rows, columns] before."""
        found = []
        for column, usage, steps, before in zip(treatments, self.usage, plan.T, previous.T, strict=True):
            name = quoted(column.name)
            if (unseen := usage.in_gap(steps)).any():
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
        """For each row's plan, [rows, steps, columns]."""
        return [
            f"The best plan {verb}s {quoted(column.name)} in {rows.sum():,} rows, and {_nobody(verb)}. "
            f"Rule that out with --never-{verb} {quoted(column.name)}."
            for i, (column, usage) in enumerate(zip(treatments, self.usage, strict=True))
            for verb, rows in usage.unseen_switches(np.column_stack([previous[:, i], best[..., i]])).items()
            if rows.any()
        ]


def find_support(data: Trajectories, origins: Array, horizon: int, bands: Bands) -> Support:
    """Of the windows that begin at the rows `origins`."""
    line, columns = data.timeline, data.layout.treatments
    given, previous = given_treatments(data), previous_treatments(data)
    usable = np.append(~np.isnan(given).any(axis=1), False)
    starts = np.flatnonzero(origins)
    for k in range(1, horizon + 1):
        starts = starts[usable[starts + k] & (np.append(line.steps, 0)[starts + k] == line.steps[starts] + k)]
    runs = bands(encode_plan(np.nan_to_num(given), columns))[starts[:, None] + np.arange(horizon + 1)]
    runs = runs.reshape(len(starts), -1)
    distinct, which = np.unique(runs.view(f"V{runs.shape[1]}").ravel(), return_inverse=True)
    counts = np.bincount(np.unique(which * len(data) + line.patients[starts]) // len(data))
    everyone = {run.tobytes().hex(): count for run, count in zip(distinct, counts.tolist(), strict=True)}
    usage = [Usage.of(*pair) for pair in zip(given.T, previous.T, strict=True)]
    return Support(usage, bands, everyone)


def given_treatments(data: Trajectories) -> Array:
    """[rows, columns], with NaN where unknown."""
    return np.column_stack([data.values[column.name] for column in data.layout.treatments])


def previous_treatments(data: Trajectories) -> Array:
    """[rows, columns]: the patient's latest known treatments before each row, or NaN."""
    line, given = data.timeline, np.roll(given_treatments(data), 1, axis=0)
    given[line.starts] = np.nan
    holds = ~np.isnan(given) | (line.steps == 0)[:, None]
    latest = np.maximum.accumulate(np.where(holds, np.arange(len(given))[:, None], 0), axis=0)
    return np.take_along_axis(given, latest, axis=0)


def _nobody(verb: str) -> str:
    return "nobody ever stopped it" if verb == "stop" else "nobody started it after their first step"
