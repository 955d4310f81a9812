"""The result store. Its files are the record, and MLflow is a view of them.

DIR/store.json                        the format version
DIR/<suite>/runs/<id>.json            each finished run, once: its row, config, curves and provenance
DIR/<suite>/predictions/<id>.parquet  its estimates and the truth, for the test patients
DIR/<suite>/runs.csv                  the newest result of each cell
DIR/code/<hash>.txt                   the source of a user's method, which a run's row names in `code`
DIR/tuning/<data>/<id>.json           each finished trial
DIR/tuning/<data>.yaml                the chosen settings
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock

from ...datasets.core.errors import InputError
from ...datasets.core.paths import expand_home
from ..measures import BLIP_COLUMNS
from .files import replace_text
from .names import digest
from .predictions import is_whole, read_predictions, write_predictions
from .rows import storable
from .runs_table import (
    COLUMNS,
    append_row,
    as_table,
    last_of_each_cell,
    newest,
    read_table,
    setting_columns,
    table_text,
)

FORMAT = 1
STUDY_FILE = "study.json"  # marks a folder of published results, which is not a store
CODE_FOLDER = "code"
Record = dict[str, Any]
_RECOMPUTE = "Move it away, and that run is computed again."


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
            if not (is_new and append_row(self.root / suite / "runs.csv", record["row"])):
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
                replace_text(self.root / suite / "runs.csv", table_text(newest(rows), header=True))

    def table(self, suite: str) -> pd.DataFrame:
        """runs.csv, with the newest record's row for each cell that it has lost."""
        file = self.root / suite / "runs.csv"
        remedy = "Move it away, and it is rebuilt from the runs/ beside it."
        table = read_table(file, remedy) if file.exists() else newest([])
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
        return newest(rows + lost) if lost else table

    def _row(self, file: Path) -> dict[str, Any]:
        key = (file, file.stat().st_mtime_ns)
        if key not in self._cached_rows:
            self._cached_rows[key] = _read_record(file)["row"]
        return self._cached_rows[key]


def read_finished(file: Path) -> Record | None:
    record = _read_record(file) if file.exists() else None
    return record if record and record["row"]["status"] == "ok" else None


def read_records(folder: Path) -> list[Record]:
    """The folder's records, oldest first."""
    records = map(_read_record, folder.glob("[!.]*.json"))
    return sorted(records, key=lambda record: record["row"]["finished_at"])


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
