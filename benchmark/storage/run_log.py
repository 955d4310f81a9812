"""Whole runs into an MLflow experiment: through its client, or in bulk into the embedded database."""

import math
import sqlite3
import uuid
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, ViewType
from mlflow.utils.file_utils import local_file_uri_to_path

RECORD_TAG = "deepblip.record"  # It tells which of the store's records a run shows.
MAX_PARAMETER = 6000  # characters, as MLflow allows


class Point(NamedTuple):
    metric: str
    value: float
    step: int = 0


@dataclass
class WholeRun:
    name: str
    start: int  # in milliseconds, as is `end`
    end: int
    tags: dict[str, str]
    parameters: dict[str, str]
    points: list[Point]
    status: str = "FINISHED"
    files: dict[str, dict[str, Any]] = field(default_factory=dict)  # YAML files, by name

    def timed_points(self) -> Iterator[tuple[Point, int]]:
        """Each point has a later time than the last, which keeps those of one step in their order."""
        return ((point, self.end + number) for number, point in enumerate(self.points))


class RunLog:
    def __init__(self, client: MlflowClient, experiment: str) -> None:
        self.client = client
        self.experiment = experiment

    def search(self, condition: str, view: int) -> Iterator[Run]:
        """The experiment's runs that meet the condition, from every page of the results."""
        token = None
        while True:
            page = self.client.search_runs([self.experiment], condition, view, page_token=token)
            yield from page
            token = page.token
            if not token:
                return

    def logged_records(self) -> set[str]:
        """The `RECORD_TAG` of each run that is whole, or that the user deleted."""
        return {
            run.data.tags.get(RECORD_TAG, "") for run in self.search("", ViewType.ALL) if not _is_cut(run)
        }

    def add(self, runs: Sequence[WholeRun]) -> None:
        """A record that another command has logged meanwhile is left out."""
        for run in runs:
            record = run.tags.get(RECORD_TAG)
            earlier = list(self.search(f"tags.`{RECORD_TAG}` = '{record}'", ViewType.ALL)) if record else []
            if not all(map(_is_cut, earlier)):
                continue
            begun = (
                earlier[0]
                if earlier
                else self.client.create_run(self.experiment, run.start, run.tags, run.name)
            )
            run_id = begun.info.run_id
            metrics = [
                Metric(point.metric, point.value, time, point.step) for point, time in run.timed_points()
            ]
            self.client.log_batch(run_id, metrics, [Param(*item) for item in run.parameters.items()])
            for name, content in run.files.items():
                self.client.log_dict(run_id, content, name)
            self.client.set_terminated(run_id, run.status, run.end)


def _is_cut(run: Run) -> bool:
    """Whether a killed command left it half logged."""
    return bool(run.info.status == "RUNNING" and run.info.lifecycle_stage != "deleted")


class EmbeddedRunLog(RunLog):
    """It writes MLflow's tables in one transaction, where the client takes several for each run."""

    def __init__(self, client: MlflowClient, experiment: str, file: Path) -> None:
        super().__init__(client, experiment)
        self.file = file
        self.artifacts = str(client.get_experiment(experiment).artifact_location)

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(self.file, timeout=20)) as database, database:
            yield database

    def list_last(self) -> None:
        """Put the experiment after all others, in MLflow's list by the time of the last change.

        That time is its creation, mirrored at the database's, and a year earlier.
        """
        mirrored = "(SELECT 2 * MIN(creation_time) FROM experiments) - creation_time"
        statement = f"UPDATE experiments SET last_update_time = {mirrored} - ? WHERE experiment_id = ?"
        with self._transaction() as database:
            database.execute(statement, (365 * 24 * 3600 * 1000, self.experiment))

    def logged_records(self) -> set[str]:
        """A run that the client left half logged goes to the bin, and is logged again."""
        query = (
            "SELECT value, run_uuid, status = 'RUNNING', lifecycle_stage = 'active' "
            "FROM runs JOIN tags USING (run_uuid) WHERE experiment_id = ? AND key = ?"
        )
        with self._transaction() as database:
            rows = database.execute(query, (self.experiment, RECORD_TAG)).fetchall()
        for _, run_id, is_cut, is_active in rows:
            if is_cut and is_active:
                self.client.delete_run(run_id)
        return {record for record, _, is_cut, _ in rows if not is_cut}

    def add(self, runs: Sequence[WholeRun]) -> None:
        with self._transaction() as database:
            for run in runs:
                record = run.tags.get(RECORD_TAG) or uuid.uuid4()
                run_id = uuid.uuid5(uuid.NAMESPACE_OID, f"{self.experiment} {record}").hex
                if not database.execute("SELECT 1 FROM runs WHERE run_uuid = ?", [run_id]).fetchone():
                    self._insert(database, run_id, run)

    def _insert(self, database: sqlite3.Connection, run_id: str, run: WholeRun) -> None:
        def insert(table: str, columns: str, rows: Sequence[Sequence[Any]]) -> None:
            places = ", ?" * len(columns.split(","))
            statement = f"INSERT INTO {table} (run_uuid, {columns}) VALUES (?{places})"
            database.executemany(statement, [(run_id, *row) for row in rows])

        artifacts = f"{self.artifacts}/{run_id}/artifacts"
        fields = {
            "experiment_id": self.experiment,
            "name": run.name,
            "status": run.status,
            "start_time": run.start,
            "end_time": run.end,
            "artifact_uri": artifacts,
            "lifecycle_stage": "active",
            "source_type": "UNKNOWN",
            "user_id": "unknown",
        }
        insert("runs", ", ".join(fields), [list(fields.values())])
        insert("tags", "key, value", [*run.tags.items(), ("mlflow.runName", run.name)])
        insert("params", "key, value", [(key, text[:MAX_PARAMETER]) for key, text in run.parameters.items()])
        metrics = [
            (point.metric, point.step, time, float(np.nan_to_num(point.value)), math.isnan(point.value))
            for point, time in run.timed_points()
        ]
        latest = {row[0]: row for row in sorted(metrics)}
        insert("metrics", "key, step, timestamp, value, is_nan", metrics)
        insert("latest_metrics", "key, step, timestamp, value, is_nan", list(latest.values()))
        for name, content in run.files.items():
            file = Path(local_file_uri_to_path(artifacts), name)
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(yaml.safe_dump(content), encoding="utf-8")
