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
# The formats of dates, once their separators have become spaces.
WITH_MONTH_NAME = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%d%b%Y", "%b %Y", "%B %Y")
UNAMBIGUOUS = ("%Y %m %d", "%Y %m", *WITH_MONTH_NAME)
FORMATS_BY_ORDER = {
    "day-first": ("%d %m %Y", "%d %m %y"),
    "month-first": ("%m %d %Y", "%m %d %y"),
    "year-first": ("%y %m %d",),
}
COMPACT_DATE = r"^(19|20|21)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?$"  # or a month: 202401
FORMS_REMEDY = (
    "Write every time alike: as a number, 2024-01-31, 2024-01-31 08:00, 36:00:00, 2024Q1 or Week 4."
)


class Times(NamedTuple):
    values: Array
    unit: str  # "seconds", or "" where the times are plain numbers
    local: Array | None = None  # for dates: seconds since 1970 on the local clock


def read_times(table: Table, name: str) -> Times:
    column = table.columns[name]
    no_time = "is no time. Give every row its time, or remove the row."
    _require(table, name, present(column), no_time)
    if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        stamps = column if pa.types.is_timestamp(column.type) else column.cast(pa.timestamp("s"))
        return Times(_seconds(stamps), "seconds", local=_seconds(pc.local_timestamp(stamps)))
    if pa.types.is_duration(column.type):
        return Times(_seconds(column), "seconds")
    text = as_text(table, name)
    _require(table, name, present(without(text, MISSING)), no_time)
    # The first cell is tested alone, which spares most columns the search of all their cells.
    are_compact_dates = matches(text[:1], COMPACT_DATE).all() and matches(text, COMPACT_DATE).all()
    if not are_compact_dates:
        values = try_numbers(table, name).values
        readable = ~np.isnan(values)
        if readable.mean() >= 0.5:
            _require(table, name, readable, f"is not a number, as the other times are. {FORMS_REMEDY}")
            return Times(values, "")
    times = _from_text(table, name, text)
    readable = ~np.isnan(times.values)
    if not readable.any():
        raise table.refusal(name, 0, f"is no time that can be read. {FORMS_REMEDY}")
    _require(table, name, readable, f"cannot be read as a time like the others. {FORMS_REMEDY}")
    return times


def _from_text(table: Table, name: str, text: pa.Array) -> Times:
    """The times in the form that most of them have, and NaN for the rest. Each distinct text is read once."""
    encoded = text.dictionary_encode()
    distinct = encoded.dictionary
    codes = encoded.indices.to_numpy()
    labelled = _labelled(distinct, codes)
    if labelled is not None:
        return labelled
    if (matches(distinct, CLOCK) | matches(distinct, DURATION)).mean() >= 0.5:
        return Times(_durations(distinct)[codes], "seconds")
    return _stamps(table, name, distinct, codes)


def _labelled(distinct: pa.Array, codes: Array) -> Times | None:
    """The times if most of them are periods or the labels of visits, and otherwise None."""
    if matches(distinct, r"^\pL|^\d{4}\W?\pL\d\d?$")[codes].mean() < 0.5:
        return None
    texts = distinct.to_pylist()
    weeks = stata_weeks(texts)
    if not np.isnan(weeks).any():
        return Times(weeks[codes], "")
    starts = period_starts(texts)[codes]
    if np.isfinite(starts).mean() >= 0.5:
        return Times(starts, "seconds", local=starts)
    visits = visit_numbers(texts)[codes]
    if np.isfinite(visits).mean() >= 0.5:
        return Times(visits, "")
    return None


def _require(table: Table, name: str, good: Array, cause: str) -> None:
    if not good.all():
        raise table.refusal(name, good.argmin(), cause)


def _seconds(column: pa.Array) -> Array:
    per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[column.type.unit]
    return column.cast(pa.int64()).to_numpy() / per_second


def _number(parts: pa.StructArray, field: str) -> Array:
    """Zero where the pattern matched without this part, and NaN where it did not match."""
    text = pc.replace_substring(pc.struct_field(parts, field), ",", ".")
    return pc.if_else(pc.equal(text, ""), "0", text).cast(pa.float64()).to_numpy(zero_copy_only=False)


def _clock_seconds(parts: pa.StructArray) -> Array:
    return 3600 * _number(parts, "hour") + 60 * _number(parts, "minute") + _number(parts, "second")


def _durations(text: pa.Array) -> Array:
    seconds = np.where(matches(text, "^-"), -1, 1) * _clock_seconds(pc.extract_regex(text, CLOCK))
    for i in np.flatnonzero(matches(text, DURATION)):
        seconds[i] = duration(text[int(i)].as_py())
    return seconds


