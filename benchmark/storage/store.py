"""The result store. Its files are the record, and MLflow is a view of them.

DIR/store.json                        the format version
DIR/<suite>/runs/<id>.json            each finished run, once: its row, config, curves and provenance
DIR/<suite>/predictions/<id>.parquet  its estimates and the truth, for the test patients
DIR/<suite>/runs.csv                  the newest result of each cell
DIR/tuning/<data>/<id>.json           each finished trial
DIR/tuning/<data>.yaml                the chosen settings
"""

import csv
import io
import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock

from ...datasets.core.errors import InputError
from ...datasets.core.paths import expand_home
from ..measures import BLIP_COLUMNS
from .files import replace_text
from .names import SETTING_GROUPS
from .predictions import read_predictions, write_predictions
from .rows import METRICS as METRICS, sound
from .text import result_cell, spreadsheet_text

FORMAT = 1
STUDY_FILE = "study.json"  # marks a folder of published results, which is no store
Record = dict[str, Any]
INAPPLICABLE = "not applicable"  # the status of a run whose method cannot take the data

CELL_KEYS = ("method", "backbone", "gamma", "tau", "seed")  # a cell's place in its grid
CELL = ["suite", "data_id", *CELL_KEYS]
COLUMNS = [
    *("suite", "dataset", "source", *CELL_KEYS, "status"),
    *METRICS,
    *("label", "role", "data", "data_id", "settings_id", "run_id", "finished_at", "error"),
]


