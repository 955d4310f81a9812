"""Which patient and which step each row is."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.errors import InputError
from ..core.panel import Array
from .ids import read_ids
from .table import Table, quoted
from .times import Times, duration, read_times
from .values import as_text

TOLERANCE = 0.01  # A time may be off by this share of a step, through rounding or a clock that is late.
DAY = 86400
UNITS = {"day": DAY, "hour": 3600, "minute": 60, "second": 1}
MONTH = 365.25 * DAY / 12
_MANY_GAPS = 0.25  # If a larger share of the steps has no row, the user gets a note.


class Step(NamedTuple):
    """The length of one step."""

    size: float
    unit: str  # "seconds", "months", "visits", or "" where times are plain numbers

    def __str__(self) -> str:
        size = self.size
        unit = self.unit.removesuffix("s")
        if not unit:
            return f"{size:g}"
        if unit == "second":
            unit = next((name for name, seconds in UNITS.items() if size % seconds == 0), unit)
            size /= UNITS[unit]
        return f"1 {unit}" if size == 1 else f"{size:g} {unit}s"


class _Spacing(NamedTuple):
    """The time between consecutive rows, measured in one step."""

    step: Step
    counts: Array  # each gap as a number of steps
    irregular: Array  # true where that is not a whole number of at least one


_VISIT = Step(1.0, "visits")


@dataclass(frozen=True, eq=False)
class Timeline:
    """The table's rows, in order of patient and time."""

    order: Array  # [rows]: where each lies in the table
    patients: Array  # [rows]: from 0, in order of id
    steps: Array  # [rows]: from 0 at the patient's first row. It skips the gaps.
    step: Step | None  # None if no patient has two rows
    times: Array | None = None  # [rows]: in the `unit` of `Times`
    unit: str = ""
    local: Array | None = None  # [rows]: the `local` of `Times`, if the times are dates

    @cached_property
    def starts(self) -> Array:
        """[patients]: each one's first row."""
        return np.flatnonzero(self.steps == 0)

    @cached_property
    def lengths(self) -> Array:
        """[patients]: steps from the first row to the last, gaps included."""
        return np.maximum.reduceat(self.steps, self.starts) + 1

    @cached_property
    def is_last(self) -> Array:
        """[rows]: true at each patient's last row."""
        return self.steps + 1 == self.lengths[self.patients]

    def keep(self, kept: Array) -> "Timeline":
        """The timeline of the `kept` rows, which must include each patient's first."""
        return replace(
            self,
            order=self.order[kept],
            patients=self.patients[kept],
            steps=self.steps[kept],
            times=None if self.times is None else self.times[kept],
            local=None if self.local is None else self.local[kept],
        )

    @property
    def advances(self) -> Array:
        """[rows]: the steps since the patient's row before, and 0 at the first."""
        return np.diff(self.steps, prepend=0).clip(min=0)

    def advancing(self, advances: Array) -> "Timeline":
        """The same rows, with these numbers of steps between them."""
        total = advances.cumsum()
        return replace(self, steps=total - total[self.starts][self.patients])


def read_visits(table: Table, id_names: Sequence[str], time_name: str) -> tuple[Timeline, Times]:
    """Each patient's rows as consecutive steps, whatever the time between them."""
    patients = np.zeros(len(table), dtype=np.int64)
    for name in id_names:
        codes, ids = read_ids(table, name)
        _, patients = np.unique(patients * len(ids) + codes, return_inverse=True)
    times = read_times(table, time_name)
    order = np.lexsort((times.values, patients))
    patients = patients[order]
    ordered_times = times.values[order]
    visits = np.arange(len(order)) - np.searchsorted(patients, patients)
    repeated = (np.diff(ordered_times, prepend=np.nan) == 0) & (visits > 0)
    if repeated.any():
        row = repeated.argmax()
        raise table.refusal(
            time_name,
            order[row],
            f"repeats the time in {_row_before(table, id_names, order, row)}. Keep one row for each patient "
            "and time. If ids start again in each site or study, name both columns, as in "
            f"--id site,{id_names[-1]}.",
        )
    local = None if times.local is None else times.local[order]
    timeline = Timeline(order, patients, visits, _VISIT, times=ordered_times, unit=times.unit, local=local)
    return timeline, times