def duration(text: str) -> float:
    """Seconds, from '90 min', 'PT1H' or '1 day, 2:00:00'; NaN for other text."""
    weeks = re.fullmatch(r"(?P<count>-?\d+)\s*w(eeks?)?", text.lower())
    if weeks:
        return 7 * 86400.0 * int(weeks["count"])
    is_iso = re.match("-?P", text)
    if not is_iso:
        text = re.sub(r"(?<=\d)\s*d\b", "D", text.lower())  # pandas writes days as a capital D.
    # pandas takes the M of P1M for minutes, where ISO 8601 means a month.
    if re.match(DURATION, text) and not re.match("-?P[^T]*[YM]", text):
        with suppress(ValueError, OverflowError):
            return float(pd.Timedelta(text.replace("hrs", "h").replace("mins", "min")).total_seconds())
    return np.nan


def _stamps(table: Table, name: str, distinct: pa.Array, codes: Array) -> Times:
    """Dates, each perhaps with a time of day and a time zone."""
    parts = pc.extract_regex(distinct, STAMP)
    dates = pc.struct_field(parts, "date").fill_null("").dictionary_encode()
    midnights = _midnights(table, name, dates.dictionary, dates.indices.to_numpy()[codes])
    local = midnights + _time_of_day(parts)[codes]
    zones = pc.struct_field(parts, "zone")
    has_zone = matches(zones, ".")[codes]
    if has_zone.any() and not np.isnan(local).any():
        _require(table, name, has_zone, "has no time zone, and other rows have. Give one to all or to none.")
    return Times(local - _ahead_of_utc(zones)[codes], "seconds", local=local)


def _time_of_day(parts: pa.StructArray) -> Array:
    """Seconds since midnight, or NaN for a time that no clock shows."""
    hour = _number(parts, "hour")
    am_or_pm = pc.struct_field(parts, "half")
    hour_of_24 = np.where(matches(am_or_pm, "."), hour % 12 + 12 * matches(am_or_pm, "(?i)P"), hour)
    valid = (hour <= 24) & (_number(parts, "minute") < 60) & (_number(parts, "second") < 61)
    return np.where(valid, _clock_seconds(parts) + 3600 * (hour_of_24 - hour), np.nan)


def _ahead_of_utc(zones: pa.Array) -> Array:
    """Each zone's offset in seconds, and zero where there is none."""
    offset = pc.extract_regex(zones, r"^[+-](?P<hour>\d\d):?(?P<minute>\d*)(?P<second>)$")
    sign = np.where(matches(zones, "^-"), -1, 1)
    return sign * np.nan_to_num(_clock_seconds(offset))


def _midnights(table: Table, name: str, dates: pa.Array, codes: Array) -> Array:
    """[rows]: each date's midnight in seconds, in the one order of day and month that fits the column."""
    dates = pc.replace_substring_regex(dates, r"^(\d{4})(\d\d)(\d\d)?$", r"\1 \2 \3")
    words = pc.replace_substring_regex(dates, r"[-/.,\s]+", " ").to_pandas().str.strip()
    unambiguous = _parsed(words, UNAMBIGUOUS)
    needs_order = np.isnan(unambiguous)
    orders = [table.options.dates] if table.options.dates else list(FORMATS_BY_ORDER)
    readings = {
        order: np.where(needs_order, _parsed(words, FORMATS_BY_ORDER[order]), unambiguous) for order in orders
    }
    failures = {order: np.isnan(readings[order]).sum() for order in orders}
    best = min(orders, key=lambda order: failures[order])
    midnights = readings[best][codes]
    if failures[best] > 0:
        return midnights  # The caller refuses the first date that is NaN.
    for rival in (order for order in orders if order != best and failures[order] == 0):
        rival_midnights = readings[rival][codes]
        differs = rival_midnights != midnights
        if differs.any():
            row = differs.argmax()
            both = f"{_as_date(midnights[row])} or {_as_date(rival_midnights[row])}"
            raise table.refusal(name, row, f"could be {both}. Give --dates {best} or --dates {rival}.")
    if needs_order.any():
        table.note(f"The dates in column {quoted(name)} are read {best}.")
    return midnights


def _as_date(seconds: float) -> np.datetime64:
    return np.datetime64(int(seconds), "s").astype("M8[D]")


def _parsed(words: pd.Series, formats: tuple[str, ...]) -> Array:
    """Each date in seconds since 1970, by the first of the `formats` that fits it, or else NaN."""
    seconds = np.full(len(words), np.nan)
    for form in formats:
        stamps = pd.to_datetime(words, format=form, errors="coerce").to_numpy().astype("M8[s]")
        seconds = np.where(np.isnan(seconds) & ~np.isnat(stamps), stamps.astype(np.int64), seconds)
    return seconds
