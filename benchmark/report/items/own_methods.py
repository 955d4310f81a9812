"""The `your_methods` item: a method that only the user has run, against the published rows of its data."""

from collections.abc import Iterator

import pandas as pd

from ..render.item import Item
from ..render.notes import caveats, units_of
from ..render.report_table import ReportTable
from ..render.score_cells import difference_cell, extended, score_cell
from ..tidy.entries import method_labels, on_every_backbone
from ..tidy.means import has_score
from ..tidy.pivot import Pair, ScorePivot, paired
from ..tidy.places import place_names
from ..tidy.statistics import LEVEL


def own_methods_item(suites: dict[str, pd.DataFrame]) -> Item | None:
    parts = [part for suite, runs in suites.items() if "new" in runs for part in _comparisons(suite, runs)]
    if not parts:
        return None
    return Item(pd.concat(part.numbers for part in parts), [table for part in parts for table in part.tables])


def _comparisons(suite: str, runs: pd.DataFrame) -> Iterator[Item]:
    runs = on_every_backbone(runs)
    # The places are named among all of the suite's runs, so that a name says where in the grid a column is.
    runs = runs.assign(place=place_names(runs)).sort_values(["dataset", "gamma", "tau"], kind="stable")
    for (method, backbone), own in runs[runs["new"]].groupby(["method", "backbone"]):
        score = "plans_rmse" if has_score(own, "plans_rmse") else "rmse"
        if has_score(own, score):
            beside = runs[runs["place"].isin(own["place"]) & (runs["backbone"] == backbone)]
            yield _comparison(suite, beside, method=method, score=score)


def _comparison(suite: str, runs: pd.DataFrame, *, method: str, score: str) -> Item:
    pivot = ScorePivot(runs, score=score, column="place")
    labels = method_labels(runs)
    name = labels[method]
    places = [place for place in runs["place"].unique() if not pivot.entry(method, place).absence]
    rows = [[name, *(score_cell(pivot.entry(method, place), digits=3) for place in places)]]
    numbers = []
    for other, label in labels.drop(method).items():
        pairs = {place: paired(pivot.entry(other, place), pivot.entry(method, place)) for place in places}
        rows.append([label, *(_cell(pair, name) for pair in pairs.values())])
        for place, pair in pairs.items():
            if not pair.entry.absence:
                keys = {"suite": suite, "place": place, "method": other, "minus": method, "score": score}
                numbers.append(keys | pair.interval._asdict())
    caption = (
        f"{name} in {suite}, beside the other methods on the same data. Each entry is the mean {score}, "
        f"{units_of(runs)}. In brackets is that method's error minus {name}'s, with its {LEVEL:.0%} paired "
        "t interval. Where the two methods share seeds, an entry is of those alone. Above zero, yours is "
        "better. Bold intervals leave out zero."
    )
    notes = caveats(runs)
    if "published" in runs:
        yours = labels[labels.index.isin(runs.loc[~runs["published"], "method"])]
        notes.insert(0, f"Your runs: {', '.join(yours)}. The other rows are published.")
    return Item(pd.DataFrame(numbers), [ReportTable(caption, ["method", *places], rows, notes)])


def _cell(pair: Pair, subject: str) -> str:
    """The other method's mean on the shared seeds, and in brackets its difference from the user's method."""
    if pair.entry.absence:
        return pair.entry.absence
    scores = pair.entry.scores
    if pair.interval.seeds:
        scores = scores[scores.index.isin(pair.subject.scores.index)]
    return extended(difference_cell(pair, subject), before=f"{scores.mean():.3f} (", after=")")
