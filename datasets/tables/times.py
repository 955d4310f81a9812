"""A time column as numbers: of its own unit, or of seconds for dates, timestamps and durations."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..core.panel import Array
from .labelled_times import period_starts, stata_weeks, visit_numbers
from .table import Table, present, quoted
from .values import MISSING, as_text, matches, try_numbers, without

STAMP = (
    r"(?i)^(?P<date>[^:]+?)(?:[T ,]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[AP]M)?\s*(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?$"
)
CLOCK = r"^(?P<sign>-?)(?P<hour>\d+):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?$"
UNIT = "w|weeks?|d|days?|h|hrs?|hours?|m|mins?|minutes?|s|secs?|seconds?"
DURATION = rf"(?i)^-?(P[\dT].*|[\d.]+\s*({UNIT})([^a-z].*)?)$"
WORDED = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%d%b%Y", "%b %Y", "%B %Y")
UNMISTAKABLE = ("%Y %m %d", "%Y %m", *WORDED)
ORDERED = {
    "day-first": ("%d %m %Y", "%d %m %y"),
    "month-first": ("%m %d %Y", "%m %d %y"),
    "year-first": ("%y %m %d",),
}
COMPACT_DATE = r"^(19|20|21)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?$"  # or a month: 202401
FORMS = "Write every time alike: as a number, 2024-01-31, 2024-01-31 08:00, 36:00:00, 2024Q1 or Week 4."


class Times(NamedTuple):
    values: Array
    unit: str  # "" or "seconds"
    local: Array | None = None  # for dates: seconds since 1970 on the local clock


def read_times(table: Table, name: str) -> Times:
    column = table.columns[name]
    _require(table, name, present(column), "is no time. Give every row its time, or remove the row.")
    if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        stamps = column if pa.types.is_timestamp(column.type) else column.cast(pa.timestamp("s"))
        return Times(_seconds(stamps), "seconds", _seconds(pc.local_timestamp(stamps)))
    if pa.types.is_duration(column.type):
        return Times(_seconds(column), "seconds")
    text = as_text(table, name)
    known = present(without(text, MISSING))
    _require(table, name, known, "is no time. Give every row its time, or remove the row.")
    if not (matches(text[:1], COMPACT_DATE).all() and matches(text, COMPACT_DATE).all()):
        found = try_numbers(table, name)
        if (readable := ~np.isnan(found.values)).mean() >= 0.5:
            _require(table, name, readable, f"is not a number, as the other times are. {FORMS}")
            return Times(found.values, "")
    encoded = text.dictionary_encode()
    distinct, codes = encoded.dictionary, encoded.indices.to_numpy()
    if labelled := _labelled(distinct, codes):
        times = labelled
    elif (matches(distinct, CLOCK) | matches(distinct, DURATION)).mean() >= 0.5:
        times = Times(_durations(distinct)[codes], "seconds")
    else:
        times = _stamps(table, name, distinct, codes)
    if np.isnan(times.values).all():
        raise table.refuse(name, 0, f"is no time that can be read. {FORMS}")
    _require(table, name, ~np.isnan(times.values), f"cannot be read as a time like the others. {FORMS}")
    return times


def _labelled(distinct: pa.Array, codes: Array) -> Times | None:
    """If most of the times are periods or the labels of visits."""
    if matches(distinct, r"^\pL|^\d{4}\W?\pL\d\d?$")[codes].mean() < 0.5:
        return None
    texts = distinct.to_pylist()
    if not np.isnan(weeks := stata_weeks(texts)).any():
        return Times(weeks[codes], "")
    if np.isfinite(starts := period_starts(texts)[codes]).mean() >= 0.5:
        return Times(starts, "seconds", starts)
    visits = visit_numbers(texts)[codes]
    return Times(visits, "") if np.isfinite(visits).mean() >= 0.5 else None


def _require(table: Table, name: str, good: Array, cause: str) -> None:
    if not good.all():
        raise table.refuse(name, good.argmin(), cause)


def _seconds(column: pa.Array) -> Array:
    return column.cast(pa.int64()).to_numpy() / {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[column.type.unit]


def _number(parts: pa.StructArray, field: str) -> Array:
    """Zero where the pattern matched without this part, and NaN where it did not match."""
    text = pc.replace_substring(pc.struct_field(parts, field), ",", ".")
    return pc.if_else(pc.equal(text, ""), "0", text).cast(pa.float64()).to_numpy(zero_copy_only=False)


def _clock(parts: pa.StructArray) -> Array:
    return 3600 * _number(parts, "hour") + 60 * _number(parts, "minute") + _number(parts, "second")


def _durations(text: pa.Array) -> Array:
    seconds = np.where(matches(text, "^-"), -1, 1) * _clock(pc.extract_regex(text, CLOCK))
    for i in np.flatnonzero(matches(text, DURATION)):
        seconds[i] = duration(text[int(i)].as_py())
    return seconds


def duration(text: str) -> float:
    """Seconds, from '90 min', 'PT1H' or '1 day, 2:00:00'; NaN for other text."""
    if weeks := re.fullmatch(r"(-?\d+)\s*w(eeks?)?", text.lower()):
        return 7 * 86400.0 * int(weeks[1])
    text = re.sub(r"(?<=\d)\s*d\b", "D", text.lower()) if not re.match("-?P", text) else text
    # pandas takes the M of P1M for minutes, where ISO 8601 means a month.
    if re.match(DURATION, text) and not re.match("-?P[^T]*[YM]", text):
        with suppress(ValueError, OverflowError):
            return float(pd.Timedelta(text.replace("hrs", "h").replace("mins", "min")).total_seconds())
    return np.nan


def _stamps(table: Table, name: str, distinct: pa.Array, codes: Array) -> Times:
    parts = pc.extract_regex(distinct, STAMP)
    dates = pc.struct_field(parts, "date").fill_null("").dictionary_encode()
    days = _days(table, name, dates.dictionary, dates.indices.to_numpy()[codes])
    hour, half = _number(parts, "hour"), pc.struct_field(parts, "half")
    on_the_clock = np.where(matches(half, "."), hour % 12 + 12 * matches(half, "(?i)P"), hour)
    valid = (hour <= 24) & (_number(parts, "minute") < 60) & (_number(parts, "second") < 61)
    local = days + np.where(valid, _clock(parts) + 3600 * (on_the_clock - hour), np.nan)[codes]
    zone = pc.struct_field(parts, "zone")
    zoned = matches(zone, ".")[codes]
    if zoned.any() and not np.isnan(local).any():
        _require(table, name, zoned, "has no time zone, and other rows have. Give one to all or to none.")
    offset = pc.extract_regex(zone, r"^[+-](?P<hour>\d\d):?(?P<minute>\d*)(?P<second>)$")
    east = np.where(matches(zone, "^-"), -1, 1) * np.nan_to_num(_clock(offset))
    return Times(local - east[codes], "seconds", local)


def _days(table: Table, name: str, dates: pa.Array, codes: Array) -> Array:
    """[rows]: each date's midnight in seconds, in the one order of day and month that fits the column."""
    dates = pc.replace_substring_regex(dates, r"^(\d{4})(\d\d)(\d\d)?$", r"\1 \2 \3")
    words = pc.replace_substring_regex(dates, r"[-/.,\s]+", " ").to_pandas().str.strip()
    plain = _parsed(words, UNMISTAKABLE)
    orders = [table.options.dates] if table.options.dates else list(ORDERED)
    readings = {order: np.where(np.isnan(plain), _parsed(words, ORDERED[order]), plain) for order in orders}
    fewest = min(np.isnan(days).sum() for days in readings.values())
    (order, first), *others = [(o, days) for o, days in readings.items() if np.isnan(days).sum() == fewest]
    for other, days in others:
        if not fewest and (differs := (days != first)[codes]).any():
            index = differs.argmax()
            one, two = (np.datetime64(int(d[codes[index]]), "s").astype("M8[D]") for d in (first, days))
            raise table.refuse(
                name, index, f"could be {one} or {two}. Give --dates {order} or --dates {other}."
            )
    if np.isnan(plain).any() and not fewest:
        table.note(f"The dates in column {quoted(name)} are read {order}.")
    return first[codes]


def _parsed(words: pd.Series, formats: tuple[str, ...]) -> Array:
    seconds = np.full(len(words), np.nan)
    for form in formats:
        stamps = pd.to_datetime(words, format=form, errors="coerce").to_numpy().astype("M8[s]")
        seconds = np.where(np.isnan(seconds) & ~np.isnat(stamps), stamps.astype(np.int64), seconds)
    return seconds