def _row_before(table: Table, id_names: Sequence[str], order: Array, row: int | np.integer) -> str:
    """Words for the row that precedes `row` in `order`, as a message names it."""
    patient = ", ".join(quoted(as_text(table, name)[int(order[row])].as_py()) for name in id_names)
    return f"row {table.rows[order[row - 1]]} of patient {patient}"


def read_timeline(
    table: Table, id_name: str | Sequence[str], time_name: str, fitted: Step | None = None
) -> Timeline:
    """`fitted` is a model's step, which this table must have too. An id may have several columns."""
    id_names = [id_name] if isinstance(id_name, str) else id_name
    visits, times = read_visits(table, id_names, time_name)
    order = visits.order
    later = np.flatnonzero(visits.steps)  # the rows that follow another row of their patient
    asked = None
    if table.options.step is not None and len(later):
        asked = asked_step(str(table.options.step), times)
    if (asked or fitted) == _VISIT:
        _note_skipped_visits(table, times.values[order], later)
        return visits
    if not len(later):
        return replace(visits, step=fitted)

    def refusal(gap: int | np.integer, distance: str, rest: str) -> InputError:
        """An error about the row that ends this gap. `rest` follows the name of the row before it."""
        before = _row_before(table, id_names, order, later[gap])
        return table.refusal(time_name, order[later[gap]], f"is {distance} after {before}, {rest}")

    # The model's step cannot be applied if only one of the two tables has plain numbers as times.
    wanted = asked
    if not asked and fitted and bool(fitted.unit) == bool(times.unit):
        wanted = fitted
    rounded = table.options.round_times
    spacing = _most_regular_spacing(times, order[later], order[later - 1], wanted, rounded)
    if spacing is None:
        raise refusal(0, "not whole months", f"and a step is {wanted}. Give --round-times.")
    step, counts, irregular = spacing
    if irregular.any():
        remedy = "keep one row for each step" if rounded else "give --round-times"
        raise refusal(
            irregular.argmax(),
            f"{counts[irregular.argmax()]:.3g} steps",
            f"where a step is {step}. Steps must be regular: {remedy}, or give the right --step, or "
            "--step visit to take the rows in order.",
        )
    if fitted and not asked and counts.min() > 1.5 and len(counts) > 1:
        raise refusal(
            counts.argmin(),
            f"{counts.min():.0f} steps",
            f"and no rows are closer. The model's step is {fitted}. Give a row for each step, or confirm "
            f"that these are gaps with --step '{fitted}'.",
        )
    advances = np.zeros(len(order), dtype=np.int64)
    advances[later] = counts.round().clip(max=2**31)

    if fitted and step != fitted:
        table.note(f"A step of {step} in this table is taken for the model's step of {fitted}.")
    largest_rounding = np.abs(counts - counts.round()).max()
    if rounded and largest_rounding > TOLERANCE:
        table.note(f"Times are rounded to steps of {step}, by at most {largest_rounding:.0%} of a step.")
    empty_share = 1 - len(later) / advances.sum()
    if not wanted and empty_share > _MANY_GAPS:
        table.note(
            f"With steps of {step}, {empty_share:.0%} of the steps have no row. If the visits are unevenly "
            "spaced by design, give --step visit to take them in order."
        )
    return replace(visits.advancing(advances), step=step)


def _note_skipped_visits(table: Table, times: Array, later: Array) -> None:
    """Where patients share a schedule, one who misses a visit has the later ones counted too early."""
    schedule, positions, attendance = np.unique(times, return_inverse=True, return_counts=True)
    patient_count = len(times) - len(later)
    is_shared = len(schedule) > 1 and np.median(attendance) > patient_count / 2
    skips = (positions[later] - positions[later - 1] > 1).sum()
    if is_shared and skips:
        table.note(
            f"{skips:,} rows follow a visit that most patients had and theirs missed. They count as the next "
            "step. To count a missed visit as a gap, number the visits in the time column."
        )


