"""The tidy results of each suite: the user's, with the published rows of the other methods."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..measures import BLIP_ERRORS, TIME_COLUMNS
from ..reference.revisions import has_revised_data, revised_methods
from ..reference.study import Study
from ..storage.store import CELL_KEYS, Record, Store, timed_gpus
from ..suites.catalog import Catalog
from ..suites.parts import planned_entries
from .summary import seeds_run

ENTRY = ["dataset", "method", "backbone", "gamma", "tau"]


@dataclass
class Sources:
    """Each suite's table also says whose results it holds (`origin`), and what the suite would sweep."""

    runs: dict[str, pd.DataFrame]
    blips: pd.DataFrame = field(default_factory=pd.DataFrame)  # a row for each blip, with its run's columns


def gather(store: Store | None, study: Study | None) -> Sources:
    holders: dict[str, list[Store | Study]] = {}
    if store:
        suites = store.suites() if study else store.require_suites()
        holders = {suite: [store] for suite in suites if len(store.table(suite))}
    if study:
        holders |= {suite: [*holders.get(suite, []), study] for suite in study.suites()}
    sources = Sources({})
    for suite in sorted(holders):
        own = suite_sources(suite, holders[suite])
        if study and study in holders[suite]:
            _note_revisions(own, suite, study)
        sources = Sources(sources.runs | own.runs, own.blips if suite == BLIP_ERRORS else sources.blips)
    return sources


def _note_revisions(sources: Sources, suite: str, study: Study) -> None:
    published = study.table(suite)
    shown = published[published["run_id"].isin(sources.runs[suite]["run_id"])]
    simulators = sorted(set(shown.loc[has_revised_data(shown), "dataset"]))
    if revised := [*revised_methods(shown, study), *(f"the simulator {name}" for name in simulators)]:
        for table in (sources.runs[suite], sources.blips):
            if "origin" in table:
                table["origin"] += f" Revised since their published runs: {', '.join(revised)}."


def suite_sources(suite: str, holders: Sequence[Store | Study]) -> Sources:
    catalog = Catalog()
    planned = planned_entries(catalog, suite) if suite in catalog.names("suite") else set()
    runs = suite_runs(suite, holders, planned)
    return Sources({suite: runs}, _with_blips(runs, holders) if suite == BLIP_ERRORS else pd.DataFrame())


def suite_runs(suite: str, holders: Sequence[Store | Study], planned: set[tuple[Any, ...]]) -> pd.DataFrame:
    """The first holder's runs. A second one adds the other methods' runs on the same data.

    A method's rows all come from one holder. `new` marks the methods that only the first has.
    """
    runs, *others = (_read(suite, holder) for holder in holders)
    name, remark = holders[0].name if isinstance(holders[0], Study) else "your results", ""
    for published in others:
        same = published[published["data_id"].isin(runs["data_id"])]
        keys = ["data_id", "method", "backbone"]
        added = same[~pd.MultiIndex.from_frame(same[keys]).isin(pd.MultiIndex.from_frame(runs[keys]))]
        if len(added):
            name += f" ({', '.join(sorted(set(runs['method'])))}) and the published ones"
            runs["new"] = ~runs["method"].isin(published["method"]) & runs["data_id"].isin(added["data_id"])
            runs = pd.concat([added.assign(new=False), runs], ignore_index=True)
        elif same.empty:
            remark = " The published rows are on other data, so they are not shown."
    return _tidied(runs, planned).assign(origin=_origin(suite, name, runs, planned) + remark)


def _read(suite: str, holder: Store | Study) -> pd.DataFrame:
    records = list(holder.records(suite)) if isinstance(holder, Store) else []
    return _with_direct_path(_with_devices(holder.table(suite), holder, records), holder, records)


def _with_blips(runs: pd.DataFrame, holders: Sequence[Store | Study]) -> pd.DataFrame:
    tables = [holder.blip_errors(BLIP_ERRORS) for holder in holders]
    errors = pd.concat([table for table in tables if len(table)] or tables[:1])
    return runs.drop(columns="rmse").merge(
        errors.drop_duplicates(["run_id", "k", "treatment"]), on="run_id", how="left"
    )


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
    gpus = timed_gpus(runs)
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
    sentence = f"From {holder} of {suite}, with {seeds_run(runs)}."
    if missing := planned - set(runs[ENTRY].itertuples(index=False, name=None)):
        sentence += f" {len(missing)} of that suite's {len(planned)} entries are missing."
    if absent := {entry[ENTRY.index("method")] for entry in planned} - set(runs["method"]):
        sentence += f" Not run: {', '.join(sorted(absent))}."
    return sentence
