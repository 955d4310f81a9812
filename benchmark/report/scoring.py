"""Each run's `score` by a metric: from runs.csv, or from its stored predictions."""

from collections.abc import Iterator, Sequence

import pandas as pd

from ..measures.metrics import Metric
from ..reference.results import lacking_note
from ..reference.study import Study
from ..storage.predictions import SAMPLED_ROWS, sampled
from ..storage.store import Store
from .subgroups import Subgroups, group_names

UNSTORED = "no predictions"  # the status of a finished run that has none
_SAMPLED = f"Every score beside a published one is of the same {SAMPLED_ROWS} random predictions of its run."


def scored(
    suite: str,
    runs: pd.DataFrame,
    holders: Sequence[Store | Study],
    metric: Metric,
    by: Subgroups | None = None,
) -> tuple[pd.DataFrame, list[str]]:
    """The runs with a `score`, and notes on it. With `by`, a run has a row for each `group` of its place."""
    if not metric.function:
        scores = pd.to_numeric(runs[metric.name], errors="coerce")
        return runs.assign(score=scores.where(runs["status"] == "ok")), []
    tables, lacking, notes = [], [], set()
    for _, place in runs.groupby(["data_id", "gamma", "tau"]):
        found = dict(_predictions(suite, place, holders))
        if place.loc[list(found), "published"].any():
            found = {i: rows if place.loc[i, "published"] else sampled(rows) for i, rows in found.items()}
            notes.add(_SAMPLED)
        unstored = (place["status"] == "ok") & ~place.index.isin(list(found))
        lacking.append(place[unstored])
        place = place.assign(status=place["status"].mask(unstored, UNSTORED))
        if by is None:
            tables.append(
                place.assign(score=pd.Series({i: metric(r) for i, r in found.items()}, dtype=float))
            )
        else:
            tables += _by_group(place, found, metric, by)
    table = pd.concat(tables, ignore_index=True) if tables else runs.iloc[:0].assign(score=0.0)
    return table, [*notes, *filter(None, [lacking_note(pd.concat(lacking).assign(suite=suite))])]


def _predictions(
    suite: str, runs: pd.DataFrame, holders: Sequence[Store | Study]
) -> Iterator[tuple[int, pd.DataFrame]]:
    """Seed by seed, so that each simulation of features serves all of its runs."""
    for i, run in runs[runs["status"] == "ok"].sort_values("seed").iterrows():
        rows = holders[-1 if run["published"] else 0].predictions(suite, run["run_id"])
        if rows is not None:
            yield i, rows.assign(run_id=run["run_id"]).reset_index(drop=True)


def _by_group(
    place: pd.DataFrame, found: dict[int, pd.DataFrame], metric: Metric, by: Subgroups
) -> Iterator[pd.DataFrame]:
    """All runs of a place share the cuts between the groups."""
    values = {i: own for i, rows in found.items() if (own := by.values(rows, place.loc[i])) is not None}
    if not values:
        return
    groups = group_names(pd.concat(values))
    scores = {
        (name, i): metric(rows)
        for i in values
        for name, rows in found[i].groupby(groups.loc[i], observed=True)
    }
    for name in groups.cat.categories:
        yield place.assign(group=name, score=[scores.get((name, i), float("nan")) for i in place.index])
