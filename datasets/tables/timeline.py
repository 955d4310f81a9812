"""Which patient and which step each row is."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from ..core.errors import InputError
from ..core.panel import Array
from .table import Table, present, quoted
from .times import Times, duration, read_times
from .values import as_text, matches, without

TOLERANCE = 0.01  # of a step: rounding in the file, or a clock that is a few seconds late
DAY = 86400
UNITS = {"day": DAY, "hour": 3600, "minute": 60, "second": 1}
MONTH = 365.25 * DAY / 12
_MANY_GAPS = 0.25  # of the steps
NO_ID = ("na", "n/a", "#n/a", "<na>", "nan", "null", "none")


class Step(NamedTuple):
    size: float
    unit: str  # "seconds", "months", "visits", or "" where times are plain numbers

    def __str__(self) -> str:
        size, unit = self.size, self.unit.removesuffix("s")
        if unit == "second":
            unit = next((name for name, seconds in UNITS.items() if size % seconds == 0), unit)
            size /= UNITS[unit]
        return f"{size:g} {unit}{'s' if unit and size != 1 else ''}".strip()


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

    def cut(self, steps: int) -> "Timeline":
        """Each patient's first `steps` steps."""
        return self.keep(self.steps < steps)

    def keep(self, kept: Array) -> "Timeline":
        """These rows, which include each patient's first."""
        times = None if self.times is None else self.times[kept]
        return Timeline(self.order[kept], self.patients[kept], self.steps[kept], self.step, times, self.unit)

    @property
    def advances(self) -> Array:
        """[rows]: the steps since the patient's row before, and 0 at the first."""
        return np.diff(self.steps, prepend=0).clip(min=0)

    def advancing(self, advances: Array) -> "Timeline":
        """The same rows, with these numbers of steps between them."""
        total = advances.cumsum()
        return replace(self, steps=total - total[self.starts][self.patients])


def read_ids(table: Table, name: str) -> tuple[Array, list[str]]:
    """Each row's patient, and the patients' ids. Ids are text, so 007 is not 7, but they sort as numbers."""
    text = pc.replace_substring_regex(as_text(table, name), r"[\s\pZ]+", " ")
    if not (known := present(without(text, NO_ID))).all():
        raise table.refuse(name, known.argmin(), "is no id. Give every row its patient, or remove the row.")
    # A spreadsheet saves a long id as 1.23457E+15, which would merge patients.
    if (rounded := matches(text, r"^\d[.,]\d+[eE]\+\d\d$")).any():
        raise table.refuse(name, rounded.argmax(), "is an id that was rounded. Save the ids as text.")
    encoded = text.dictionary_encode()
    ids = encoded.dictionary.to_pylist()
    keys = [re.sub(r"\d+", lambda digits: digits[0].zfill(24), one) for one in ids]
    order = sorted(range(len(ids)), key=lambda i: (keys[i], ids[i]))
    return np.argsort(order)[encoded.indices.to_numpy()], [ids[i] for i in order]


def read_visits(table: Table, id_names: Sequence[str], time_name: str) -> tuple[Timeline, Times]:
    """Each patient's rows as consecutive steps, whatever the time between them."""
    patients = np.zeros(len(table), dtype=np.int64)
    for codes, ids in (read_ids(table, name) for name in id_names):
        patients = np.unique(patients * len(ids) + codes, return_inverse=True)[1]
    times = read_times(table, time_name)
    order = np.lexsort((times.values, patients))
    patients = patients[order]
    visits = np.arange(len(order)) - np.searchsorted(patients, patients)
    line = Timeline(order, patients, visits, _VISIT, times.values[order], times.unit)
    if (repeated := (np.diff(times.values[order], prepend=np.nan) == 0) & (visits > 0)).any():
        raise table.refuse(
            time_name,
            order[repeated.argmax()],
            f"repeats the time in {_row_before(table, id_names, order, repeated.argmax())}. Keep one row for "
            "each patient and time. If ids start again in each site or study, name both columns, as in "
            f"--id site,{id_names[-1]}.",
        )
    return line, times


def _row_before(table: Table, id_names: Sequence[str], order: Array, row: int | np.integer) -> str:
    patient = ", ".join(quoted(as_text(table, name)[int(order[row])].as_py()) for name in id_names)
    return f"row {table.rows[order[row - 1]]} of patient {patient}"


