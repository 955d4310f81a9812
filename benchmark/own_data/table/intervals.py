"""Rows with a start and a stop, as for a Cox model, expanded to steps of one length.

A step takes the covariates and treatments of the row that holds when it begins. A row's outcome belongs to
the step in which the row stops.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....datasets.core.errors import InputError
from ....datasets.core.panel import Array
from ....datasets.tables.table import Table, folded, present, quoted
from ....datasets.tables.timeline import (
    DAY,
    MONTH,
    TOLERANCE,
    Step,
    Timeline,
    asked_step,
    read_visits,
    time_between,
)
from ....datasets.tables.times import Times, read_times
from .gaps import MAX_STEPS, outlying

MAX_ROWS = 10_000_000  # after expanding
PRECISION = 1e6  # times are compared to one part in this of their unit
SAMPLED_PAIRS, MATCHING = 300, 0.8
STOP_NAME = re.compile(r"stop|(\b|_|^t)end|exit|until|^(t|time|date)?_?(to|out)$")


class Expanded(NamedTuple):
    line: Timeline  # its `order` repeats a row of the table for each step that it lasts
    stops: Array  # [rows before expanding]: the row of `line` in which each stops

    def outcomes(self, values: Array, is_event: bool) -> Array:
        """Before its stop, a row has had no event, and has no other outcome yet."""
        found = np.full(len(self.line.order), 0.0 if is_event else np.nan)
        found[self.stops] = values
        return found


def expand(table: Table, visits: Timeline, time_name: str, stop_name: str, fitted: Step | None) -> Expanded:
    """`visits` is from `read_visits`. With a model's `fitted` step, a last row may leave its stop empty."""
    count, later = len(visits.order), np.flatnonzero(visits.steps)
    is_open = ~present(table.columns[stop_name])[visits.order] & visits.is_last & (fitted is not None)
    times = _starts_and_stops(table, visits, time_name, stop_name, is_open)
    rows = np.arange(count)
    first = np.tile(visits.starts[visits.patients], 2)
    moved = np.flatnonzero(times.values != times.values[first])
    scales = dict(time_between(times, moved, first[moved])) if len(moved) else {times.unit: moved}
    step = fitted if table.options.step is None else asked_step(str(table.options.step), times)
    step = step or _common_step(table, stop_name, scales, times)
    if step.unit == "visits":
        raise InputError("Rows with a stop are expanded to steps of one length. Give --step a length.")
    if bool(step.unit) != bool(times.unit):
        raise InputError(f"The model's step is {step}, and these times are of another kind. Give --step.")
    places = np.zeros(2 * count)
    places[moved] = scales[step.unit] if step.unit in scales else scales["seconds"] / MONTH
    start, stop = np.split(places / step.size, 2)
    after = times.values[later] - times.values[count + later - 1]
    if len(later) and np.allclose(after, DAY if times.unit else 1):
        table.note(f"Each row starts just after the last one's {quoted(stop_name)}, so that is included.")
        stop += (DAY / (MONTH if step.unit == "months" else 1) if times.unit else 1) / step.size
    stop[is_open] = np.ceil(start[is_open] - TOLERANCE) + 1
    _check_order(table, visits, stop_name, start, stop)

    begin, end = (np.ceil(place - TOLERANCE) for place in (start, stop))
    _check_size(table, visits, stop_name, step, begin, end)
    end = np.maximum(end, visits.steps == 0)
    begin = np.where(visits.steps > 0, np.maximum(begin, np.roll(end, 1)), 0)
    counts = (end - begin).clip(min=0).astype(np.int64)
    if (np.abs(np.append(begin - start, end - stop)) > TOLERANCE).any():
        table.note(
            f"Some rows start or stop within a step of {step}. A step takes the row that holds when it "
            f"begins, so {np.count_nonzero(counts == 0):,} short rows give only their outcome."
        )
    source, stops = rows.repeat(counts), counts.cumsum() - 1
    within = np.arange(len(source)) - (stops - counts + 1)[source]
    steps = begin.astype(np.int64)[source] + within
    clock = times.values[source] + within * step.size * (MONTH if step.unit == "months" else 1)
    table.note(f"{count:,} rows with a start and a stop are expanded to {len(source):,} steps of {step}.")
    line = Timeline(visits.order[source], visits.patients[source], steps, step, clock, times.unit)
    return Expanded(line, stops)


