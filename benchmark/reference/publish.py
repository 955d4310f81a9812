"""Write a store's results as a study. It holds scores, settings and effects, but no measurements."""

import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ...datasets.core.errors import InputError, unknown
from ..storage.files import replace_text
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
from ..suites.identity import digest
from ..suites.tuned import Tuned
from .study import BLIPS_FILE, DIAGNOSTIC, PREDICTIONS_FILE, REMEDY, SETTINGS_FILE, Study, is_study

Json = dict[str, Any]


def publish(store: Store, out: Path, suites: Sequence[str] = ()) -> Iterator[str]:
    """Yields a line for each suite. An earlier study's cells and searches stay unless the store has them."""
    stored = store.require_suites()
    for suite in set(suites) - set(stored):
        raise unknown("suite with results", suite, stored)
    if not is_study(out) and out.exists() and any(out.iterdir()):
        raise InputError(f"{out} holds other files than a study. Give --out an empty or a new folder.")
    earlier = Study(out) if is_study(out) else None
    tables = {suite: earlier.table(suite) for suite in earlier.suites()} if earlier else {}
    blips = {suite: earlier.blip_errors(suite) for suite in earlier.suites()} if earlier else {}
    settings = dict(earlier.settings) if earlier else {}
    datasets, samples = dict(earlier.datasets) if earlier else {}, {}
    environments = dict(earlier.facts["environments"]) if earlier else {}
    chosen = list(suites or stored)
    for suite in chosen:
        records, table = store.shown_records(suite), store.table(suite)
        if table.empty or len(records) < len(table):
            raise InputError(
                f"{store.root / suite} lacks the records of some rows of its runs.csv, or has no rows. "
                "Run that suite again, or leave it out with --suite."
            )
        for record in records:  # the user may have marked a run as failed
            record["row"]["status"] = table.loc[table["run_id"] == record["row"]["run_id"], "status"].iloc[0]
        settings |= {record["row"]["settings_id"]: record["config"]["method"] for record in records}
        datasets |= {
            record["row"]["data_id"]: _without_path(record["config"]["dataset"]) for record in records
        }
        environments |= {digest(found): found for found in map(_environment, records)}
        runs = _joined(tables.get(suite), as_table([_row(record) for record in records]), ["run_id"])
        runs = last_of_each_cell(runs)
        tables[suite] = runs = runs.sort_values(["dataset", "data_id", *CELL_KEYS])
        errors = _joined(blips.get(suite), store.blip_errors(suite), ["run_id", "k", "treatment"])
        blips[suite] = errors[errors["run_id"].isin(runs["run_id"])]
        samples[suite] = list(_samples(suite, runs, store, earlier))

    out.mkdir(parents=True, exist_ok=True)
    every = pd.concat(tables.values())
    tuning = (earlier.facts["tuning"] if earlier else {}) | dict(_publish_trials(store, out))
    _write_json(
        out / SETTINGS_FILE,
        {"settings": _used(settings, every["settings_id"]), "datasets": _used(datasets, every["data_id"])},
    )
    facts = {
        "environments": _used(environments, every["environment"]),
        "suites": {suite: _totals(tables[suite]) for suite in sorted(tables)},
        "tuning": tuning,
        # A run that two suites share counts once.
        "core_seconds": _totals(every.drop_duplicates("run_id"))["core_seconds"]
        + sum(totals["core_seconds"] for totals in tuning.values()),
    }
    _write_json(out / STUDY_FILE, facts)
    for suite in chosen:
        _write_csv(out / suite / "runs.csv", tables[suite])
        if len(blips[suite]):
            _write_csv(out / suite / BLIPS_FILE, blips[suite])
        if samples[suite]:
            write_predictions(out / suite / PREDICTIONS_FILE, pd.concat(samples[suite], ignore_index=True))
        counts = f"{len(tables[suite])} runs, {len(samples[suite])} with predictions"
        yield f"Wrote {out / suite / 'runs.csv'}: {counts}"


def _without_path(dataset: Json) -> Json:
    return dataset | ({"path": None} if "path" in dataset else {})


def _samples(suite: str, runs: pd.DataFrame, store: Store, earlier: Study | None) -> Iterator[pd.DataFrame]:
    """Runs on the same data come together, so that what they share is compressed away."""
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
    row, provenance = record["row"], record["provenance"]
    return {
        **row,
        "fit_horizon": record["config"].get("fit_horizon", row["tau"]),
        "seconds": provenance.get("seconds", row.get("fit_seconds", 0) + row.get("predict_seconds", 0)),
        "commit": provenance["commit"],
        "environment": digest(_environment(record)),
        **{DIAGNOSTIC + name: value for name, value in record["diagnostics"].items()},
    }


def _publish_trials(store: Store, out: Path) -> Iterator[tuple[str, Json]]:
    for name in store.tuned_data():
        chosen = Tuned(store, name).methods
        rows = [
            r["row"] | {"commit": r["provenance"]["commit"], "settings": json.dumps(r["config"]["searched"])}
            for r in read_records(store.tuning / name)
            if _is_of_finished_search(r["row"], chosen)
        ]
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
        yield name, _totals(trials.assign(seconds=trials.get("fit_seconds", 0)))


def _is_of_finished_search(trial: Json, chosen: dict[str, Json]) -> bool:
    """A search has finished once its winner is `chosen`. Later trials are of one that has not."""
    choice = chosen.get(trial["method"], {}).get(trial["part"])
    if choice is None or trial["finished_at"] > choice.get("finished_at", trial["finished_at"]):
        return False
    return trial["number"] < choice.get("trials", math.inf)  # an earlier search may have had more


def _with_other_searches(trials: pd.DataFrame, file: Path) -> pd.DataFrame:
    """Adds the file's trials of each method and part that `trials` lacks."""
    if not file.exists():
        return trials
    keys = ["method", "part"]
    try:
        texts = dict.fromkeys([*keys, "commit", "run_id"], str)
        earlier = pd.read_csv(file, dtype=texts, keep_default_na=False, na_values="").fillna({"commit": ""})
        kept = earlier[~pd.MultiIndex.from_frame(earlier[keys]).isin(pd.MultiIndex.from_frame(trials[keys]))]
    except (KeyError, ValueError) as error:
        raise InputError(f"{file} is damaged. {REMEDY}") from error
    return pd.concat([trials, kept], ignore_index=True).sort_values(keys) if len(kept) else trials


def _totals(rows: pd.DataFrame) -> Json:
    return {
        "runs": len(rows),
        "failed": int((rows["status"] == "failed").sum()),
        "core_seconds": round(rows["seconds"].sum()),
        "commits": sorted(set(rows["commit"]) - {""}),
    }


def _joined(old: pd.DataFrame | None, new: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    tables = [table for table in (old, new) if table is not None and len(table)]
    return pd.concat(tables, ignore_index=True).drop_duplicates(keys, keep="last") if tables else new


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
