"""Write a store's results as a study. It holds scores, settings and effects, but no measurements."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ...datasets.core.errors import InputError, unknown
from ..storage.files import replace_text
from ..storage.names import digest
from ..storage.predictions import sampled, write_predictions
from ..storage.store import (
    CELL_KEYS,
    FORMAT,
    STUDY_FILE,
    Record,
    Store,
    as_table,
    last_of_each_cell,
    read_records,
)
from ..storage.text import result_cell
from ..suites.tuned import Tuned
from .study import BLIPS_FILE, DIAGNOSTIC, PREDICTIONS_FILE, REMEDY, SETTINGS_FILE, Study, is_study

Json = dict[str, Any]


@dataclass
class _Contents:
    """What the study will hold. It is gathered before anything is written, since a suite may be refused."""

    runs: dict[str, pd.DataFrame] = field(default_factory=dict)  # by suite
    blip_errors: dict[str, pd.DataFrame] = field(default_factory=dict)  # by suite
    settings: Json = field(default_factory=dict)  # by `settings_id`
    datasets: Json = field(default_factory=dict)  # by `data_id`
    environments: Json = field(default_factory=dict)  # by their hash
    tuning: Json = field(default_factory=dict)  # the totals of each dataset's trials

    @classmethod
    def of(cls, study: Study) -> "_Contents":
        return cls(
            runs={suite: study.table(suite) for suite in study.suites()},
            blip_errors={suite: study.blip_errors(suite) for suite in study.suites()},
            settings=dict(study.settings),
            datasets=dict(study.datasets),
            environments=dict(study.facts["environments"]),
            tuning=dict(study.facts["tuning"]),
        )

    def add(self, store: Store, suite: str) -> None:
        """Add the store's runs of this suite. They replace earlier runs of the same cells."""
        records = _shown_records(store, suite)
        for record in records:
            self.settings[record["row"]["settings_id"]] = record["config"]["method"]
            self.datasets[record["row"]["data_id"]] = _without_path(record["config"]["dataset"])
            environment = _environment(record)
            self.environments[digest(environment)] = environment
        new_runs = as_table([_row(record) for record in records])
        runs = last_of_each_cell(_joined(self.runs.get(suite), new_runs, ["run_id"]))
        self.runs[suite] = runs.sort_values(["dataset", "data_id", *CELL_KEYS])
        errors = _joined(self.blip_errors.get(suite), store.blip_errors(suite), ["run_id", "k", "treatment"])
        self.blip_errors[suite] = errors[errors["run_id"].isin(runs["run_id"])]

    def write_json_files(self, out: Path) -> None:
        runs = pd.concat(self.runs.values())
        configs = {
            "settings": _used(self.settings, runs["settings_id"]),
            "datasets": _used(self.datasets, runs["data_id"]),
        }
        _write_json(out / SETTINGS_FILE, configs)
        # A run that two suites share counts once.
        run_seconds = _totals(runs.drop_duplicates("run_id"))["core_seconds"]
        tuning_seconds = sum(totals["core_seconds"] for totals in self.tuning.values())
        facts = {
            "environments": _used(self.environments, runs["environment"]),
            "suites": {suite: _totals(self.runs[suite]) for suite in sorted(self.runs)},
            "tuning": self.tuning,
            "core_seconds": run_seconds + tuning_seconds,
        }
        _write_json(out / STUDY_FILE, facts)


def publish(store: Store, out: Path, suites: Sequence[str] = ()) -> Iterator[str]:
    """Write the study, and yield a line for each suite.

    If `out` holds a study already, its cells and searches stay unless the store has newer ones.
    """
    stored = store.require_suites()
    for suite in suites:
        if suite not in stored:
            raise unknown("suite with results", suite, stored)
    if not is_study(out) and out.exists() and any(out.iterdir()):
        raise InputError(f"{out} holds other files than a study. Give --out an empty or a new folder.")
    earlier = Study(out) if is_study(out) else None
    contents = _Contents.of(earlier) if earlier else _Contents()
    suites = suites or stored
    samples = {}
    for suite in suites:
        contents.add(store, suite)
        samples[suite] = list(_samples(suite, contents.runs[suite], store, earlier))

    out.mkdir(parents=True, exist_ok=True)
    contents.tuning |= _publish_trials(store, out)
    contents.write_json_files(out)
    for suite in suites:
        _write_csv(out / suite / "runs.csv", contents.runs[suite])
        if len(contents.blip_errors[suite]):
            _write_csv(out / suite / BLIPS_FILE, contents.blip_errors[suite])
        if samples[suite]:
            write_predictions(out / suite / PREDICTIONS_FILE, pd.concat(samples[suite], ignore_index=True))
        counts = f"{len(contents.runs[suite])} runs, {len(samples[suite])} with predictions"
        yield f"Wrote {out / suite / 'runs.csv'}: {counts}"


def _shown_records(store: Store, suite: str) -> list[Record]:
    """The records of the rows of runs.csv, with its statuses: the user may have marked a run as failed."""
    records = store.shown_records(suite)
    table = store.table(suite)
    if table.empty or len(records) < len(table):
        raise InputError(
            f"{store.root / suite} lacks the records of some rows of its runs.csv, or has no rows. "
            "Run that suite again, or leave it out with --suite."
        )
    statuses = dict(zip(table["run_id"], table["status"], strict=True))
    for record in records:
        record["row"]["status"] = statuses[record["row"]["run_id"]]
    return records