def _starts_and_stops(table: Table, visits: Timeline, time_name: str, name: str, is_open: Array) -> Times:
    """Every row's start, and then every row's stop."""
    starts = read_times(table, time_name)
    stops = read_times(table.part(name, visits.order[~is_open]), name) if not is_open.all() else None
    if stops and (stops.unit, stops.local is None) != (starts.unit, starts.local is None):
        cause = f"is not a time of the same kind as {quoted(time_name)}. Write both alike."
        raise table.refuse(name, visits.order[0], cause)

    def joined(own: Array, ends: Array | None) -> Array:
        both = np.tile(own[visits.order], (2, 1))
        both[1, ~is_open] = [] if ends is None else ends
        return both.ravel()

    local = None if starts.local is None else joined(starts.local, stops.local if stops else None)
    return Times(joined(starts.values, stops.values if stops else None), starts.unit, local)


def _common_step(table: Table, name: str, scales: dict[str, Array], times: Times) -> Step:
    """The longest of which every start and stop is a whole number."""
    for unit, elapsed in scales.items():
        size = np.gcd.reduce((elapsed * PRECISION).round().astype(np.int64)) / PRECISION
        if size and np.median(elapsed) / size < MAX_STEPS / 10 and (unit != "months" or size % 1 == 0):
            return Step(float(size), unit)
    example = "1h, 7d or '1 month'" if times.unit else "1 or 30"
    raise InputError(
        f"{table.name}, column {quoted(name)}: the starts and stops share no step that is long enough. Give "
        f"one with --step, such as {example}."
    )


def _check_order(table: Table, visits: Timeline, name: str, start: Array, stop: Array) -> None:
    if (empty := stop <= start).any():
        cause = "is not after the row's start. Correct it, or remove the row."
        raise table.refuse(name, visits.order[empty.argmax()], cause)
    if (overlaps := (stop > np.roll(start, -1) + TOLERANCE) & ~visits.is_last).any():
        following = table.rows[visits.order[overlaps.argmax() + 1]]
        cause = (
            f"is after the start of the patient's next row, {following}. Rows may not overlap: correct it."
        )
        raise table.refuse(name, visits.order[overlaps.argmax()], cause)


def _check_size(table: Table, visits: Timeline, name: str, step: Step, begin: Array, end: Array) -> None:
    lengths, row = end[visits.is_last], (end - begin).argmax()
    if end[row] - begin[row] > outlying(lengths):
        raise table.refuse(
            name,
            visits.order[row],
            f"is {end[row] - begin[row]:,.0f} steps of {step} after the row's start, and most stays last "
            f"{np.median(lengths):,.0f}. Correct the time.",
        )
    if (end - begin).sum() > MAX_ROWS or lengths.max() > MAX_STEPS:
        raise InputError(
            f"In steps of {step}, {table.name} has {(end - begin).sum():,.0f} rows and stays of up to "
            f"{lengths.max():,.0f}. The limits are {MAX_ROWS:,} and {MAX_STEPS:,}. Give a longer --step."
        )


def stop_warning(table: Table, id_names: Sequence[str], time_name: str) -> str:
    """It names a column that holds the next row's time, or a time just before that."""
    visits, times = read_visits(replace(table, notes=[]), id_names, time_name)
    later = np.random.default_rng(0).permutation(np.flatnonzero(visits.steps))[:SAMPLED_PAIRS]
    if not len(later):
        return ""
    rows = visits.order[np.append(later - 1, later)]
    start, following = np.split(times.values[rows], 2)
    uneven = np.ptp(following - start) > 0.15 * np.median(following - start)
    for name in (name for name in table.columns if name not in (*id_names, time_name)):
        with suppress(InputError):
            # With rows of one length, any count of the visits would match.
            if (uneven or STOP_NAME.search(folded(name))) and (
                known := present(table.columns[name])[rows]
            ).any():
                found, values = read_times(table.part(name, rows[known]), name), np.full(len(rows), np.nan)
                values[known] = found.values
                stop, next_stop = np.split(values, 2)
                short = (following - stop) / (DAY if times.unit else 1)
                meets = np.isclose(short, 0) | (np.isclose(short, 1) & (stop >= start))
                if found.unit == times.unit and (meets & ~(next_stop <= stop)).mean() > MATCHING:
                    return (
                        f"{quoted(name)} looks like the time at which each row stops. Without --stop "
                        f"{quoted(name)}, every row counts as one step, however long it lasts."
                    )
    return ""
