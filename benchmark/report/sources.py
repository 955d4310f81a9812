"""The tidy results of each suite: the user's where there are some, and otherwise the published ones."""

from dataclasses import dataclass, field

import pandas as pd

from ..catalog import Catalog
from ..measures import BLIP_ERRORS, TIME_COLUMNS
from ..parts import planned_entries
from ..reference.study import Study
from ..store import Store

ENTRY = ["dataset", "method", "backbone", "gamma", "tau"]


@dataclass
class Sources:
    runs: dict[str, pd.DataFrame]  # by suite. The column `origin` holds a sentence that says whose they are.
    blips: pd.DataFrame = field(default_factory=pd.DataFrame)  # a row for each blip, with its run's columns


def gather(store: Store | None, study: Study | None) -> Sources:
    holders: dict[str, tuple[Store | Study, str, pd.DataFrame]] = {}
    if store:
        suites = store.suites() if study else store.require_suites()
        holders = {
            suite: (store, "your results", runs) for suite in suites if len(runs := store.table(suite))
        }
    if study:
        holders |= {s: (study, study.name, study.table(s)) for s in study.suites() if s not in holders}
    catalog, sources = Catalog(), Sources({})
    for suite, (holder, name, runs) in sorted(holders.items()):
        times = {
            column: pd.to_numeric(runs[column], errors="coerce") for column in TIME_COLUMNS if column in runs
        }
        sources.runs[suite] = runs = runs.assign(origin=_origin(catalog, suite, name, runs), **times)
        if suite == BLIP_ERRORS:
            sources.blips = runs.drop(columns="rmse").merge(
                holder.blip_errors(suite), on="run_id", how="left"
            )
    return sources


def _origin(catalog: Catalog, suite: str, holder: str, runs: pd.DataFrame) -> str:
    seeds = runs["seed"].nunique()
    sentence = f"From {holder} of {suite}, with {seeds} seed{'s' * (seeds != 1)}."
    planned = planned_entries(catalog, suite) if suite in catalog.names("suite") else set()
    if missing := planned - set(runs[ENTRY].itertuples(index=False, name=None)):
        sentence += f" {len(missing)} of that suite's {len(planned)} entries are missing."
    return sentence
