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
from mlflow.entities import Metric, Param, Run, RunInfo, ViewType

from ...datasets.core.errors import InputError
from ..measures import FURTHER_SCORES, TIME_COLUMNS
from .database import diagnosis, ensure_database, sqlite_uri
from .names import flatten, run_name
from .rows import METRICS
from .store import CELL_KEYS, INAPPLICABLE, Record, Store, setting_columns

PARAMETERS = ("dataset", "source", *CELL_KEYS)
TAGS = ("patients", "timed_on", "label", "role", "data", "data_id", "error")
RECORD_TAG = "deepblip.record"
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
    metrics: Sequence[str] = (*METRICS, *TIME_COLUMNS, *FURTHER_SCORES)
    artifacts = True

    def __init__(self, store: Store, suite: str) -> None:
        logging.getLogger("mlflow").setLevel(logging.CRITICAL)  # it also raises the errors that it logs
        warnings.filterwarnings("ignore", "The ``noload`` loader")  # from MLflow's own call to SQLAlchemy
        self.store = store
        self.suite = suite
        self.uri = tracking_uri(store)
        with self.access():
            if not os.environ.get("MLFLOW_TRACKING_URI"):
                ensure_database(store.mlflow_folder / "mlflow.db", print)
            self.client = MlflowClient(self.uri)
            self.experiment = self._open_experiment()

    def records(self) -> Iterable[Record]:
        return self.store.records(self.suite)

    def run_name(self, row: dict[str, Any]) -> str:
        return f"{run_name(*(row[key] for key in CELL_KEYS))} {row.get('sweep', '')}".strip()

    def sync(self) -> None:
        """Log every stored run that MLflow lacks. One that the user deleted there stays deleted."""
        with self.access():
            logged = self._logged("")
        for record in self.records():  # one at a time, so that another command need not wait for all
            if _is_due(record, logged.get(_record_tag(record))):
                self.log(record)

    def log(self, record: Record) -> None:
        """Log the run, unless another command has logged it."""
        tag = _record_tag(record)
        with self.access():
            begun = self._logged(f"tags.`{RECORD_TAG}` = '{tag}'").get(tag)
            if _is_due(record, begun):
                self._log(record, begun)

    def _finish(self) -> None:
        """A hook for what is left to do once a grid's last run is logged."""

    def _logged(self, condition: str) -> dict[str, RunInfo]:
        runs = self.search_runs(condition, ViewType.ALL)
        return {run.data.tags.get(RECORD_TAG, ""): run.info for run in runs}

    def search_runs(self, condition: str, view: int) -> Iterator[Run]:
        """The experiment's runs that meet the condition, from every page of the results."""
        token = None
        while True:
            page = self.client.search_runs([self.experiment], condition, view, page_token=token)
            yield from page
            token = page.token
            if not token:
                return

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

    def _log(self, record: Record, begun: RunInfo | None) -> None:
        """`begun` is the run that a killed command left half logged, if there is one."""
        row = record["row"]
        end = int(datetime.fromisoformat(row["finished_at"]).timestamp() * 1000)
        metrics = self._metrics_of(record, end)
        parameters = self._parameters_of(record)
        run = (begun or self._create_run(record, end)).run_id
        self.client.log_batch(run, metrics, parameters)
        if self.artifacts:
            self.client.log_dict(run, record["config"], "config.yaml")
            self.client.log_dict(run, record["provenance"], "provenance.yaml")
        self.client.set_terminated(run, "FINISHED" if row["status"] == "ok" else "FAILED", end)

    def _metrics_of(self, record: Record, timestamp: int) -> list[Metric]:
        row = record["row"]
        values = {name: row[name] for name in self.metrics if name in row} | record["diagnostics"]
        metrics = [Metric(_valid_name(name), value, timestamp, step=0) for name, value in values.items()]
        for stage, log in record["stages"].items():
            metrics.append(Metric(_valid_name(f"{stage}/seconds"), log["seconds"], timestamp, step=0))
            for curve in ("train_loss", "val_loss"):
                name = _valid_name(f"{stage}/{curve}")
                metrics += [
                    Metric(name, loss, timestamp, step=epoch) for epoch, loss in enumerate(log[curve])
                ]
        return metrics

    def _parameters_of(self, record: Record) -> list[Param]:
        row = record["row"]
        values = {name: f"{row[name]:g}" if name == "gamma" else row[name] for name in self.parameters}
        values |= {_valid_name(key): row[key] for key in setting_columns(row)}
        values |= _settings(record["config"]["method"])
        return [Param(name, str(value)) for name, value in values.items()]

    def _create_run(self, record: Record, end: int) -> RunInfo:
        row = record["row"]
        values = {name: row[name] for name in TAGS if row.get(name)}
        values |= {name: record["provenance"][name] for name in ("commit", "device", "threads")}
        tags = {name: str(value)[:1000] for name, value in values.items()}
        tags[RECORD_TAG] = _record_tag(record)
        seconds = row.get("fit_seconds", 0) + row.get("predict_seconds", 0)
        start = end - int(1000 * seconds)
        run = self.client.create_run(
            self.experiment, start_time=start, tags=tags, run_name=self.run_name(row)
        )
        return run.info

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
        except Exception as error:  # MLflow passes on the errors of many databases and transports
            cause = diagnosis(error, embedded=not os.environ.get("MLFLOW_TRACKING_URI"))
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


def _is_due(record: Record, begun: RunInfo | None) -> bool:
    """Whether the run is still to be logged. One that a killed command left half logged is RUNNING."""
    if record["row"]["status"] == INAPPLICABLE:
        return False
    return begun is None or (begun.status == "RUNNING" and begun.lifecycle_stage != "deleted")


def _record_tag(record: Record) -> str:
    return f"{record['row']['run_id']} {record['row']['finished_at']}"


def _valid_name(name: str) -> str:
    return re.sub(r"[^\w./ -]", "_", name)


def _settings(config: dict[str, Any]) -> dict[str, Any]:
    """The method's settings as parameters, so that the UI shows how two runs differ."""
    flat = dict(flatten(config, "settings."))
    return {_valid_name(key): value for key, value in flat.items() if not key.endswith("_target_")}
