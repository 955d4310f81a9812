"""The result store. Its files are the record, and MLflow is a view of them.

DIR/store.json                        the format version
DIR/<suite>/runs/<id>.json            each finished run, once: its row, config, curves and provenance
DIR/<suite>/predictions/<id>.parquet  its estimates and the truth, for the test patients
DIR/<suite>/runs.csv                  the newest result of each cell
DIR/code/<hash>.txt                   the source of a user's method, which a run's row names in `code`
DIR/tuning/<data>/<id>.json           each finished trial
DIR/tuning/<data>.yaml                the chosen settings
"""

import csv
import io
import json
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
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
from .names import SETTING_GROUPS, digest
from .predictions import is_whole, read_predictions, write_predictions
from .rows import METRICS, storable
from .text import from_spreadsheet, result_cell

FORMAT = 1
STUDY_FILE = "study.json"  # marks a folder of published results, which is not a store
CODE_FOLDER = "code"
Record = dict[str, Any]
INAPPLICABLE = "not applicable"  # the status of a run whose method cannot take the data
_RECOMPUTE = "Move it away, and that run is computed again."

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
        self.tuning = self.root / "tuning"
        self.code = self.root / CODE_FOLDER
        self.mlflow_folder = self.root  # holds MLflow's database and artifacts
        self.lock = FileLock(self.root / ".lock")  # held while writing, so that commands can share a store
        self._marker = self.root / "store.json"
        self._cached_rows: dict[tuple[Path, int], dict[str, Any]] = {}  # by file and time of change
        if self.root.exists() and not self.root.is_dir():
            raise InputError(f"{self.root} is a file. Give --results a folder.")
        if (self.root / STUDY_FILE).exists():
            raise InputError(f"{self.root} holds published results. Give --results another folder.")
        if self._marker.exists():
            read_versioned(self._marker, "Delete it, and it is written again.")

    def prepare(self, suite: str) -> None:
        """Make sure that this suite's results can be written, before any is computed."""
        self.make(self.root / suite / "runs")
        self.table(suite)  # which refuses a damaged table

    def make(self, folder: Path) -> None:
        """Create a folder of the store, and the file that states the store's format."""
        folder.mkdir(parents=True, exist_ok=True)
        with self.lock:
            replace_text(self._marker, json.dumps({"format": FORMAT}) + "\n")

    def keep_code(self, source: str) -> None:
        self.code.mkdir(exist_ok=True)
        with self.lock:
            replace_text(self.code / f"{digest(source)}.txt", source)

    def suites(self) -> list[str]:
        """The suites that have results."""
        with_table = {file.parent.name for file in self.root.glob("*/runs.csv")}
        with_records = {file.parent.parent.name for file in self.root.glob("*/runs/*.json")}
        return sorted(with_table | with_records)

    def require_suites(self) -> list[str]:
        if not (suites := self.suites()):
            raise InputError(
                f"{self.root} has no runs. Run 'benchmark run --suite quick', or check --results."
            )
        return suites

    def tuned_data(self) -> list[str]:
        """The names of the datasets that have trials."""
        return sorted({file.parent.name for file in self.tuning.glob("*/*.json")} - {"runs"})

    def run_ids(self) -> set[str]:
        """The ids of all stored runs, failed or not."""
        return {file.stem for file in self.root.glob("*/runs/*.json")}

    def finished(self, suite: str, run_id: str) -> Record | None:
        """The stored result of this very run, unless it failed."""
        return read_finished(self.root / suite / "runs" / f"{run_id}.json")

    def finished_anywhere(self, suite: str, run_id: str) -> Record | None:
        """The same, from this suite or else from any other."""
        if record := self.finished(suite, run_id):
            return record
        for folder in sorted(self.root.glob("*/runs")):
            if record := read_finished(folder / f"{run_id}.json"):
                return record
        return None

    def records(self, suite: str) -> Iterator[Record]:
        """The suite's records, oldest first."""
        return iter(read_records(self.root / suite / "runs"))

    def shown_records(self, suite: str) -> list[Record]:
        """The records of the runs that runs.csv shows."""
        shown = set(self.table(suite)["run_id"])
        return [record for record in self.records(suite) if record["row"]["run_id"] in shown]

    def blip_errors(self, suite: str) -> pd.DataFrame:
        """A row for each blip of the runs that runs.csv shows, if the suite measures them."""
        rows = [
            {"run_id": record["row"]["run_id"], **blip}
            for record in self.shown_records(suite)
            for blip in record.get("blip_errors", [])
        ]
        return pd.DataFrame(rows, columns=["run_id", *BLIP_COLUMNS])

    def predictions_file(self, suite: str, run_id: str) -> Path:
        return self.root / suite / "predictions" / f"{run_id}.parquet"

    def predictions(self, suite: str, run_id: str) -> pd.DataFrame | None:
        """A run's predictions, or None if it has none."""
        file = self.predictions_file(suite, run_id)
        return read_predictions(file, _RECOMPUTE) if file.exists() else None

    def suites_with_predictions(self, run_id: str) -> list[str]:
        folders = self.root.glob("*/predictions")
        return sorted(folder.parent.name for folder in folders if is_whole(folder / f"{run_id}.parquet"))

    def save(self, record: Record, predictions: pd.DataFrame | None = None) -> Record:
        """Store a run and show it in runs.csv. Return the record that the store now holds for it."""
        suite = record["row"]["suite"]
        folder = self.root / suite / "runs"
        with self.lock:
            is_new = not (folder / f"{record['row']['run_id']}.json").exists()
            record = self.write(folder, record, predictions)
            if not (is_new and _append(self.root / suite / "runs.csv", record["row"])):
                self.show(suite, [record])
        return record

    @contextmanager
    def saving(self, suite: str) -> Iterator[None]:
        """`save` adds a line to runs.csv. After this block, the earlier lines of the same cells are gone."""
        try:
            yield
        finally:
            with suppress(OSError):  # Those lines do no harm, since a cell's last line counts.
                self.show(suite, [])

    def write(self, folder: Path, record: Record, predictions: pd.DataFrame | None = None) -> Record:
        """Write a run's files, the record last. If another command has finished this run, its files stay."""
        row = storable(record["row"])
        record = record | {"row": row}
        file = folder / f"{row['run_id']}.json"
        predictions_file = self.predictions_file(folder.parent.name, row["run_id"])
        with self.lock:
            earlier = read_finished(file)
            is_complete = earlier is not None and is_whole(predictions_file)
            if predictions is not None and not is_complete:
                write_predictions(predictions_file, predictions)
            elif earlier:
                # The earlier row only gains columns, if its data has since become a point of a sweep.
                added = set(setting_columns(row)) - set(earlier["row"])
                if not added:
                    return earlier
                record = earlier | {"row": earlier["row"] | {key: row[key] for key in added}}
            replace_text(file, json.dumps({"format": FORMAT, **record}, indent=1) + "\n")
        return record

    def show(self, suite: str, records: list[Record]) -> None:
        """Make these runs their cells' rows in runs.csv. They keep the columns that a user has added."""
        with self.lock:
            rows = self.table(suite).to_dict("records")
            extras = {row["run_id"]: {key: row[key] for key in row if key not in COLUMNS} for row in rows}
            for record in records:
                rows.append(extras.get(record["row"]["run_id"], {}) | storable(record["row"]))
            if rows:
                replace_text(self.root / suite / "runs.csv", _csv(_newest(rows), header=True))

    def table(self, suite: str) -> pd.DataFrame:
        """runs.csv, with the newest record's row for each cell that it has lost."""
        file = self.root / suite / "runs.csv"
        remedy = "Move it away, and it is rebuilt from the runs/ beside it."
        table = read_table(file, remedy) if file.exists() else _newest([])
        shown = set(table["run_id"])
        files = (self.root / suite / "runs").glob("[!.]*.json")
        hidden = [self._row(record_file) for record_file in files if record_file.stem not in shown]
        if not hidden:
            return table
        hidden.sort(key=lambda row: row["finished_at"])
        rows = table.to_dict("records")
        # The table's rows come last, so a hidden row is kept only if the table has none for its cell.
        kept = last_of_each_cell(as_table(hidden + rows))
        lost = [hidden[position] for position in kept.index if position < len(hidden)]
        return _newest(rows + lost) if lost else table

    def _row(self, file: Path) -> dict[str, Any]:
        key = (file, file.stat().st_mtime_ns)
        if key not in self._cached_rows:
            self._cached_rows[key] = _read_record(file)["row"]
        return self._cached_rows[key]


