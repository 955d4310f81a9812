"""Columns that are constant within a patient, and describe the whole stay: its end, or its outcomes."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....datasets.core.endings import COMPETING
from ....datasets.core.panel import Array
from ....datasets.tables.columns import Column
from ....datasets.tables.table import quoted
from .cohort import Cohort, views
from .concordance import concordance

CERTAIN = 0.95  # A concordance above this is beyond that of any real predictor.
# A column with many values needs less to give the stay's length away. Real baseline columns reach about 0.45.
TELLS_LENGTH = 0.8
# A summary leaves less than this share of the pairs out of order, and far fewer than the first row does.
DISORDER = 0.02
DISORDER_OF_FIRST = 0.05
NEAREST = 0.05  # the share of each side of a threshold that counts as being next to it
MAX_GAP = 0.5  # in standard deviations


class Summary(NamedTuple):
    words: str
    values: Array  # [patients]
    first: Array  # [patients]: the first row's value, which a true baseline column may well predict


class WholeStays:
    def __init__(self, cohort: Cohort) -> None:
        self.cohort = cohort
        self.lengths = 1.0 * cohort.timeline.lengths

    def evidence(self, column: Column) -> str:
        """What a static column tells about the stay, or no text."""
        own = self.cohort.first(self.cohort.values[column.name])
        for view in views(column, own):
            if told := self._told_ending(view) or self._summarised(view):
                return f"is constant within each patient, and {told}"
        return ""

    def counts_down(self, column: Column) -> bool:
        """Whether a changing column's first value tells how long the stay will last."""
        if column.kind != "continuous":
            return False
        first = self.cohort.values[column.name][self.cohort.timeline.starts]
        return concordance(first, self.lengths).by_target > CERTAIN

    def _told_ending(self, view: Array) -> str:
        for words, ending in self._endings.items():
            if concordance(view, ending).untied > CERTAIN:
                return f"tells {words}"
        with_length = concordance(view, self.lengths)
        if with_length.untied > CERTAIN or with_length.by_target > TELLS_LENGTH:
            return "tells how long the stay lasted"
        return ""

    @cached_property
    def _endings(self) -> dict[str, Array]:
        """[patients] of 0 and 1, by the words for what they tell."""
        cohort = self.cohort
        last = cohort.given_outcomes[cohort.timeline.is_last]
        if cohort.is_event:
            return {
                "who had the event": 1.0 * (last == 1),
                "who had the competing event": 1.0 * (last == COMPETING),
            }
        return {"whose last outcome is missing": 1.0 * np.isnan(last)}

    def _summarised(self, view: Array) -> str:
        for summary in self._summaries:
            disorder = 1 - concordance(view, summary.values).by_values
            if disorder > DISORDER:
                continue
            disorder_of_first = 1 - concordance(view, summary.first).by_values
            if disorder + 1e-9 < DISORDER_OF_FIRST * disorder_of_first and not _has_gap(view, summary.values):
                return f"follows from {summary.words}"
        return ""

    @cached_property
    def _summaries(self) -> list[Summary]:
        cohort = self.cohort
        series = cohort.targets if cohort.layout.outcome_kind == "each" else cohort.treatments
        return [summary for name, values in series.items() for summary in self._summaries_of(name, values)]

    def _summaries_of(self, name: str, values: Array) -> Iterator[Summary]:
        rows = self.cohort.by_patient(values)
        first = rows.first()
        found = {
            "highest": rows.max(),
            "lowest": rows.min(),
            "mean": rows.mean(),
            "last": rows.last(),
            "total": rows.sum(min_count=1),
            "change in": rows.last() - first,
        }
        for word, summary in found.items():
            yield Summary(f"their {word} {quoted(name)}", summary.to_numpy().round(9), first.to_numpy())


def _has_gap(view: Array, summary: Array) -> bool:
    """Whether the patients form two groups that lie well apart in the summary.

    A strong cause leaves such a gap, and a threshold on the summary does not.
    """
    known = ~np.isnan(view + summary)
    view, summary = view[known], summary[known]
    middle = np.median(view)
    is_high = view > middle if middle < view.max() else view >= middle
    lower, upper = sorted([summary[~is_high], summary[is_high]], key=np.mean)
    gap = np.quantile(upper, NEAREST) - np.quantile(lower, 1 - NEAREST)
    smallest_step = np.diff(np.unique(summary)).min()
    return bool(gap > max(MAX_GAP * summary.std(), 1.01 * smallest_step))
