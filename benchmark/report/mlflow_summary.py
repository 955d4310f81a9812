"""The experiment `<suite>/summary`: a run for each method, whose metrics are its means over seeds.

MLflow cannot change a logged value, so a run whose means have changed is replaced.
"""

import time
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from mlflow.entities import Run, ViewType

from ..reference.holders import Holder, is_published
from ..reference.study import Study
from ..storage.names import digest
from ..storage.run_log import WholeRun
from ..storage.store import Record, Store
from ..storage.tracking import Tracker
from .mlflow_lines import VIEW, Line, lines, saved_view
from .tidy.sources import suite_runs, suite_sources

CONTENT_TAG = "deepblip.summary"
FIGURES_TAG = "deepblip.figures"
PAUSE = 20  # seconds between updates during a sweep, each of which leaves runs in MLflow's bin
UPDATE_SHARE = 0.01  # of a sweep's time, at most, because an update reads every run


class SummaryTracker(Tracker):
    """The summary of the `holders`' runs of a suite, with other methods' published runs on their data."""

    def __init__(self, store: Store, suite: str, holders: Sequence[Holder]) -> None:
        self.summarised_suite = suite
        self.holders = [holder for holder in holders if holder is store or suite in holder.suites()]
        prefix = "reference/" if is_published(self.holders[0]) else ""
        super().__init__(store, f"{prefix}{suite}/summary")

    def sync(self) -> None:
        with self.access():  # so that no other command's older table replaces a newer one
            if self.holders[0].table(self.summarised_suite).empty:
                return
            # The suite's planned entries are slow to find, and only the figures show them.
            runs = suite_runs(self.summarised_suite, self.holders, planned=set(), other_data=False)
            unlogged = {digest(line): line for line in lines(runs)}
            stale = []
            for run in self._own_runs():
                content = run.data.tags[CONTENT_TAG]
                if run.info.status == "FINISHED" and content in unlogged:
                    del unlogged[content]
                else:
                    stale.append(run)
            created = self.client.get_experiment(self.experiment).creation_time or 0
            self.runs.add([_whole(content, line, created) for content, line in unlogged.items()])
            for run in stale:
                self.client.delete_run(run.info.run_id)
            if unlogged:
                view = saved_view(runs)
                self.client.set_experiment_tag(self.experiment, f"mlflow.sharedViewState.{VIEW}", view)

    def attach_figures(self) -> None:
        """Attach the report's figures of this suite to every run that lacks their present version."""
        with self.access():
            runs = self._own_runs()
        version = digest(sorted(run.data.tags[CONTENT_TAG] for run in runs))
        lacking = {run.info.run_id for run in runs if run.data.tags.get(FIGURES_TAG) != version}
        if not lacking:
            return
        from .contents import suite_sections  # Matplotlib takes a second to load

        with TemporaryDirectory() as folder:
            for section in suite_sections(
                suite_sources(self.summarised_suite, self.holders, other_data=False)
            ):
                if section.item and section.item.figure:
                    section.item.figure.savefig(Path(folder, f"{section.stem}.png"), dpi=150)
            with self.access():
                for run_id in lacking & {run.info.run_id for run in self._own_runs()}:
                    self.client.log_artifacts(run_id, folder)
                    self.client.set_tag(run_id, FIGURES_TAG, version)

    def _own_runs(self) -> list[Run]:
        return [run for run in self.runs.search("", ViewType.ACTIVE_ONLY) if CONTENT_TAG in run.data.tags]


def _whole(content: str, line: Line, created: int) -> WholeRun:
    """MLflow lists the latest start first, and by default draws only the first ten runs."""
    start = created - line.order
    tags = {CONTENT_TAG: content, "mlflow.runColor": line.colour}
    return WholeRun(
        line.name, start=start, end=start, tags=tags, parameters=line.parameters, points=line.points
    )


class SuiteTracker(Tracker):
    """A suite's runs, and its summary kept current beside them."""

    def __init__(self, store: Store, suite: str, draws: bool = True) -> None:
        """`draws` is false while more of the suite's datasets are to come, because figures take seconds."""
        super().__init__(store, suite)
        self.draws = draws
        self.summary = SummaryTracker(store, suite, [store, Study()])
        self.next_update = -float("inf")

    def log(self, *records: Record) -> None:
        super().log(*records)
        started = time.monotonic()
        if started > self.next_update:
            self.summary.sync()
            self.next_update = started + max(PAUSE, (time.monotonic() - started) / UPDATE_SHARE)

    def _finish(self) -> None:
        self.summary.sync()
        if self.draws:
            self.summary.attach_figures()
