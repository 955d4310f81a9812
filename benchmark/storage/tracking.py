"""MLflow, as a view of the result store. Each suite is an experiment, and each cell is a run."""

import logging
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import Any
from urllib.parse import urlsplit

from filelock import FileLock
from mlflow import MlflowClient

from ...datasets.core.errors import InputError
from ..measures import FURTHER_SCORES, TIME_COLUMNS
from .database import diagnosis, ensure_database, note_own_change, sqlite_uri
from .names import flatten, run_name
from .rows import METRICS
from .run_log import RECORD_TAG, EmbeddedRunLog, Point, RunLog, WholeRun
from .runs_table import CELL_KEYS, INAPPLICABLE, setting_columns
from .store import Record, Store

PARAMETERS = ("dataset", "source", *CELL_KEYS)
TAGS = ("patients", "timed_on", "label", "role", "data", "data_id", "error")
CURVES = ("train_loss", "val_loss")
MAX_NAME = 250
RUNS_AT_ONCE = 200  # Another command waits while this many are logged.
# Marks the experiment as one of training runs, not of traces.
EXPERIMENT_TAGS = {"mlflow.experimentKind": "custom_model_development"}


class Unreachable(InputError):
    """MLflow's store or server cannot be used."""


def tracking_uri(store: Store) -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or sqlite_uri(store.mlflow_folder / "mlflow.db")


def _experiment_name(uri: str, suite: str) -> str:
    """Databricks wants a path in its workspace, whose folder must exist."""
    if not uri.startswith("databricks"):
        return suite
    folder = os.environ.get("DEEPBLIP_DATABRICKS_FOLDER") or "/Shared"
    return f"/{folder.strip('/')}/deepblip-{suite.replace('/', '-')}"


def is_server(uri: str) -> bool:
    return urlsplit(uri).scheme in ("http", "https") or uri.startswith("databricks")


def without_password(text: str) -> str:
    return re.sub(r"://[^/ ]*@", "://", text)


