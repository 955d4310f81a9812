"""The tidy results of each suite: the user's where there are some, and otherwise the published ones."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..measures import BLIP_ERRORS, TIME_COLUMNS
from ..reference.study import Study
from ..storage.store import CELL_KEYS, Record, Store, _timed_gpus
from ..suites.catalog import Catalog
from ..suites.parts import planned_entries

ENTRY = ["dataset", "method", "backbone", "gamma", "tau"]


@dataclass
class Sources:
    """Each suite's table also says whose results it holds (`origin`), and what the suite would sweep."""

    runs: dict[str, pd.DataFrame]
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
        planned = planned_entries(catalog, suite) if suite in catalog.names("suite") else set()
        records = list(holder.records(suite)) if isinstance(holder, Store) else []
        runs = _with_direct_path(_with_devices(runs, holder, records), holder, records)
        sources.runs[suite] = runs = _tidied(runs, planned).assign(origin=_origin(suite, name, runs, planned))
        if suite == BLIP_ERRORS:
            errors = holder.blip_errors(suite).drop_duplicates(["run_id", "k", "treatment"])
            sources.blips = runs.drop(columns="rmse").merge(errors, on="run_id", how="left")
    return sources


def _with_devices(runs: pd.DataFrame, holder: Store | Study, records: list[Record]) -> pd.DataFrame:
    """Every row's device. Runs that were timed on a GPU count as other data, so that nothing pools them."""
    devices = runs["device"].fillna("") if "device" in runs else pd.Series("", runs.index)
    if isinstance(holder, Study):
        environments = holder.facts["environments"]
        recorded = runs["environment"].map(lambda key: environments.get(key, {}).get("device", ""))
    else:  # rows from before the column existed
        recorded = runs["run_id"].map(
            {r["row"]["run_id"]: r["provenance"].get("device", "") for r in records}
        )
    gpus = _timed_gpus(runs)
    suffix = ("; timed on " + devices.where(runs["status"] == "ok", gpus)).where(gpus != "", "")
    apart = {column: runs[column] + suffix for column in ("data_id", "data")}
    return runs.assign(device=devices.mask(devices == "", recorded.astype(object).fillna("")), **apart)


def _with_direct_path(runs: pd.DataFrame, holder: Store | Study, records: list[Record]) -> pd.DataFrame:
    """Whether any of a run's networks has the direct path, which tuning may have chosen."""

    def has_path(settings: Any) -> bool:
        return isinstance(settings, dict) and bool(
            settings.get("direct_path") or any(map(has_path, settings.values()))
        )

    stored = {record["row"]["settings_id"]: record["config"]["method"] for record in records}
    settings = holder.settings if isinstance(holder, Study) else stored
    return runs.assign(
        direct_path=runs["settings_id"].isin([key for key in settings if has_path(settings[key])])
    )


def _tidied(runs: pd.DataFrame, planned: set[tuple[Any, ...]]) -> pd.DataFrame:
    """One row for each cell and one name for each dataset, whatever was pasted into the file."""
    runs = runs.drop_duplicates(["data_id", *CELL_KEYS], keep="last")
    names = {column: runs.groupby("data_id")[column].transform("last") for column in ("source", "data")}
    times = {
        column: pd.to_numeric(runs[column], errors="coerce") for column in TIME_COLUMNS if column in runs
    }
    grid = {
        f"planned_{axis}": [tuple({entry[ENTRY.index(axis)] for entry in planned})] * len(runs)
        for axis in ("gamma", "tau")
    }
    return runs.assign(**names, **times, **grid)


def _origin(suite: str, holder: str, runs: pd.DataFrame, planned: set[tuple[Any, ...]]) -> str:
    seeds = runs["seed"].nunique()
    sentence = f"From {holder} of {suite}, with {seeds} seed{'s' * (seeds != 1)}."
    if missing := planned - set(runs[ENTRY].itertuples(index=False, name=None)):
        sentence += f" {len(missing)} of that suite's {len(planned)} entries are missing."
    if absent := {entry[ENTRY.index("method")] for entry in planned} - set(runs["method"]):
        sentence += f" Not run: {', '.join(sorted(absent))}."
    return sentence