class Store:
    def __init__(self, root: Path) -> None:
        self.root = expand_home(root).resolve()
        self._marker, self.tuning = self.root / "store.json", self.root / "tuning"
        self._lock = FileLock(self.root / ".lock")
        self.mlflow_folder = self.root  # of its database and its artifacts
        self._rows: dict[tuple[Path, int], dict[str, Any]] = {}  # of records, by file and time of change
        if self.root.exists() and not self.root.is_dir():
            raise InputError(f"{self.root} is a file. Give --results a folder.")
        if (self.root / STUDY_FILE).exists():
            raise InputError(f"{self.root} holds published results. Give --results another folder.")
        if self._marker.exists():
            read_versioned(self._marker, "Delete it, and it is written again.")

    @property
    def lock(self) -> FileLock:
        """Held while writing, so that two commands can share a store."""
        return self._lock

    def prepare(self, suite: str) -> None:
        """Make sure that this suite's results can be written, before any is computed."""
        self.make(self.root / suite / "runs")
        self.table(suite)

    def make(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        with self.lock:
            replace_text(self._marker, json.dumps({"format": FORMAT}) + "\n")

    def suites(self) -> list[str]:
        """The suites that have results."""
        files = [*self.root.glob("*/runs.csv"), *(file.parent for file in self.root.glob("*/runs/*.json"))]
        return sorted({file.parent.name for file in files})

    def require_suites(self) -> list[str]:
        if not (suites := self.suites()):
            raise InputError(
                f"{self.root} has no runs. Run 'benchmark run --suite quick', or check --results."
            )
        return suites

    def tuned_data(self) -> list[str]:
        """The data that has trials."""
        return sorted({file.parent.name for file in self.tuning.glob("*/*.json")} - {"runs"})

    def run_ids(self) -> set[str]:
        """Of every stored run, failed or not."""
        return {file.stem for file in self.root.glob("*/runs/*.json")}

    def finished(self, suite: str, run_id: str) -> Record | None:
        """The stored result of this very run, unless it failed."""
        return read_finished(self.root / suite / "runs" / f"{run_id}.json")

    def finished_anywhere(self, suite: str, run_id: str) -> Record | None:
        """The same, from this suite or else from any other."""
        others = (read_finished(folder / f"{run_id}.json") for folder in sorted(self.root.glob("*/runs")))
        return self.finished(suite, run_id) or next(filter(None, others), None)

    def records(self, suite: str) -> Iterator[Record]:
        """Oldest first."""
        return iter(read_records(self.root / suite / "runs"))

    def shown_records(self, suite: str) -> list[Record]:
        """Those of the rows of runs.csv."""
        shown = set(self.table(suite)["run_id"])
        return [record for record in self.records(suite) if record["row"]["run_id"] in shown]

    def blip_errors(self, suite: str) -> pd.DataFrame:
        """A row for each blip of those runs, if the suite measures them."""
        rows = [
            {"run_id": record["row"]["run_id"], **blip}
            for record in self.shown_records(suite)
            for blip in record.get("blip_errors", [])
        ]
        return pd.DataFrame(rows, columns=["run_id", *BLIP_COLUMNS])

    def predictions_file(self, suite: str, run_id: str) -> Path:
        return self.root / suite / "predictions" / f"{run_id}.parquet"

    def predictions(self, suite: str, run_id: str) -> pd.DataFrame | None:
        """None for a run that has none."""
        file = self.predictions_file(suite, run_id)
        return (
            read_predictions(file, "Move it away, and that run is computed again.") if file.exists() else None
        )

    def predictions_anywhere(self, run_id: str) -> list[str]:
        """The suites that have this run's."""
        folders = self.root.glob("*/predictions")
        return sorted(folder.parent.name for folder in folders if (folder / f"{run_id}.parquet").exists())

    def save(self, record: Record, predictions: pd.DataFrame | None = None) -> Record:
        """Store a run and show it. Gives the record that the store now holds for it."""
        record = self.write(self.root / record["row"]["suite"] / "runs", record, predictions)
        self.show(record["row"]["suite"], [record])
        return record

    def write(self, folder: Path, record: Record, predictions: pd.DataFrame | None = None) -> Record:
        """The record is written last. If another command has finished the same run, its files stay."""
        record = record | {"row": sound(record["row"])}
        row, file = record["row"], folder / f"{record['row']['run_id']}.json"
        with self.lock:
            earlier, beside = read_finished(file), self.predictions_file(folder.parent.name, row["run_id"])
            if predictions is not None and not (earlier and beside.exists()):
                write_predictions(beside, predictions)
            elif earlier:
                if not (added := set(setting_columns(row)) - set(earlier["row"])):
                    return earlier
                # Its data has become a point of a sweep.
                record = earlier | {"row": earlier["row"] | {key: row[key] for key in added}}
            replace_text(file, json.dumps({"format": FORMAT, **record}, indent=1) + "\n")
        return record

    def show(self, suite: str, records: list[Record]) -> None:
        """Make these runs their cells' rows in runs.csv."""
        with self.lock:
            rows = self.table(suite).to_dict("records")
            added = {row["run_id"]: {key: row[key] for key in row if key not in COLUMNS} for row in rows}
            table = _newest([*rows, *(added.get(r["row"]["run_id"], {}) | sound(r["row"]) for r in records)])
            replace_text(
                self.root / suite / "runs.csv",
                table.map(result_cell).to_csv(index=False, lineterminator="\n"),
            )

    def table(self, suite: str) -> pd.DataFrame:
        """runs.csv, with the newest record's row for each cell that it has lost."""
        file = self.root / suite / "runs.csv"
        remedy = "Move it away, and it is rebuilt from the runs/ beside it."
        table = read_table(file, remedy) if file.exists() else _newest([])
        shown, files = set(table["run_id"]), (self.root / suite / "runs").glob("[!.]*.json")
        others = sorted(
            (self._row(f) for f in files if f.stem not in shown), key=lambda row: row["finished_at"]
        )
        kept = (
            last_of_each_cell(as_table([*others, *(rows := table.to_dict("records"))])) if others else table
        )
        lost = [others[i] for i in kept.index if i < len(others)]
        return _newest([*rows, *lost]) if lost else table

    def _row(self, file: Path) -> dict[str, Any]:
        if (key := (file, file.stat().st_mtime_ns)) not in self._rows:
            self._rows[key] = _read_record(file)["row"]
        return self._rows[key]


def read_finished(file: Path) -> Record | None:
    record = _read_record(file) if file.exists() else None
    return record if record and record["row"]["status"] == "ok" else None


def read_records(folder: Path) -> list[Record]:
    """Oldest first."""
    return sorted(map(_read_record, folder.glob("[!.]*.json")), key=lambda r: r["row"]["finished_at"])


def as_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Rows with the store's columns first. Columns that a user has added are kept."""
    table = pd.DataFrame(rows)
    table = table.reindex(columns=[*COLUMNS, *(column for column in table if column not in COLUMNS)])
    return table.astype({"tau": int, "seed": int, **dict.fromkeys(["gamma", *METRICS], float)})


def _newest(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return last_of_each_cell(as_table(rows)).reset_index(drop=True)


def last_of_each_cell(table: pd.DataFrame) -> pd.DataFrame:
    """A cell keeps a row for each device that it was timed on, and for each value of a swept setting."""
    return table[~table[CELL].assign(gpu=timed_gpus(table), sweep=sweeps_of(table)).duplicated(keep="last")]


def sweeps_of(table: pd.DataFrame) -> pd.Series:
    """Each row's swept settings of its method, as in "method.ice.window=3"; empty if it has none."""
    return table.get("sweep", pd.Series("", table.index)).fillna("").astype(str)


def setting_columns(columns: Iterable[str]) -> list[str]:
    """Those that hold the value of a swept setting. Each is named by its key."""
    return [name for name in columns if str(name).startswith(SETTING_GROUPS)]


def timed_gpus(table: pd.DataFrame) -> pd.Series:
    """The GPU on which each row's times were measured; empty for the CPU, and for a run that is not timed."""
    devices = table["timed_on"] if "timed_on" in table else pd.Series("", table.index)
    return devices.fillna("").astype(str).replace("cpu", "")


def read_table(file: Path, remedy: str) -> pd.DataFrame:
    """A runs.csv. The columns that the store does not know are text."""
    return _parsed_table(file, file.read_bytes(), remedy).copy()


@lru_cache(maxsize=32)
def _parsed_table(file: Path, content: bytes, remedy: str) -> pd.DataFrame:
    """A sweep reads the published study again for each update of its summary."""

    def refuse(cause: str) -> InputError:
        return InputError(f"Cannot read {file}: {cause}. {remedy}")

    csv.field_size_limit(min(sys.maxsize, 2**31 - 1))  # an earlier release wrote errors of any length
    try:
        reader = csv.DictReader(io.StringIO(content.decode("utf-8-sig"), newline=None), strict=True)
        rows = [(reader.line_num, row) for row in reader if any(row.values())]
    except (UnicodeError, csv.Error) as error:
        raise refuse("it is not comma-separated UTF-8 text") from error
    if absent := [column for column in COLUMNS if column not in (reader.fieldnames or [])]:
        raise refuse(f"its first line has no column '{absent[0]}' between commas")
    table = []
    for line, row in rows:
        if None in row or None in row.values():
            raise refuse(f"line {line} does not have the header's number of fields")
        parsed: dict[str, Any] = {key: value.strip() for key, value in row.items()}
        parsed |= {key: text[1:] for key, text in parsed.items() if spreadsheet_text(text[1:]) == text != ""}
        if parsed["status"] not in ("ok", "failed", INAPPLICABLE):
            raise refuse(f"line {line} has the status {parsed['status']!r}")
        for column in ("gamma", "tau", "seed", *METRICS):
            optional = column == "max_blip_bias" or (column in METRICS and parsed["status"] != "ok")
            value = _number(parsed[column], int if column in ("tau", "seed") else float)
            if np.isnan(value) and (parsed[column] or not optional):
                raise refuse(f"line {line} has {parsed[column]!r} for {column}")
            parsed[column] = value
        table.append(sound(parsed))
    return _newest(table)


def _number(text: str, kind: type[float]) -> float:
    """NaN for anything but a number of this kind."""
    try:
        return kind(text)
    except ValueError:
        return np.nan


def _read_record(file: Path) -> Record:
    remedy = "Move it away, and that run is computed again."
    record = read_versioned(file, remedy, ("row", "config", "stages", "diagnostics", "provenance"))
    return record | {"row": sound(record["row"])}


def read_versioned(file: Path, remedy: str, keys: Sequence[str] = ()) -> dict[str, Any]:
    try:
        content = json.loads(file.read_bytes())
        newer = content["format"] > FORMAT
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{file} is damaged. {remedy}") from error
    if newer:
        raise InputError(
            f"{file} has format {content['format']}, and this version reads up to {FORMAT}. "
            "Upgrade deepblip, or use another --results folder."
        )
    if not set(keys) <= set(content):
        raise InputError(f"{file} is incomplete. {remedy}")
    return content
