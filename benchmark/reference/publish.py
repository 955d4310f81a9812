"""Write stores and bundles as one study. It holds scores, settings and effects, but no measurements."""

import json
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ...datasets.core.errors import InputError, unknown
from ..storage.drafts import DRAFT, changing
from ..storage.files import replace_text
from ..storage.names import digest
from ..storage.predictions import sampled, write_predictions
from ..storage.runs_table import CELL_KEYS, as_table, last_of_each_cell
from ..storage.store import CODE_FOLDER, FORMAT, STUDY_FILE, Record, Store
from .holders import Holder
from .study import BLIPS_FILE, DIAGNOSTIC, PREDICTIONS_FILE, SETTINGS_FILE, Study, is_study
from .tables import totals, write_csv
from .trials import publish_trials

Json = dict[str, Any]


@dataclass
class _Contents:
    """What the study will hold."""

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

    def add(self, holder: Holder, suite: str) -> None:
        """Add the holder's runs of this suite. They replace earlier runs of the same cells."""
        new_runs = (
            self._of_study(holder, suite) if isinstance(holder, Study) else self._of_store(holder, suite)
        )
        runs = last_of_each_cell(_joined(self.runs.get(suite), new_runs, ["run_id"]))
        self.runs[suite] = runs.sort_values(["dataset", "data_id", *CELL_KEYS])
        errors = _joined(self.blip_errors.get(suite), holder.blip_errors(suite), ["run_id", "k", "treatment"])
        self.blip_errors[suite] = errors[errors["run_id"].isin(runs["run_id"])]

    def _of_store(self, store: Store, suite: str) -> pd.DataFrame:
        records = _shown_records(store, suite)
        for record in records:
            self.settings[record["row"]["settings_id"]] = record["config"]["method"]
            self.datasets[record["row"]["data_id"]] = _without_path(record["config"]["dataset"])
            environment = _environment(record)
            self.environments[digest(environment)] = environment
        return as_table([_row(record) for record in records])

    def _of_study(self, study: Study, suite: str) -> pd.DataFrame:
        self.settings |= study.settings
        self.datasets |= study.datasets
        self.environments |= study.facts["environments"]
        return study.table(suite)

    def write_json_files(self, out: Path) -> None:
        runs = pd.concat(self.runs.values())
        configs = {
            "settings": _used(self.settings, runs["settings_id"]),
            "datasets": _used(self.datasets, runs["data_id"]),
        }
        _write_json(out / SETTINGS_FILE, configs)
        # A run that two suites share counts once.
        run_seconds = totals(runs.drop_duplicates("run_id"))["core_seconds"]
        tuning_seconds = sum(own["core_seconds"] for own in self.tuning.values())
        facts = {
            "environments": _used(self.environments, runs["environment"]),
            "suites": {suite: totals(self.runs[suite]) for suite in sorted(self.runs)},
            "tuning": self.tuning,
            "core_seconds": run_seconds + tuning_seconds,
        }
        _write_json(out / STUDY_FILE, facts)


def publish(holders: Sequence[Holder], out: Path, suites: Sequence[str] = ()) -> list[str]:
    """Write the study, wholly or not at all, and return a line for each suite.

    If `out` holds a study already, its cells and searches stay unless a holder has them. Of two holders that
    have the same cell, the first counts.
    """
    by_holder = [
        holder.require_suites() if isinstance(holder, Store) else holder.suites() for holder in holders
    ]
    stored = sorted(set().union(*by_holder))
    for suite in suites:
        if suite not in stored:
            raise unknown("suite with results", suite, stored)
    if not is_study(out) and out.exists() and any(file.name != DRAFT for file in out.iterdir()):
        raise InputError(f"{out} holds other files than a study. Give --out an empty or a new folder.")
    lines = []
    with changing(out) as draft:
        earlier = [Study(out)] if is_study(out) else []
        contents = _Contents.of(earlier[0]) if earlier else _Contents()
        for suite in suites or stored:
            sources = [holder for holder, own in zip(holders, by_holder, strict=True) if suite in own]
            for holder in reversed(sources):
                contents.add(holder, suite)
            sampled_runs = _write_suite(contents, suite, [*sources, *earlier], draft)
            counts = f"{len(contents.runs[suite])} runs, {sampled_runs} with predictions"
            lines.append(f"Wrote {out / suite / 'runs.csv'}: {counts}")
        for holder in reversed(holders):
            contents.tuning |= publish_trials(holder, out, draft)
        contents.write_json_files(draft)
    return lines


def _write_suite(contents: _Contents, suite: str, holders: Sequence[Holder], out: Path) -> int:
    """Returns the number of runs that have predictions."""
    runs = contents.runs[suite]
    write_csv(out / suite / "runs.csv", runs)
    if len(contents.blip_errors[suite]):
        write_csv(out / suite / BLIPS_FILE, contents.blip_errors[suite])
    samples = list(_samples(suite, runs, holders))
    if samples:
        write_predictions(out / suite / PREDICTIONS_FILE, pd.concat(samples, ignore_index=True))
    wanted = set(runs.get("code", []))
    for file in (file for holder in holders for file in holder.code.glob("*.txt")):
        if file.stem in wanted and not file.is_symlink():
            (out / CODE_FOLDER).mkdir(exist_ok=True)
            shutil.copyfile(file, out / CODE_FOLDER / file.name)
    return len(samples)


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


def _samples(suite: str, runs: pd.DataFrame, holders: Sequence[Holder]) -> Iterator[pd.DataFrame]:
    """A sample of each run's predictions. Runs on the same data are adjacent, which compresses better."""
    for run_id in runs.sort_values(["data_id", "gamma", "tau", "seed"], kind="stable")["run_id"]:
        for holder in holders:
            if (rows := holder.predictions(suite, run_id)) is not None:
                yield (sampled(rows) if isinstance(holder, Store) else rows).assign(run_id=run_id)
                break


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