def _without_path(dataset: Json) -> Json:
    return dataset | {"path": None} if "path" in dataset else dataset


def _samples(suite: str, runs: pd.DataFrame, store: Store, earlier: Study | None) -> Iterator[pd.DataFrame]:
    """A sample of each run's predictions. Runs on the same data are adjacent, which compresses better."""
    for run_id in runs.sort_values(["data_id", "gamma", "tau", "seed"], kind="stable")["run_id"]:
        if (rows := store.predictions(suite, run_id)) is not None:
            yield sampled(rows).assign(run_id=run_id)
        elif earlier and (rows := earlier.predictions(suite, run_id)) is not None:
            yield rows.assign(run_id=run_id)


def _environment(record: Record) -> Json:
    return {
        key: record["provenance"].get(key, "not recorded")
        for key in ("hardware", "device", "threads", "versions")
    }


def _row(record: Record) -> Json:
    row = record["row"]
    provenance = record["provenance"]
    return {
        **row,
        "fit_horizon": record["config"].get("fit_horizon", row["tau"]),
        "seconds": provenance.get("seconds", row.get("fit_seconds", 0) + row.get("predict_seconds", 0)),
        "commit": provenance["commit"],
        "environment": digest(_environment(record)),
        **{DIAGNOSTIC + name: value for name, value in record["diagnostics"].items()},
    }


def _publish_trials(store: Store, out: Path) -> Json:
    """Write the trials of each dataset's finished searches, and return each dataset's totals."""
    totals = {}
    for name in store.tuned_data():
        chosen = Tuned(store, name).methods
        records = read_records(store.tuning / name)
        rows = [_trial_row(record) for record in records if _is_of_finished_search(record["row"], chosen)]
        if not rows:
            continue
        keys = ["method", "part", "number"]
        trials = pd.DataFrame(rows)
        if "screening" in trials:  # a trial may have a short and a full run
            keys.append("screening")
            trials["screening"] = trials["screening"].fillna(False).astype(bool)
        trials = trials.drop_duplicates(keys, keep="last").sort_values(keys)
        file = out / "tuning" / f"{name}.csv"
        trials = _with_other_searches(trials, file)
        _write_csv(file, trials)
        totals[name] = _totals(trials.assign(seconds=trials.get("fit_seconds", 0)))
    return totals


def _trial_row(record: Record) -> Json:
    settings = json.dumps(record["config"]["searched"])
    return record["row"] | {"commit": record["provenance"]["commit"], "settings": settings}


def _is_of_finished_search(trial: Json, chosen: dict[str, Json]) -> bool:
    """A search has finished once its winner is `chosen`. Later trials belong to an unfinished search."""
    choice = chosen.get(trial["method"], {}).get(trial["part"])
    if choice is None or trial["finished_at"] > choice.get("finished_at", trial["finished_at"]):
        return False
    return trial["number"] < choice.get("trials", math.inf)  # an earlier search may have had more


def _with_other_searches(trials: pd.DataFrame, file: Path) -> pd.DataFrame:
    """The trials, and the file's trials of each method and part that they lack."""
    if not file.exists():
        return trials
    keys = ["method", "part"]
    try:
        texts = dict.fromkeys([*keys, "commit", "run_id"], str)
        earlier = pd.read_csv(file, dtype=texts, keep_default_na=False, na_values="").fillna({"commit": ""})
        is_replaced = pd.MultiIndex.from_frame(earlier[keys]).isin(pd.MultiIndex.from_frame(trials[keys]))
    except (KeyError, ValueError) as error:
        raise InputError(f"{file} is damaged. {REMEDY}") from error
    if is_replaced.all():
        return trials
    return pd.concat([trials, earlier[~is_replaced]], ignore_index=True).sort_values(keys)


def _totals(rows: pd.DataFrame) -> Json:
    return {
        "runs": len(rows),
        "failed": int((rows["status"] == "failed").sum()),
        "core_seconds": round(rows["seconds"].sum()),
        "commits": sorted(set(rows["commit"]) - {""}),
    }


def _joined(old: pd.DataFrame | None, new: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The rows of both tables. A new row replaces an old one with the same keys."""
    tables = [table for table in (old, new) if table is not None and len(table)]
    if not tables:
        return new
    return pd.concat(tables, ignore_index=True).drop_duplicates(keys, keep="last")


def _used(entries: Json, ids: pd.Series) -> Json:
    return {key: entries[key] for key in sorted(set(ids) & set(entries))}


def _write_json(file: Path, content: Json) -> None:
    replace_text(file, json.dumps({"format": FORMAT, **content}, indent=1) + "\n")


def _write_csv(file: Path, table: pd.DataFrame) -> None:
    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return "" if pd.isna(value) else f"{value:.7g}"
        return result_cell(value)

    file.parent.mkdir(exist_ok=True)
    replace_text(file, table.map(cell).to_csv(index=False, lineterminator="\n"))
