"""The tidy results of a suite: the user's runs, with the published runs of the other methods."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ...measures import BLIP_ERRORS, TIME_COLUMNS
from ...reference.holders import Holder, is_published
from ...reference.study import Study
from ...storage.runs_table import CELL_KEYS, timed_gpus
from ...storage.store import Record, Store
from ...suites.catalog import Catalog
from ...suites.parts import planned_entries
from .entries import name_variants, on_every_backbone, own_backbones
from .means import seeds_run
from .places import swept_data_keys

ENTRY = ["dataset", "method", "backbone", "gamma", "tau"]  # the fields of each of `planned_entries`


@dataclass
class Sources:
    """What a report is made from."""

    runs: dict[str, pd.DataFrame]  # by suite
    blips: pd.DataFrame = field(default_factory=pd.DataFrame)  # a row for each blip, with its run's columns
    holders: list[Holder] = field(default_factory=list)  # of the predictions; the user's is first
    judged: "Sources | None" = None  # the full grids, on which the paper's claims are judged
    verdict_notes: list[str] = field(default_factory=list)

    @property
    def your_suites(self) -> set[str]:
        """The suites of which the user has runs."""
        return {
            name for name, runs in self.runs.items() if "published" in runs and not all(runs["published"])
        }


def holder_name(holder: Holder) -> str:
    return holder.name if isinstance(holder, Study) else "your results"


def suite_sources(suite: str, holders: Sequence[Holder], *, other_data: bool = True) -> Sources:
    catalog = Catalog()
    planned = planned_entries(catalog, suite) if suite in catalog.names("suite") else set()
    runs = suite_runs(suite, holders, planned, other_data=other_data)
    if suite == BLIP_ERRORS:
        return Sources({suite: runs}, blips=_with_blips(runs, holders))
    return Sources({suite: runs})


def suite_runs(
    suite: str, holders: Sequence[Holder], planned: set[tuple[Any, ...]], *, other_data: bool = True
) -> pd.DataFrame:
    """The runs of the user's stores and bundles, and the published runs of the methods that those lack.

    A variant counts as another method, so the published default is shown beside it. Without `other_data`, no
    published run is added on data that the user has not run. `origin` says where the runs are from.
    """
    own = [holder for holder in holders if not is_published(holder) or holder is holders[0]]
    runs, remark = _pooled(suite, own)
    whose = " and ".join(dict.fromkeys(map(holder_name, own)))
    for holder in holders[len(own) :]:
        published = read_runs(suite, holder)
        added = published[~_method_keys(published).isin(_method_keys(runs))]
        if not other_data:
            added = added[added["data_id"].isin(runs["data_id"])]
        if len(added):
            whose += f" ({', '.join(sorted(set(runs['method'])))}) and the published ones"
            runs = _joined(runs, added, published_methods=set(published["method"]))
    origin = _origin(suite, whose, runs, planned) + remark
    return _tidied(_apart_by_machine(runs), planned).assign(origin=origin, whose=whose)


def _pooled(suite: str, holders: Sequence[Holder]) -> tuple[pd.DataFrame, str]:
    """Their runs, and a remark. One method's runs are pooled only if their settings and code are the same."""
    runs = read_runs(suite, holders[0])
    remark = ""
    for holder in holders[1:]:
        others = read_runs(suite, holder)
        differs = _method_keys(others).isin(_method_keys(runs)) & ~others["settings_id"].isin(
            runs["settings_id"]
        )
        if differs.any():
            names = ", ".join(sorted(set(others.loc[differs, "method"])))
            remark += f" Left out of {holder_name(holder)}, for their other settings or code: {names}."
        runs = pd.concat([others[~differs], runs], ignore_index=True)
    return runs, remark


