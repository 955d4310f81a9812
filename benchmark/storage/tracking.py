"""MLflow, as a view of the result store: an experiment a suite, a run a cell."""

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
from .store import CELL_KEYS, INAPPLICABLE, METRICS, Record, Store, setting_columns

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


def shown(uri: str) -> str:
    """Without its password."""
    return re.sub(r"://[^/ ]*@", "://", uri)


class Tracker:
    """Only the parent process uses one, under a lock: two writers can corrupt a new SQLite file."""

    parameters: tuple[str, ...] = PARAMETERS
    metrics: Sequence[str] = (*METRICS, *TIME_COLUMNS, *FURTHER_SCORES)
    artifacts = True

    def __init__(self, store: Store, suite: str) -> None:
        logging.getLogger("mlflow").setLevel(logging.CRITICAL)  # its errors are raised too
        warnings.filterwarnings("ignore", "The ``noload`` loader")  # of MLflow's own call to SQLAlchemy
        self.store, self.suite, self.uri = store, suite, tracking_uri(store)
        with self._access():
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
        with self._access():
            logged = self._logged("")
        for record in self.records():  # one at a time, so that another command need not wait for all
            if _is_due(record, logged.get(_record_tag(record))):
                self.log(record)

    def log(self, record: Record) -> None:
        """Unless another command has."""
        tag = _record_tag(record)
        with self._access():
            self._log(record, self._logged(f"tags.`{RECORD_TAG}` = '{tag}'").get(tag))

    def _finish(self) -> None:
        """What is left to do once a sweep's last run is logged."""

    def _logged(self, condition: str) -> dict[str, RunInfo]:
        return {run.data.tags.get(RECORD_TAG, ""): run.info for run in self._runs(condition, ViewType.ALL)}

    def _runs(self, condition: str, view: int) -> Iterator[Run]:
        token = None
        while True:
            yield from (page := self.client.search_runs([self.experiment], condition, view, page_token=token))
            if not (token := page.token):
                return

    def _open_experiment(self) -> str:
        name = _experiment_name(self.uri, self.suite)
        experiment = self.client.get_experiment_by_name(name)
        if experiment is None:
            # A server has its own place for artifacts. Otherwise they would land in the working directory.
            location = (
                None
                if is_server(self.uri)
                else (self.store.mlflow_folder / "mlartifacts" / self.suite).as_uri()
            )
            return self.client.create_experiment(name, location, EXPERIMENT_TAGS)
        if experiment.lifecycle_stage == "deleted":
            self.client.restore_experiment(experiment.experiment_id)
        return experiment.experiment_id

    def _log(self, record: Record, begun: RunInfo | None) -> None:
        if not _is_due(record, begun):
            return
        row, provenance = record["row"], record["provenance"]
        end = int(datetime.fromisoformat(row["finished_at"]).timestamp() * 1000)
        values = {name: row[name] for name in self.metrics if name in row} | record["diagnostics"]
        metrics = [Metric(_metric_name(name), value, end, 0) for name, value in values.items()]
        for stage, log in record["stages"].items():
            metrics.append(Metric(_metric_name(f"{stage}/seconds"), log["seconds"], end, 0))
            for curve in ("train_loss", "val_loss"):
                name = _metric_name(f"{stage}/{curve}")
                metrics += [Metric(name, value, end, epoch) for epoch, value in enumerate(log[curve])]
        parameters = {name: f"{row[name]:g}" if name == "gamma" else row[name] for name in self.parameters}
        parameters |= {_metric_name(key): row[key] for key in setting_columns(row)}
        parameters |= _settings(record["config"]["method"])
        tags = {name: row[name] for name in TAGS if row.get(name)}
        tags |= {name: provenance[name] for name in ("commit", "device", "threads")}
        begun = (
            begun
            or self.client.create_run(
                self.experiment,
                start_time=end - int(1000 * (row.get("fit_seconds", 0) + row.get("predict_seconds", 0))),
                tags={name: str(value)[:1000] for name, value in tags.items()}
                | {RECORD_TAG: _record_tag(record)},
                run_name=self.run_name(row),
            ).info
        )
        run = begun.run_id
        self.client.log_batch(run, metrics, [Param(name, str(value)) for name, value in parameters.items()])
        if self.artifacts:
            self.client.log_dict(run, record["config"], "config.yaml")
            self.client.log_dict(run, provenance, "provenance.yaml")
        self.client.set_terminated(run, "FINISHED" if row["status"] == "ok" else "FAILED", end)

    @contextmanager
    def _access(self) -> Iterator[None]:
        """Whoever waits for the lock holds the gate, so a command with much to log cannot keep its turn."""
        gate, lock = (FileLock(self.store.mlflow_folder / f".tracking.{name}") for name in ("gate", "lock"))
        try:
            with gate:
                turn = lock.acquire(poll_interval=0.01)
            with turn:
                yield
        except Exception as error:  # MLflow passes on the errors of many databases and transports
            cause = diagnosis(error, embedded=not os.environ.get("MLFLOW_TRACKING_URI"))
            raise Unreachable(shown(f"Cannot use MLflow at {shown(self.uri)}: {cause}")) from error


class Logbook:
    """A tracker whose failure is one warning. The files are the record, so nothing is lost by it."""

    def __init__(self, open_tracker: Callable[[], Tracker], say: Callable[[str], None]) -> None:
        self.say = say
        self.tracker: Tracker | None = None
        with self._forgiving():
            self.tracker = open_tracker()
            self.tracker.sync()

    def log(self, record: Record) -> None:
        with self._forgiving():
            if self.tracker:
                self.tracker.log(record)

    def _close(self) -> None:
        with self._forgiving():
            if self.tracker:
                self.tracker._finish()

    @contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            yield
        except Unreachable as error:
            self.tracker = None
            self.say(f"Warning: {error} Results are still stored, and the next command logs them.")


def _is_due(record: Record, begun: RunInfo | None) -> bool:
    """A run that a killed command left half logged is still RUNNING, and is completed in place."""
    is_open = begun is None or (begun.status == "RUNNING" and begun.lifecycle_stage != "deleted")
    return is_open and record["row"]["status"] != INAPPLICABLE


def _record_tag(record: Record) -> str:
    return f"{record['row']['run_id']} {record['row']['finished_at']}"


def _metric_name(name: str) -> str:
    return re.sub(r"[^\w./ -]", "_", name)


def _settings(config: dict[str, Any]) -> dict[str, Any]:
    """The method's settings as parameters, so that the UI shows how two runs differ."""
    flat = dict(flatten(config, "settings."))
    return {_metric_name(key): value for key, value in flat.items() if not key.endswith("_target_")}
