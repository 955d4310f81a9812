"""The pivot behind every table of scores: which entry is best, why one is absent, and how two compare."""

from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...storage.runs_table import INAPPLICABLE
from .means import finished_scores
from .statistics import Interval, t_interval, t_test

MISSING = "missing"
FAILED = "failed"
UNSTORED = "no predictions"  # the status of a finished run that lacks the predictions which a metric needs


def absence(statuses: Iterable[str]) -> str:
    """Why runs with these statuses give no score.

    A score does not apply to a method that cannot take the data, nor to one that finished without it. If any
    of the runs failed, that is said instead, because it might have had a score.
    """
    found = set(statuses)
    if not found:
        return MISSING
    if UNSTORED in found:
        return UNSTORED
    if FAILED in found:
        return FAILED
    return INAPPLICABLE


@dataclass(frozen=True, eq=False)
class Entry:
    """The runs in one row and one column of a table."""

    scores: pd.Series  # by seed, of the runs that have a score
    mean: float = np.nan
    deviation: float = np.nan
    seeds_run: int = 0  # the number of seeds on which its row was run on this data, counting every column
    absence: str = ""  # why it has no score, if it has none
    is_best: bool = False


_NOT_RUN = Entry(pd.Series(dtype=float), absence=MISSING)


class ScorePivot:
    """The runs' `score`, with an entry for each value of their columns `row` and `column`.

    `rivals` are the rows that compete. A column has a best entry only if at least two of them have a score
    there, and entries that tie are all best.
    """

    def __init__(
        self,
        runs: pd.DataFrame,
        *,
        score: str,
        column: str,
        row: str = "method",
        rivals: Collection[Hashable] = (),
        higher_is_better: bool = False,
    ) -> None:
        self.higher_is_better = higher_is_better
        self.entries = _entries(runs, row=row, column=column, score=score)
        for place in runs[column].unique():
            scored = [rival for rival in rivals if not self.entry(rival, place).absence]
            if len(scored) < 2:
                continue
            best = self.best_mean(scored, place)
            for rival in scored:
                entry = self.entry(rival, place)
                self.entries[rival, place] = replace(entry, is_best=entry.mean == best)

    def entry(self, row: Hashable, column: Hashable) -> Entry:
        return self.entries.get((row, column), _NOT_RUN)

    def best_mean(self, rows: Iterable[Hashable], column: Hashable) -> float:
        """NaN if none of these rows has a score in the column."""
        entries = (self.entry(row, column) for row in rows)
        means = [entry.mean for entry in entries if not entry.absence]
        best = max if self.higher_is_better else min
        return best(means, default=np.nan)

    def gain(self, row: Hashable, column: Hashable, *, over: Iterable[Hashable]) -> float:
        """By how much this row is better than the best of the rows `over`, as a share of that one's mean."""
        other = self.best_mean(over, column)
        if other == 0:
            return np.nan
        rise = (self.entry(row, column).mean - other) / abs(other)
        return rise if self.higher_is_better else -rise


def _entries(
    runs: pd.DataFrame, *, row: str, column: str, score: str
) -> dict[tuple[Hashable, Hashable], Entry]:
    table = pd.DataFrame(
        {
            "row": runs[row],
            "column": runs[column],
            "seed": runs["seed"],
            "score": finished_scores(runs, score),
            "status": runs["status"],
            "seeds_run": runs.groupby([row, "data_id"], sort=False)["seed"].transform("nunique"),
        }
    )
    entries = {}
    for key, own in table.set_index("seed").sort_index().groupby(["row", "column"], sort=False):
        scores = own["score"].dropna()
        entries[key] = Entry(
            scores,
            mean=scores.mean(),
            deviation=scores.std(),
            seeds_run=own["seeds_run"].max(),
            absence=absence(own["status"]) if scores.empty else "",
        )
    return entries


class Pair(NamedTuple):
    """The scores of `entry` minus those of `subject`, on the seeds that both have."""

    entry: Entry
    subject: Entry
    interval: Interval
    p: float  # of the two-sided t test


def paired(entry: Entry, subject: Entry) -> Pair:
    differences = entry.scores - subject.scores
    return Pair(entry, subject, interval=t_interval(differences), p=t_test(differences))