def _method_keys(runs: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([runs["data_id"], runs["method"], own_backbones(runs)])


def _joined(yours: pd.DataFrame, added: pd.DataFrame, published_methods: set[str]) -> pd.DataFrame:
    """`new` marks the runs of a method that only the user has, where published runs stand beside them."""
    is_beside = yours["data_id"].isin(added["data_id"])
    is_rerun = yours["method"].isin(published_methods) & is_beside
    yours = yours.assign(new=~is_rerun & is_beside)
    for column in ("label", "base_label"):
        yours[column] = yours[column].mask(is_rerun, yours[column] + " (your run)")
    return pd.concat([added.assign(new=False), yours], ignore_index=True)


def read_runs(suite: str, holder: Holder) -> pd.DataFrame:
    records = list(holder.records(suite)) if isinstance(holder, Store) else []
    runs = _with_settings(holder.table(suite), holder, records)
    runs = _with_devices(runs, holder, records)
    return name_variants(runs).assign(published=is_published(holder), sampled=isinstance(holder, Study))


def _with_blips(runs: pd.DataFrame, holders: Sequence[Holder]) -> pd.DataFrame:
    tables = [holder.blip_errors(BLIP_ERRORS) for holder in holders]
    filled = [table for table in tables if len(table)]
    errors = pd.concat(filled) if filled else tables[0]
    errors = errors.drop_duplicates(["run_id", "k", "treatment"])
    return runs.drop(columns="rmse").merge(errors, on="run_id", how="left")


def _with_devices(runs: pd.DataFrame, holder: Holder, records: list[Record]) -> pd.DataFrame:
    """Add each run's device. Runs that were timed on a GPU count as other data, so nothing pools them."""
    devices = runs["device"].fillna("") if "device" in runs else pd.Series("", runs.index)
    if isinstance(holder, Study):
        provenance = runs["environment"].map(lambda key: holder.facts["environments"].get(key, {}))
    else:
        by_run = {record["row"]["run_id"]: record["provenance"] for record in records}
        provenance = runs["run_id"].map(lambda run_id: by_run.get(run_id, {}))
    recorded = provenance.map(lambda own: own.get("device", ""))  # Older rows have no device of their own.
    gpus = timed_gpus(runs)
    timed_on = devices.where(runs["status"] == "ok", gpus)
    suffix = ("; timed on " + timed_on).where(gpus != "", "")
    return runs.assign(
        device=devices.mask(devices == "", recorded.astype(object).fillna("")),
        machine=provenance.map(lambda own: own.get("hardware", "")),
        data_id=runs["data_id"] + suffix,
        data=runs["data"] + suffix,
    )


def _apart_by_machine(runs: pd.DataFrame) -> pd.DataFrame:
    """Where times are the result, those of different machines count as other data."""
    is_timed = runs.get("timed_on", pd.Series("", runs.index)).fillna("") != ""
    machines = runs["machine"].where(is_timed & (runs["machine"] != ""))
    is_mixed = machines.groupby(runs["data_id"]).transform("nunique") > 1
    machines = machines.groupby(runs["data_id"]).ffill().bfill()  # for a run whose worker died
    suffix = ("; timed on " + machines.astype(str)).where(is_mixed, "")
    return runs.assign(data_id=runs["data_id"] + suffix, data=runs["data"] + suffix)


def _with_settings(runs: pd.DataFrame, holder: Holder, records: list[Record]) -> pd.DataFrame:
    """Add what the report needs to know of each run's method and dataset settings."""
    if isinstance(holder, Study):
        methods = holder.settings
        datasets = holder.datasets
    else:
        methods = {record["row"]["settings_id"]: record["config"]["method"] for record in records}
        datasets = {record["row"]["data_id"]: record["config"]["dataset"] for record in records}
    ids = runs["settings_id"]
    return runs.assign(
        direct_path=ids.isin([key for key, settings in methods.items() if _has_direct_path(settings)]),
        persistence=ids.isin([key for key, settings in methods.items() if _has_persistence(settings)]),
        has_backbone=~ids.isin([key for key, settings in methods.items() if "backbone" not in settings]),
        data_settings=runs["data_id"].map({key: json.dumps(settings) for key, settings in datasets.items()}),
    )


def _has_direct_path(settings: Any) -> bool:
    """Whether any network in these nested settings has it."""
    if not isinstance(settings, dict):
        return False
    return bool(settings.get("direct_path")) or any(map(_has_direct_path, settings.values()))


def _has_persistence(settings: dict[str, Any]) -> bool:
    """Whether a run under G-Net's own name has the linear path. Stored settings without the key had it."""
    return str(settings.get("_target_")).endswith(".GNet") and settings.get("persistence", True)


def _tidied(runs: pd.DataFrame, planned: set[tuple[Any, ...]]) -> pd.DataFrame:
    """Keep one row for each cell and one description of each dataset, even if runs.csv was edited by hand."""
    cells = runs[["data_id", *CELL_KEYS]].assign(backbone=own_backbones(runs))
    runs = runs[~cells.duplicated(keep="last")]
    columns = {}
    for name in ("data_settings", *swept_data_keys(runs)):
        columns[name] = runs[name].mask(runs[name] == "").groupby(runs["data_id"]).transform("last")
    for name in ("source", "data"):
        columns[name] = runs.groupby("data_id")[name].transform("last")
    for name in TIME_COLUMNS:
        if name in runs:
            columns[name] = pd.to_numeric(runs[name], errors="coerce")
    for axis in ("gamma", "tau"):
        columns[f"planned_{axis}"] = [tuple(_planned_values(planned, axis))] * len(runs)
    return runs.assign(**columns)


def _planned_values(planned: set[tuple[Any, ...]], name: str) -> set[Any]:
    return {entry[ENTRY.index(name)] for entry in planned}


def _origin(suite: str, whose: str, runs: pd.DataFrame, planned: set[tuple[Any, ...]]) -> str:
    """Whose runs these are, with how many seeds, and what they lack. A variant counts as its method here."""
    by_source = {source: seeds_run(own) for source, own in runs.groupby("source")}
    seeds = seeds_run(runs)
    if len(set(by_source.values())) > 1:
        seeds = " and ".join(f"{count} on {source} data" for source, count in by_source.items())
    sentences = [f"From {whose} of {suite}, with {seeds}."]
    present = on_every_backbone(runs.assign(method=runs["base"]))[ENTRY]
    if missing := planned - set(present.itertuples(index=False, name=None)):
        verb = "is" if len(missing) == 1 else "are"
        sentences.append(f"{len(missing)} of that suite's {len(planned)} entries {verb} missing.")
    if not_run := _planned_values(planned, "method") - set(runs["base"]):
        sentences.append(f"Not run: {', '.join(sorted(not_run))}.")
    return " ".join(sentences)
