"""Rows with a start and a stop, as for a Cox model, expanded to steps of one length.

A step takes the covariates and treatments of the row that holds when it begins. A row's outcome belongs to
the step in which the row stops.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....datasets.core.errors import InputError
from ....datasets.core.panel import Array
from ....datasets.tables.table import Table, present, quoted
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

MAX_CELLS = 30_000_000  # rows times columns, after expanding
PRECISION = 1e6  # times are compared to one part in this of their unit
SAMPLED_PAIRS = 300  # of a patient's consecutive rows, in which a column of stops is looked for
MATCHING = 0.8  # A column is taken for the stops if it meets the next start in over this share of the pairs.
UNEVEN = 0.15  # Rows differ in length if they do by more than this share. Months differ by less.


class Expanded(NamedTuple):
    timeline: Timeline  # its `order` repeats a row of the table for each step that it lasts
    stops: Array  # [rows before expanding]: the row of `timeline` in which each stops

    def outcomes(self, values: Array, *, is_event: bool) -> Array:
        """Before its stop, a row has had no event, and has no other outcome yet."""
        found = np.full(len(self.timeline.order), 0.0 if is_event else np.nan)
        found[self.stops] = values
        return found


def expand(table: Table, visits: Timeline, time_name: str, stop_name: str, fitted: Step | None) -> Expanded:
    """`visits` is from `read_visits`. With a model's `fitted` step, a last row may leave its stop empty."""
    count = len(visits.order)
    is_open = ~present(table.columns[stop_name])[visits.order] & visits.is_last & (fitted is not None)
    times = _starts_and_stops(table, visits, time_name, stop_name, is_open)
    step, positions = _in_steps(table, visits, stop_name, times, fitted)
    start, stop = np.split(positions, 2)

    # Some tables give a row's last day as its stop, and start the next row on the day after.
    one_unit = DAY if times.unit else 1
    step_unit = MONTH if step.unit == "months" else 1
    start_times, stop_times = np.split(times.values, 2)
    later = np.flatnonzero(visits.steps)
    if len(later) and np.allclose(start_times[later] - stop_times[later - 1], one_unit):
        table.note(f"Each row starts just after the last one's {quoted(stop_name)}, so that is included.")
        stop += one_unit / step_unit / step.size
    stop[is_open] = np.ceil(start[is_open] - TOLERANCE) + 1
    _check_order(table, visits, stop_name, start, stop)

    # A row lasts from the step `begin` up to, and without, the step `end`. Every patient gets a step 0.
    begin = np.ceil(start - TOLERANCE)
    end = np.ceil(stop - TOLERANCE)
    _check_size(table, visits, stop_name, step, begin, end)
    is_first = visits.steps == 0
    end = np.where(is_first, np.maximum(end, 1), end)
    begin = np.where(is_first, 0, np.maximum(begin, np.roll(end, 1)))
    counts = (end - begin).clip(min=0).astype(np.int64)
    if (np.abs(np.append(begin - start, end - stop)) > TOLERANCE).any():
        table.note(
            f"Some rows start or stop within a step of {step}. A step takes the row that holds when it "
            f"begins, so {np.count_nonzero(counts == 0):,} short rows give only their outcome."
        )

    source = np.arange(count).repeat(counts)  # for each step, the row that it comes from
    stops = counts.cumsum() - 1
    within_row = np.arange(len(source)) - (stops - counts + 1)[source]
    table.note(f"{count:,} rows with a start and a stop are expanded to {len(source):,} steps of {step}.")
    elapsed = within_row * step.size * step_unit
    timeline = Timeline(
        order=visits.order[source],
        patients=visits.patients[source],
        steps=begin.astype(np.int64)[source] + within_row,
        step=step,
        times=start_times[source] + elapsed,
        unit=times.unit,
        local=None if times.local is None else times.local[source] + elapsed,
    )
    return Expanded(timeline, stops)


def _in_steps(
    table: Table, visits: Timeline, stop_name: str, times: Times, fitted: Step | None
) -> tuple[Step, Array]:
    """The step, and for each of the `times` the number of steps since its patient's first start."""
    first = np.tile(visits.starts[visits.patients], 2)
    moved = np.flatnonzero(times.values != times.values[first])
    scales = dict(time_between(times, moved, first[moved])) if len(moved) else {times.unit: moved}
    if table.options.step is not None:
        step = asked_step(str(table.options.step), times)
    else:
        step = fitted or _common_step(table, stop_name, scales, times)
    if step.unit == "visits":
        raise InputError("Rows with a stop are expanded to steps of one length. Give --step a length.")
    if bool(step.unit) != bool(times.unit):
        raise InputError(f"The model's step is {step}, and these times are of another kind. Give --step.")
    elapsed = np.zeros(len(first))
    elapsed[moved] = scales[step.unit] if step.unit in scales else scales["seconds"] / MONTH
    return step, elapsed / step.size