def _csv(table: pd.DataFrame, *, header: bool) -> str:
    return table.map(result_cell).to_csv(index=False, header=header, lineterminator="\n")


def _append(file: Path, row: dict[str, Any]) -> bool:
    """Add the row to a runs.csv, unless that is absent, lacks one of its columns or a last line's end."""
    if not file.exists():
        return False
    with file.open("r+b", buffering=0) as stream:
        header = next(csv.reader([stream.readline().decode("utf-8-sig", "replace")]), [])
        if not {*COLUMNS, *row} <= set(header):
            return False
        size = stream.seek(-1, os.SEEK_END) + 1
        if stream.read() != b"\n":
            return False
        line = _csv(as_table([row]).reindex(columns=header), header=False).encode()
        if stream.write(line) < len(line):  # The disk is full.
            stream.truncate(size)
            return False
    return True


def read_finished(file: Path) -> Record | None:
    record = _read_record(file) if file.exists() else None
    return record if record and record["row"]["status"] == "ok" else None


def read_records(folder: Path) -> list[Record]:
    """The folder's records, oldest first."""
    records = map(_read_record, folder.glob("[!.]*.json"))
    return sorted(records, key=lambda record: record["row"]["finished_at"])


def as_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Rows with the store's columns first. Columns that a user has added are kept."""
    table = pd.DataFrame(rows)
    table = table.reindex(columns=[*COLUMNS, *(column for column in table if column not in COLUMNS)])
    return table.astype({"tau": int, "seed": int, **dict.fromkeys(["gamma", *METRICS], float)})


