"""Times that are written as periods, such as 2021Q1, or as the labels of visits, such as Week 4."""

import re
from datetime import date

import numpy as np

from ..core.panel import Array
from .table import folded

MONTHS_IN = {"m": 1, "q": 3, "h": 6}
DAYS_IN = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
PERIODS = (
    re.compile(r"(?P<year>\d{4})[-/: ]?(?P<unit>[mqh])(?P<number>\d\d?)"),
    re.compile(r"(?P<unit>[qh])(?P<number>\d)[-/ ]?(?P<year>\d{4})"),
    re.compile(r"(?P<year>\d{4})(?P<unit>-?w)(?P<number>\d\d?)"),
)
VISIT = re.compile(
    r"(?P<word>[^\W\d_]+(?:[ _-][^\W\d_]+)?)(?:[_.#]| #?|(?<!day)-)?(?P<number>[-+]?\d+(?:\.\d+)?)"
)
MONTH_NAME = re.compile(r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*")
FIRST_VISIT = ("baseline", "bl", "base")


def period_starts(texts: list[str]) -> Array:
    """Seconds since 1970 at the start of each month, quarter, half-year or ISO week; NaN for other text."""
    return np.array([_period_start(folded(text)) for text in texts])


def _period_start(text: str) -> float:
    matches = (pattern.fullmatch(text) for pattern in PERIODS)
    match = next(filter(None, matches), None)
    if match is None:
        return np.nan
    year = int(match["year"])
    number = int(match["number"])
    try:
        if match["unit"] in MONTHS_IN:
            start = date(year, 1 + (number - 1) * MONTHS_IN[match["unit"]], 1)
        else:
            start = date.fromisocalendar(year, number, 1)
    except ValueError:  # The year has no such period.
        return np.nan
    return (start - date(1970, 1, 1)).total_seconds()


def stata_weeks(texts: list[str]) -> Array:
    """Weeks since the year 0, or NaN. Stata's 2020w52 is followed by 2021w1, whatever the calendar says."""
    matches = [re.fullmatch(r"(?P<year>\d{4})w(?P<week>[1-9]|[1-4]\d|5[0-2])", text) for text in texts]
    return np.array([52 * int(match["year"]) + int(match["week"]) if match else np.nan for match in matches])


def visit_numbers(texts: list[str]) -> Array:
    """Each label's number, and 0 for the baseline visit. A label with another word than most have is NaN.

    Labels that mix units, as Week 2 and Month 3 do, are counted in days.
    """
    texts = [folded(text) for text in texts]
    matches = [VISIT.fullmatch(text) for text in texts]
    words = np.array([_visit_word(match) for match in matches])
    numbers = np.array([float(match["number"]) if match else np.nan for match in matches])
    distinct, counts = np.unique(words[words != ""], return_counts=True)
    if len(distinct) == 0:
        numbers[:] = np.nan
    elif len(distinct) > 1 and set(distinct) <= set(DAYS_IN):
        numbers *= [DAYS_IN.get(word, np.nan) for word in words]
    else:
        numbers[words != distinct[counts.argmax()]] = np.nan
    return np.where(np.isin(texts, FIRST_VISIT), 0.0, numbers)


def _visit_word(match: re.Match[str] | None) -> str:
    """A label's word in the singular. It is empty for a text that is no label, such as Jan 2024."""
    if match is None or MONTH_NAME.fullmatch(match["word"]):
        return ""
    return match["word"].removesuffix("s")
