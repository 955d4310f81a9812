"""The text of a table of scores. Every such table shows its entries through these functions."""

from collections.abc import Callable

import pandas as pd

from ..tidy.entries import method_labels
from ..tidy.means import seeds_text
from ..tidy.pivot import Entry, Pair
from ..tidy.places import SYMBOLS, axis_values
from ..tidy.statistics import LEVEL
from .report_table import Bold, ReportTable


def mean_and_deviation(mean: float, deviation: float, digits: int, *, signed: bool = False) -> str:
    sign = "+" if signed else ""
    text = f"{mean:{sign}z.{digits}f}"  # with z, a mean that rounds to zero has no minus sign
    return text if pd.isna(deviation) else f"{text} ± {deviation:.{digits}f}"


def extended(cell: str, *, before: str = "", after: str = "") -> str:
    """The cell with more text. A bold cell stays bold."""
    text = before + cell + after
    return Bold(text) if isinstance(cell, Bold) else text


def lacking_seeds(found: int, seeds_run: int) -> str:
    """What follows a number that is from only some of its row's seeds."""
    return f" ({found} of {seeds_run} seeds)" if 0 < found < seeds_run else ""


def row_label(label: str, own: pd.DataFrame, runs: pd.DataFrame) -> str:
    """The label, with the number of seeds if the row's `own` runs have fewer than the table's `runs`."""
    count = own["seed"].nunique()
    return f"{label}, {seeds_text(count)}" if 0 < count < runs["seed"].nunique() else label


def entry_cell(entry: Entry, text: str) -> str:
    """`text`, in bold if the entry is the best. An entry without a score shows the reason instead."""
    if entry.absence:
        return entry.absence
    return Bold(text) if entry.is_best else text


def score_cell(entry: Entry, digits: int, remark: str = "") -> str:
    text = mean_and_deviation(entry.mean, entry.deviation, digits)
    return entry_cell(entry, text + remark + lacking_seeds(len(entry.scores), entry.seeds_run))


def gain_cell(gain: float) -> str:
    return "" if pd.isna(gain) else f"{gain:+z.1%}"


def difference_cell(pair: Pair, subject: str, corrected_p: float | None = None) -> str:
    """The mean difference, in bold if it is significant. `subject` names the method that is subtracted.

    The cell shows the interval, unless it is given a p-value that is corrected for the number of tests.
    """
    if pair.entry.absence:
        return pair.entry.absence
    if pair.subject.absence:
        return f"{subject} {pair.subject.absence}"
    interval = pair.interval
    if interval.seeds == 0:
        return "no shared seed"
    if interval.seeds == 1:
        return f"{interval.mean:+z.3f} (one seed)"
    if corrected_p is None:
        p = pair.p
        detail = f"± {interval.high - interval.mean:.3f}"
    else:
        p = corrected_p
        detail = "(< 0.001)" if p < 0.001 else f"({p:.3f})"
    text = f"{interval.mean:+z.3f} {detail}"
    return Bold(text) if p < 1 - LEVEL else text


def axis_table(
    runs: pd.DataFrame, axis: str, cell: Callable[[str, float], str], *, caption: str, notes: list[str]
) -> ReportTable:
    """A row for each method, and a column for each gamma or tau. `cell` takes a method and that value."""
    values = axis_values(runs, axis)
    rows = []
    for name, label in method_labels(runs).items():
        own = runs[runs["method"] == name]
        rows.append([row_label(label, own, runs), *(cell(name, value) for value in values)])
    header = ["method", *(f"{SYMBOLS[axis]} = {value:g}" for value in values)]
    return ReportTable(caption, header, rows, notes)