def _newest(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return last_of_each_cell(as_table(rows)).reset_index(drop=True)


def last_of_each_cell(table: pd.DataFrame) -> pd.DataFrame:
    """Each cell's last row. A cell has one for each device that timed it and each value that is swept."""
    cells = table[CELL].assign(gpu=timed_gpus(table), sweep=sweeps_of(table))
    return table[~cells.duplicated(keep="last")]


def sweeps_of(table: pd.DataFrame) -> pd.Series:
    """Each row's swept settings of its method, as in "method.ice.window=3"; empty if it has none."""
    return table.get("sweep", pd.Series("", table.index)).fillna("").astype(str)


def setting_columns(columns: Iterable[str]) -> list[str]:
    """The columns that hold the value of a swept setting. Each is named by its key."""
    return [name for name in columns if str(name).startswith(SETTING_GROUPS)]


def timed_gpus(table: pd.DataFrame) -> pd.Series:
    """The GPU on which each row's times were measured; empty for the CPU, and for a run that is not timed."""
    devices = table["timed_on"] if "timed_on" in table else pd.Series("", table.index)
    return devices.fillna("").astype(str).replace("cpu", "")


def read_table(file: Path, remedy: str) -> pd.DataFrame:
    """Read a runs.csv. The columns that the store does not know are read as text."""
    return _parsed_table(file, file.read_bytes(), remedy).copy()


@lru_cache(maxsize=32)
def _parsed_table(file: Path, content: bytes, remedy: str) -> pd.DataFrame:
    """It is cached, because each update of a summary in MLflow reads the published study again."""

    def refusal(cause: str) -> InputError:
        return InputError(f"Cannot read {file}: {cause}. {remedy}")

    csv.field_size_limit(min(sys.maxsize, 2**31 - 1))  # an earlier release wrote errors of any length
    try:
        reader = csv.DictReader(io.StringIO(content.decode("utf-8-sig"), newline=None), strict=True)
        lines = [(reader.line_num, fields) for fields in reader if any(fields.values())]
    except (UnicodeError, csv.Error) as error:
        raise refusal("it is not comma-separated UTF-8 text") from error
    if absent := [column for column in COLUMNS if column not in (reader.fieldnames or [])]:
        raise refusal(f"its first line has no column '{absent[0]}' between commas")
    rows = []
    for number, fields in lines:
        if None in fields or None in fields.values():
            raise refusal(f"line {number} does not have the header's number of fields")
        row: dict[str, Any] = {key: from_spreadsheet(text.strip()) for key, text in fields.items()}
        if row["status"] not in ("ok", "failed", INAPPLICABLE):
            raise refusal(f"line {number} has the status {row['status']!r}")
        for column in ("gamma", "tau", "seed", *METRICS):
            may_be_empty = column == "max_blip_bias" or (column in METRICS and row["status"] != "ok")
            value = _number(row[column], int if column in ("tau", "seed") else float)
            if np.isnan(value) and (row[column] or not may_be_empty):
                raise refusal(f"line {number} has {row[column]!r} for {column}")
            row[column] = value
        rows.append(storable(row))
    return _newest(rows)


def _number(text: str, kind: type[float]) -> float:
    """NaN for anything but a number of this kind."""
    try:
        return kind(text)
    except ValueError:
        return np.nan


def _read_record(file: Path) -> Record:
    record = read_versioned(file, _RECOMPUTE, keys=("row", "config", "stages", "diagnostics", "provenance"))
    return record | {"row": storable(record["row"])}


def read_versioned(file: Path, remedy: str, keys: Sequence[str] = ()) -> dict[str, Any]:
    """Read a JSON file that states its format and must have these keys."""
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
