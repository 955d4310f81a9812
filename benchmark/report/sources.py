"""The tidy results of each suite: the user's, with the published rows of the other methods."""

import json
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
from .claims.grids import JUDGED_SUITES, full_grid
from .entries import named_sweeps, on_every_backbone, own_backbones
from .places import data_axes
from .summary import seeds_run

ENTRY = ["dataset", "method", "backbone", "gamma", "tau"]


@dataclass
class Sources:
    """Each suite's table also says whose results it holds (`origin`), and what the suite would sweep."""

    runs: dict[str, pd.DataFrame]
    blips: pd.DataFrame = field(default_factory=pd.DataFrame)  # a row for each blip, with its run's columns
    holders: list[Store | Study] = field(default_factory=list)  # of the predictions; the user's is first
    judged: "Sources | None" = None  # the full grids, on which the paper's claims are judged
    verdict_notes: list[str] = field(default_factory=list)

    @property
    def yours(self) -> set[str]:
        """The suites of which the user has runs."""
        return {
            name for name, runs in self.runs.items() if "published" in runs and not all(runs["published"])
        }


def gather(store: Store | None, study: Study | None) -> Sources:
    holders: dict[str, list[Store | Study]] = {}
    if store:
        suites = store.suites() if study else store.require_suites()
        holders = {suite: [store] for suite in suites if len(store.table(suite))}
    if study:
        holders |= {suite: [*holders.get(suite, []), study] for suite in study.suites()}
    judged = Sources({})
    sources = Sources({}, holders=[holder for holder in (store, study) if holder], judged=judged)
    for suite in sorted(holders):
        _add(sources, suite, holders[suite])
        if suite not in JUDGED_SUITES:
            continue
        for holder in holders[suite]:
            full, lack = full_grid(suite, _read(suite, holder))
            if not lack:
                _add(judged, suite, [holder])
                judged.runs[suite] = judged.runs[suite][judged.runs[suite]["data_id"].isin(full)]
                break
            sources.verdict_notes.append(f"No verdict uses {_name(holder)} of {suite}, because {lack}.")
    return sources


def _name(holder: Store | Study) -> str:
    return holder.name if isinstance(holder, Study) else "your results"


def _add(sources: Sources, suite: str, holders: list[Store | Study]) -> None:
    own = suite_sources(suite, holders)
    if isinstance(holders[-1], Study):
        _note_revisions(own, suite, holders[-1])
    sources.runs |= own.runs
    if suite == BLIP_ERRORS:
        sources.blips = own.blips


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
    name, remark = _name(holders[0]), ""
    for published in others:
        same = published[published["data_id"].isin(runs["data_id"])]
        added = same[~_entries(same).isin(_entries(runs))]
        if len(added):
            name += f" ({', '.join(sorted(set(runs['method'])))}) and the published ones"
            runs["new"] = ~runs["method"].isin(published["method"]) & runs["data_id"].isin(added["data_id"])
            rerun = runs["method"].isin(published["method"])
            for column in ("label", "base_label"):
                runs[column] = runs[column].mask(rerun, runs[column] + " (your run)")
            runs = pd.concat([added.assign(new=False), runs], ignore_index=True)
        elif same.empty:
            remark = " The published rows are on other data, so they are not shown."
    origin = _origin(suite, name, runs, planned) + remark
    return _tidied(runs, planned).assign(origin=origin, whose=name)


def _entries(runs: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([runs["data_id"], runs["method"], own_backbones(runs)])


def _read(suite: str, holder: Store | Study) -> pd.DataFrame:
    records = list(holder.records(suite)) if isinstance(holder, Store) else []
    runs = _with_devices(_with_settings(holder.table(suite), holder, records), holder, records)
    return named_sweeps(runs).assign(published=isinstance(holder, Study))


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


def _with_settings(runs: pd.DataFrame, holder: Store | Study, records: list[Record]) -> pd.DataFrame:
    """Whether a run has a backbone, whether a network of it has the direct path, and its data's settings."""

    def has_path(settings: Any) -> bool:
        return isinstance(settings, dict) and bool(
            settings.get("direct_path") or any(map(has_path, settings.values()))
        )

    def has_persistence(settings: dict[str, Any]) -> bool:
        """Whether a row under G-Net's own name has it. Runs from before the setting existed do."""
        return str(settings.get("_target_")).endswith(".GNet") and settings.get("persistence", True)

    stored = {record["row"]["settings_id"]: record["config"]["method"] for record in records}
    settings = holder.settings if isinstance(holder, Study) else stored
    data = {record["row"]["data_id"]: record["config"]["dataset"] for record in records}
    data = holder.datasets if isinstance(holder, Study) else data
    return runs.assign(
        direct_path=runs["settings_id"].isin([key for key in settings if has_path(settings[key])]),
        persistence=runs["settings_id"].isin([key for key in settings if has_persistence(settings[key])]),
        has_backbone=~runs["settings_id"].isin([key for key in settings if "backbone" not in settings[key]]),
        data_settings=runs["data_id"].map({key: json.dumps(value) for key, value in data.items()}),
    )


def _tidied(runs: pd.DataFrame, planned: set[tuple[Any, ...]]) -> pd.DataFrame:
    """One row for each cell and one name for each dataset, whatever was pasted into the file."""
    cells = runs[["data_id", *CELL_KEYS]].assign(backbone=own_backbones(runs))
    runs = runs[~cells.duplicated(keep="last")]
    names = {
        column: runs[column].mask(runs[column] == "").groupby(runs["data_id"]).transform("last")
        for column in ("data_settings", *data_axes(runs))
    }
    names |= {column: runs.groupby("data_id")[column].transform("last") for column in ("source", "data")}
    times = {
        column: pd.to_numeric(runs[column], errors="coerce") for column in TIME_COLUMNS if column in runs
    }
    grid = {
        f"planned_{axis}": [tuple({entry[ENTRY.index(axis)] for entry in planned})] * len(runs)
        for axis in ("gamma", "tau")
    }
    return runs.assign(**names, **times, **grid)


def _origin(suite: str, holder: str, runs: pd.DataFrame, planned: set[tuple[Any, ...]]) -> str:
    seeds = {source: seeds_run(own) for source, own in runs.groupby("source")}
    apart = " and ".join(f"{count} on {source} data" for source, count in seeds.items())
    sentence = f"From {holder} of {suite}, with {apart if len(set(seeds.values())) > 1 else seeds_run(runs)}."
    if missing := planned - set(on_every_backbone(runs)[ENTRY].itertuples(index=False, name=None)):
        sentence += f" {len(missing)} of that suite's {len(planned)} entries are missing."
    if absent := {entry[ENTRY.index("method")] for entry in planned} - set(runs["base"]):
        sentence += f" Not run: {', '.join(sorted(absent))}."
    return sentence