def time_between(times: Times, after: Array, before: Array) -> Iterator[tuple[str, Array]]:
    """The time between these rows, with its unit, by each measure in which it may be regular.

    Calendar months come first, then the elapsed time, and then the time on the local clock.
    """
    if times.local is not None:
        months = _months_between(times.local, after, before)
        if months is not None:
            yield "months", months
    yield times.unit, times.values[after] - times.values[before]
    if times.local is not None:  # a day has 23 or 25 hours when the clocks change
        yield times.unit, times.local[after] - times.local[before]


def _months_between(local: Array, after: Array, before: Array) -> Array | None:
    """The gaps in calendar months, or None unless most of them are whole months."""
    days = (local // DAY).astype(np.int64).astype("M8[D]")
    months = days.astype("M8[M]")
    day_of_month = (days - months).astype(np.int64)
    ends_month = (days + 1).astype("M8[M]") != months
    day_shift = day_of_month[after] - day_of_month[before]
    # A visit on the 31st falls on the last day of a shorter month.
    row_with_lower_day = np.where(day_shift < 0, after, before)
    same_day = (day_shift == 0) | ends_month[row_with_lower_day]
    months_apart = (months[after] - months[before]).astype(np.int64)
    whole = same_day & (months_apart > 0)
    if whole.mean() > 0.5:
        return months_apart + np.where(whole, 0.0, day_shift / 31)
    return None


def _most_regular_spacing(
    times: Times, after: Array, before: Array, wanted: Step | None, rounded: bool
) -> _Spacing | None:
    """The spacing with the fewest irregular gaps, or None if no measure of time has the `wanted` unit."""
    measures = list(time_between(times, after, before))
    if rounded and wanted and wanted.unit == "months":
        _, seconds = measures[-1]
        measures = [("months", seconds / MONTH)]
    spacings = [
        _spacing(gaps, unit, wanted, rounded) for unit, gaps in measures if not wanted or unit == wanted.unit
    ]
    return min(spacings, key=lambda spacing: spacing.irregular.sum(), default=None)


def _spacing(gaps: Array, unit: str, wanted: Step | None, rounded: bool) -> _Spacing:
    if wanted:
        step = wanted
    elif rounded:
        step = Step(_median_gap(gaps, unit), unit)
    else:
        step = Step(_commonest_gap(gaps), unit)
    counts = gaps / step.size
    irregular = counts <= 0.5
    if not rounded:
        irregular |= np.abs(counts - counts.round()) > TOLERANCE
    return _Spacing(step, counts, irregular)


def _median_gap(gaps: Array, unit: str) -> float:
    """The median gap, rounded to two digits in the largest of the `UNITS` that it reaches."""
    median = float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0
    unit_size = 1
    if unit == "seconds":
        unit_size = next((seconds for seconds in UNITS.values() if seconds <= median), 1)
    return unit_size * float(f"{median / unit_size:.2g}")


def _commonest_gap(gaps: Array) -> float:
    """Gaps within `TOLERANCE` of each other count as equal. Of equally common ones, the smallest is taken."""
    gaps = gaps[gaps > 0] if gaps.any() else np.ones(1)
    bins = np.round(np.log(gaps) / TOLERANCE)
    distinct, counts = np.unique(bins, return_counts=True)
    commonest = gaps[bins == distinct[counts.argmax()]]
    return float(f"{np.median(commonest):.9g}")


def asked_step(text: str, times: Times) -> Step:
    """The step that the user wrote as `text`, for a column of these `times`."""
    text = text.strip()
    if re.fullmatch(r"(1 ?)?visits?", text.lower()):
        return _VISIT
    calendar = re.fullmatch(r"(?P<count>\d+)\s*(?P<unit>month|year)s?", text.lower())
    if not times.unit:
        is_number = re.fullmatch(r"\d*\.?\d+(e[-+]\d+)?", text)
        step = Step(float(text) if is_number else np.nan, "")
    elif calendar:
        months_in_unit = 12.0 if calendar["unit"] == "year" else 1.0
        step = Step(int(calendar["count"]) * months_in_unit, "months")
    else:
        step = Step(duration(text), "seconds")
    if not 0 < step.size < np.inf:
        example = "a length of time such as 15min, 1h, 7d or '1 month'" if times.unit else "a number above 0"
        raise InputError(f"The step cannot be {quoted(text)}. For these times, give {example}, or visit.")
    return step