def read_timeline(
    table: Table, id_name: str | Sequence[str], time_name: str, fitted: Step | None = None
) -> Timeline:
    """`fitted` is a model's step, which this table must have too. An id may have several columns."""
    id_names = [id_name] if isinstance(id_name, str) else id_name
    visits, times = read_visits(table, id_names, time_name)
    order, later = visits.order, np.flatnonzero(visits.steps)  # rows that follow another of their patient

    def refuse(at: int | np.integer, cause: str) -> InputError:
        where = _row_before(table, id_names, order, later[at])
        return table.refuse(time_name, order[later[at]], cause.replace("{}", where))

    advances, step = np.zeros(len(order), dtype=np.int64), fitted
    asked = (
        None if table.options.step is None or not len(later) else asked_step(str(table.options.step), times)
    )
    if (asked or fitted) == _VISIT:
        advances[later], step = 1, _VISIT
        _note_skipped_visits(table, times.values[order], later)
    elif len(later):
        rounded = table.options.round_times
        remedy = "keep one row for each step" if rounded else "give --round-times"
        wanted = asked or (fitted if fitted and bool(fitted.unit) == bool(times.unit) else None)
        scales = list(time_between(times, order[later], order[later - 1]))
        if rounded and wanted and wanted.unit == "months":
            scales = [("months", scales[-1][1] / MONTH)]
        readings = [
            _in_steps(gaps, unit, wanted, rounded)
            for unit, gaps in scales
            if not wanted or unit == wanted.unit
        ]
        if not readings:
            raise refuse(0, f"is not whole months after {{}}, and a step is {wanted}. Give --round-times.")
        step, counts, irregular = min(readings, key=lambda reading: reading[2].sum())
        if irregular.any():
            raise refuse(
                irregular.argmax(),
                f"is {counts[irregular.argmax()]:.3g} steps after {{}}, where a step is {step}. Steps must "
                f"be regular: {remedy}, or give the right --step, or --step visit to take the rows in order.",
            )
        if fitted and not asked and counts.min() > 1.5 and len(counts) > 1:
            raise refuse(
                counts.argmin(),
                f"is {counts.min():.0f} steps after {{}}, and no rows are closer. The model's step is "
                f"{fitted}. Give a row for each step, or confirm that these are gaps with --step '{fitted}'.",
            )
        if fitted and step != fitted:
            table.note(f"A step of {step} in this table is taken for the model's step of {fitted}.")
        advances[later] = counts.round().clip(max=2**31)
        if rounded and (moved := np.abs(counts - counts.round())).max() > TOLERANCE:
            table.note(f"Times are rounded to steps of {step}, by at most {moved.max():.0%} of a step.")
        if not wanted and (empty := 1 - len(later) / advances.sum()) > _MANY_GAPS:
            table.note(
                f"With steps of {step}, {empty:.0%} of the steps have no row. If the visits are unevenly "
                "spaced by design, give --step visit to take them in order."
            )
    return replace(visits.advancing(advances), step=step)


def _note_skipped_visits(table: Table, times: Array, later: Array) -> None:
    """Where patients share a schedule, one who misses a visit has the later ones counted too early."""
    schedule, places, counts = np.unique(times, return_inverse=True, return_counts=True)
    shared = np.median(counts) > (len(times) - len(later)) / 2
    if len(schedule) > 1 and shared and (skips := (places[later] - places[later - 1] > 1).sum()):
        table.note(
            f"{skips:,} rows follow a visit that most patients had and theirs missed. They count as the next "
            "step. To count a missed visit as a gap, number the visits in the time column."
        )


def time_between(times: Times, after: Array, before: Array) -> Iterator[tuple[str, Array]]:
    """The time between these rows, in each way in which it may be regular: the most specific first."""
    if times.local is not None:
        days = (times.local // DAY).astype(np.int64).astype("M8[D]")
        months = days.astype("M8[M]")
        day, is_last = (days - months).astype(np.int64), (days + 1).astype("M8[M]") != months
        # A visit on the 31st falls on the last day of a shorter month.
        same_day = (day[after] == day[before]) | is_last[np.where(day[after] < day[before], after, before)]
        apart = (months[after] - months[before]).astype(np.int64)
        if (monthly := same_day & (apart > 0)).mean() > 0.5:
            drift = np.where(monthly, 0.0, (day[after] - day[before]) / 31)
            yield "months", apart + drift
    yield times.unit, times.values[after] - times.values[before]
    if times.local is not None:  # a day has 23 or 25 hours when the clocks change
        yield times.unit, times.local[after] - times.local[before]


def _in_steps(gaps: Array, unit: str, wanted: Step | None, rounded: bool) -> tuple[Step, Array, Array]:
    """The step, each gap as a count of steps, and which counts are not whole."""
    step = wanted or Step(_typical(gaps, unit) if rounded else _usual(gaps), unit)
    counts = gaps / step.size
    return step, counts, ((np.abs(counts - counts.round()) > TOLERANCE) & (not rounded)) | (counts <= 0.5)


def _typical(gaps: Array, unit: str) -> float:
    """The median gap, to two digits in the largest unit that it holds."""
    median = float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0
    size = next((size for size in UNITS.values() if size <= median), 1) if unit == "seconds" else 1
    return size * float(f"{median / size:.2g}")


def _usual(gaps: Array) -> float:
    """The commonest gap, or the smallest of the commonest."""
    gaps = gaps[gaps > 0] if gaps.any() else np.ones(1)
    bins = np.round(np.log(gaps) / TOLERANCE)
    values, counts = np.unique(bins, return_counts=True)
    return float(f"{np.median(gaps[bins == values[counts.argmax()]]):.9g}")


def asked_step(text: str, times: Times) -> Step:
    text, months = text.strip(), re.fullmatch(r"(\d+)\s*(month|year)s?", text.strip().lower())
    if re.fullmatch(r"(1 ?)?visits?", text.lower()):
        return _VISIT
    if not times.unit:
        step = Step(float(text) if re.fullmatch(r"\d*\.?\d+(e[-+]\d+)?", text) else np.nan, "")
    elif months:
        step = Step(int(months[1]) * (12.0 if months[2] == "year" else 1.0), "months")
    else:
        step = Step(duration(text), "seconds")
    if not 0 < step.size < np.inf:
        example = "a length of time such as 15min, 1h, 7d or '1 month'" if times.unit else "a number above 0"
        raise InputError(f"The step cannot be {quoted(text)}. For these times, give {example}, or visit.")
    return step
