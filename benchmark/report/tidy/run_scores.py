"""Each run's `score` by a metric: from runs.csv, or from its stored predictions."""

from collections.abc import Iterator, Sequence

import pandas as pd

from ...measures.metrics import Metric
from ...reference.results import lacking_note
from ...reference.study import Study
from ...storage.predictions import SAMPLED_ROWS, sampled
from .means import finished_scores
from .pivot import UNSTORED
from .places import PLACE
from .sources import Holder
from .subgroups import Subgroups, group_names

_SAMPLED = f"Every score beside a published one is of the same {SAMPLED_ROWS} random predictions of its run."


def scored(
    suite: str, runs: pd.DataFrame, holders: Sequence[Holder], metric: Metric, by: Subgroups | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """The runs with a `score`, and notes on it. With `by`, a run has a row for each `group` of its place."""
    if not metric.function:
        return runs.assign(score=finished_scores(runs, metric.name)), []
    tables = []
    lacking = []
    notes = []
    for _, place in runs.groupby(PLACE):
        predictions = _predictions(suite, place, holders)
        is_sampled = place.loc[list(predictions), "sampled"]
        if is_sampled.any():
            notes = [_SAMPLED]
            for run in is_sampled.index[~is_sampled]:
                predictions[run] = sampled(predictions[run])
        is_unstored = (place["status"] == "ok") & ~place.index.isin(list(predictions))
        lacking.append(place[is_unstored])
        place = place.assign(status=place["status"].mask(is_unstored, UNSTORED))
        if by is None:
            scores = {run: metric(rows) for run, rows in predictions.items()}
            tables.append(place.assign(score=pd.Series(scores, dtype=float)))
        else:
            tables += _by_group(place, predictions, metric, by)
    if note := lacking_note(pd.concat(lacking).assign(suite=suite)):
        notes.append(note)
    if not tables:
        return runs.head(0).assign(score=0.0), notes
    return pd.concat(tables, ignore_index=True), notes


def _predictions(suite: str, runs: pd.DataFrame, holders: Sequence[Holder]) -> dict[int, pd.DataFrame]:
    """By the index of each run that has any. They are ordered by seed, so each seed is simulated once."""
    found = {}
    for index, run in runs[runs["status"] == "ok"].sort_values("seed").iterrows():
        alike = [holder for holder in holders if isinstance(holder, Study) == run["sampled"]]
        stored = (holder.predictions(suite, run["run_id"]) for holder in alike)
        rows = next((rows for rows in stored if rows is not None), None)
        if rows is not None:
            found[index] = rows.assign(run_id=run["run_id"]).reset_index(drop=True)
    return found


def _by_group(
    place: pd.DataFrame, predictions: dict[int, pd.DataFrame], metric: Metric, by: Subgroups
) -> Iterator[pd.DataFrame]:
    """The place's runs, once for each group. All of them share the cuts between the groups."""
    features = {}
    for run, rows in predictions.items():
        values = by.values(rows, place.loc[run])
        if values is not None:
            features[run] = values
    if not features:
        return
    groups = group_names(pd.concat(features))
    scores = {}
    for run in features:
        for name, rows in predictions[run].groupby(groups.loc[run], observed=True):
            scores[name, run] = metric(rows)
    for name in groups.cat.categories:
        yield place.assign(group=name, score=[scores.get((name, run), float("nan")) for run in place.index])