def _starts_and_stops(table: Table, visits: Timeline, time_name: str, name: str, is_open: Array) -> Times:
    """Every row's start, and then every row's stop."""
    starts = read_times(table, time_name)
    stops = read_times(table.part(name, visits.order[~is_open]), name) if not is_open.all() else None
    if stops and (stops.unit, stops.local is None) != (starts.unit, starts.local is None):
        cause = f"is not a time of the same kind as {quoted(time_name)}. Write both alike."
        raise table.refusal(name, visits.order[0], cause)

    def joined(own: Array, ends: Array | None) -> Array:
        both = np.tile(own[visits.order], (2, 1))
        both[1, ~is_open] = [] if ends is None else ends
        return both.ravel()

    local = None if starts.local is None else joined(starts.local, stops.local if stops else None)
    return Times(joined(starts.values, stops.values if stops else None), starts.unit, local)


def _common_step(table: Table, name: str, scales: dict[str, Array], times: Times) -> Step:
    """The longest step of which every start and stop is a whole multiple."""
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
    empty = stop <= start
    if empty.any():
        cause = "is not after the row's start. Correct it, or remove the row."
        raise table.refusal(name, visits.order[empty.argmax()], cause)
    overlaps = (stop > np.roll(start, -1) + TOLERANCE) & ~visits.is_last
    if overlaps.any():
        following = table.rows[visits.order[overlaps.argmax() + 1]]
        cause = (
            f"is after the start of the patient's next row, {following}. Rows may not overlap: correct it."
        )
        raise table.refusal(name, visits.order[overlaps.argmax()], cause)


def _check_size(table: Table, visits: Timeline, name: str, step: Step, begin: Array, end: Array) -> None:
    lengths = end[visits.is_last]
    row = (end - begin).argmax()
    if end[row] - begin[row] > outlying(lengths):
        raise table.refusal(
            name,
            visits.order[row],
            f"is {end[row] - begin[row]:,.0f} steps of {step} after the row's start, and most stays last "
            f"{np.median(lengths):,.0f}. Correct the time.",
        )
    max_rows = MAX_CELLS // len(table.columns)
    if (end - begin).sum() > max_rows or lengths.max() > MAX_STEPS:
        raise InputError(
            f"In steps of {step}, {table.name} has {(end - begin).sum():,.0f} rows and stays of up to "
            f"{lengths.max():,.0f}. With {len(table.columns)} columns, the limits are {max_rows:,} and "
            f"{MAX_STEPS:,}. Give a longer --step."
        )


def find_stop_column(table: Table, id_names: Sequence[str], time_name: str) -> str:
    """If rows differ in length, any column that holds the next row's time or a time just before it."""
    visits, times = read_visits(replace(table, notes=[]), id_names, time_name)
    later = np.random.default_rng(0).permutation(np.flatnonzero(visits.steps))
    if not len(later):
        return ""
    lengths = times.values[visits.order[later]] - times.values[visits.order[later - 1]]
    usual = np.quantile(lengths, 0.5, method="lower")
    # A copy of the time also comes just before the next row's, but only where the rows are one unit long.
    samples = [later, later[lengths > (1 + UNEVEN) * lengths.min()]]
    if np.ptp(lengths) <= UNEVEN * usual or not len(samples[-1]):
        return ""
    pairs = [visits.order[np.append(some[:SAMPLED_PAIRS] - 1, some[:SAMPLED_PAIRS])] for some in samples]
    for name in table.columns:
        if name not in (*id_names, time_name):
            for gap in (0, 1):  # Some tables give a row's last day as its stop.
                if all(_holds_stops(table, name, rows, times, gap) for rows in pairs):
                    return name
    return ""


def _holds_stops(table: Table, name: str, rows: Array, starts: Times, gap: int) -> bool:
    """`rows` holds the first row of each sampled pair, and then the second row of each."""
    known = present(table.columns[name])[rows]
    if not known.any():
        return False
    try:
        found = read_times(table.part(name, rows[known]), name)
    except InputError:
        return False
    if found.unit != starts.unit:
        return False
    values = np.full(len(rows), np.nan)
    values[known] = found.values
    stop, next_stop = np.split(values, 2)
    start, next_start = np.split(starts.values[rows], 2)
    meets = np.isclose((next_start - stop) / (DAY if starts.unit else 1), gap) & (stop >= start)
    stalls = next_stop <= stop  # false where the next stop is unknown
    return bool((meets & ~stalls).mean() > MATCHING)