class Tracker:
    """Logs a suite's stored runs to its experiment.

    Only the parent process uses one, and under a lock, because two writers can corrupt a new SQLite file.
    """

    parameters: tuple[str, ...] = PARAMETERS
    metrics: Sequence[str] = (*METRICS, *TIME_COLUMNS, *FURTHER_SCORES, "cpu_seconds")
    artifacts = True

    def __init__(self, store: Store, suite: str) -> None:
        logging.getLogger("mlflow").setLevel(logging.CRITICAL)  # it also raises the errors that it logs
        warnings.filterwarnings("ignore", "The ``noload`` loader")  # from MLflow's own call to SQLAlchemy
        self.store = store
        self.suite = suite
        self.uri = tracking_uri(store)
        self.is_embedded = not os.environ.get("MLFLOW_TRACKING_URI")
        self.database = store.mlflow_folder / "mlflow.db"
        with self.access():
            if self.is_embedded:
                ensure_database(self.database, print)
            self.client = MlflowClient(self.uri)
            self.experiment = self._open_experiment()
            self.runs = self._open_log()

    def _open_log(self) -> RunLog:
        if not self.is_embedded:
            return RunLog(self.client, self.experiment)
        log = EmbeddedRunLog(self.client, self.experiment, self.database)
        if self.is_published:
            log.list_last()
        return log

    @property
    def is_published(self) -> bool:
        return self.suite.startswith("reference/")

    def records(self) -> Iterable[Record]:
        return self.store.records(self.suite)

    def run_name(self, row: dict[str, Any]) -> str:
        cell = f"{run_name(*(row[key] for key in CELL_KEYS))} {row.get('sweep', '')}".strip()
        source = row["source"] if row["source"] != "simulated" else ""
        data = [row["dataset"], source, str(row.get("patients", ""))]
        return f"{cell} on {' '.join(filter(None, data))}"

    def sync(self) -> None:
        """Log every stored run that MLflow lacks. One that the user deleted there stays deleted."""
        with self.access():
            logged = self.runs.logged_records()
        due = [record for record in self.records() if _record_tag(record) not in logged]
        for start in range(0, len(due), RUNS_AT_ONCE):
            self.log(*due[start : start + RUNS_AT_ONCE])

    def log(self, *records: Record) -> None:
        """Log the runs, unless another command has logged them."""
        with self.access():
            self.runs.add(
                [self._whole(record) for record in records if record["row"]["status"] != INAPPLICABLE]
            )

    def _finish(self) -> None:
        """A hook for what is left to do once a grid's last run is logged."""

    def _open_experiment(self) -> str:
        name = _experiment_name(self.uri, self.suite)
        experiment = self.client.get_experiment_by_name(name)
        if experiment is None:
            # A server has its own place for artifacts. Otherwise they would land in the working directory.
            folder = self.store.mlflow_folder / "mlartifacts" / self.suite
            location = None if is_server(self.uri) else folder.as_uri()
            return self.client.create_experiment(name, location, EXPERIMENT_TAGS)
        if experiment.lifecycle_stage == "deleted":
            self.client.restore_experiment(experiment.experiment_id)
        return experiment.experiment_id

    def _whole(self, record: Record) -> WholeRun:
        row = record["row"]
        end = int(datetime.fromisoformat(row["finished_at"]).timestamp() * 1000)
        seconds = row.get("fit_seconds", 0) + row.get("predict_seconds", 0)
        files = {"config.yaml": record["config"], "provenance.yaml": record["provenance"]}
        return WholeRun(
            name=self.run_name(row)[:MAX_NAME],
            start=end - int(1000 * seconds),
            end=end,
            tags=_tags(record),
            parameters=self._parameters_of(record),
            points=self._points_of(record),
            status="FINISHED" if row["status"] == "ok" else "FAILED",
            files=files if self.artifacts else {},
        )

    def _points_of(self, record: Record) -> list[Point]:
        """The curves of the last stage that has any are also logged under their plain names."""
        row = record["row"]
        values = {name: row[name] for name in self.metrics if name in row} | record["diagnostics"]
        curves = {}
        for stage, log in record["stages"].items():
            values[f"{stage}/seconds"] = log["seconds"]
            for curve in CURVES:
                curves[f"{stage}/{curve}"] = log[curve]
                if log["train_loss"]:
                    curves[curve] = log[curve]
        points = [Point(_valid_name(name), value) for name, value in values.items()]
        for name, losses in curves.items():
            points += [Point(_valid_name(name), loss, epoch) for epoch, loss in enumerate(losses)]
        return points

    def _parameters_of(self, record: Record) -> dict[str, str]:
        row = record["row"]
        values = {name: f"{row[name]:g}" if name == "gamma" else row[name] for name in self.parameters}
        values |= {_valid_name(key): row[key] for key in setting_columns(row)}
        values |= _settings(record["config"]["method"])
        return {name: str(value) for name, value in values.items()}

    @contextmanager
    def access(self) -> Iterator[None]:
        """Hold the trackers' lock, and turn any error into `Unreachable`.

        A command holds a second lock, the gate, while it waits for the first. So a command with much to log
        cannot take the lock again before the one that is waiting has had its turn.
        """
        gate = FileLock(self.store.mlflow_folder / ".tracking.gate")
        lock = FileLock(self.store.mlflow_folder / ".tracking.lock")
        try:
            with gate:
                turn = lock.acquire(poll_interval=0.01)
            with turn:
                yield
                if self.is_embedded:
                    note_own_change(self.database)
        except Exception as error:  # MLflow passes on the errors of many databases and transports
            cause = diagnosis(error, embedded=self.is_embedded)
            raise Unreachable(without_password(f"Cannot use MLflow at {self.uri}: {cause}")) from error


class Logbook:
    """Wraps a tracker, so that its failure gives one warning. The store's files still have every result."""

    def __init__(self, open_tracker: Callable[[], Tracker], say: Callable[[str], None]) -> None:
        self.say = say
        self.tracker: Tracker | None = None
        with self._warn_on_failure():
            self.tracker = open_tracker()
            self.tracker.sync()

    def log(self, record: Record) -> None:
        with self._warn_on_failure():
            if self.tracker:
                self.tracker.log(record)

    def close(self) -> None:
        with self._warn_on_failure():
            if self.tracker:
                self.tracker._finish()

    @contextmanager
    def _warn_on_failure(self) -> Iterator[None]:
        try:
            yield
        except Unreachable as error:
            self.tracker = None
            self.say(f"Warning: {error} Results are still stored, and the next command logs them.")


def _tags(record: Record) -> dict[str, str]:
    row = record["row"]
    values = {name: row[name] for name in TAGS if row.get(name)}
    values |= {
        name: record["provenance"].get(name, "") for name in ("commit", "device", "threads", "hardware")
    }
    return {name: str(value)[:1000] for name, value in values.items()} | {RECORD_TAG: _record_tag(record)}


def _record_tag(record: Record) -> str:
    return f"{record['row']['run_id']} {record['row']['finished_at']}"


def _valid_name(name: str) -> str:
    return re.sub(r"[^\w./ -]", "_", name)


def _settings(config: dict[str, Any]) -> dict[str, Any]:
    """The method's settings as parameters, so that the UI shows how two runs differ."""
    flat = dict(flatten(config, "settings."))
    return {_valid_name(key): value for key, value in flat.items() if not key.endswith("_target_")}
