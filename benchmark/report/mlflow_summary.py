"""The experiment `<suite>/summary`: a run for each method, whose metrics are its means over seeds.

A metric's step is the suite's tau or gamma, so MLflow's own chart is the paper's figure. MLflow cannot change
a logged value, so a run whose means have changed is replaced.
"""

import json
import time
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import pandas as pd
from mlflow.entities import Metric, Param, Run, ViewType

from ..measures import PLAN_COLUMNS
from ..reference.study import Study
from ..storage.names import digest
from ..storage.store import Record, Store
from ..storage.tracking import Tracker
from .places import place_names
from .sources import suite_runs, suite_sources
from .style import look
from .summary import GROUP, method_labels, over_seeds

CONTENT_TAG, FIGURES_TAG = "deepblip.summary", "deepblip.figures"
VIEW = "deepblip"  # the name of the saved view that links open
MEANS = ("rmse", "rmse_sd", "bias", "seeds", "fit_seconds", "predict_seconds", *PLAN_COLUMNS)
FINE_STEPS = 1000  # to a unit of gamma, where some gamma is no whole number. A step must be one.
_PAGE = 100  # runs that MLflow's page loads at first
PAUSE = 20  # seconds between updates during a sweep, each of which leaves runs in MLflow's bin


class Line(NamedTuple):
    name: str
    parameters: dict[str, str]
    points: list[tuple[str, float, int]]  # metric, value and step


def swept_axis(runs: pd.DataFrame) -> str:
    by_data = runs.groupby("data_id")
    return "gamma" if by_data["gamma"].nunique().max() > by_data["tau"].nunique().max() else "tau"


def lines(runs: pd.DataFrame) -> Iterator[Line]:
    """Named for the method, and for whatever else tells two lines apart."""
    axis, labels = swept_axis(runs), method_labels(runs)["label"]
    fixed = "tau" if axis == "gamma" else "gamma"
    scale = 1 if (runs[axis] % 1 == 0).all() else FINE_STEPS
    places = place_names(runs.assign(**{axis: 0}))
    entries = runs.assign(place=places)[[*GROUP, "place"]].drop_duplicates().merge(over_seeds(runs), on=GROUP)
    keys, backbones, several = ["place", "backbone", "method"], runs["backbone"].nunique(), places.nunique()
    scored = entries[entries["seeds"] > 0].sort_values([*keys, axis]).to_dict("records")
    for (place, backbone, method), group in groupby(scored, itemgetter(*keys)):
        first, *_ = own = list(group)
        name = labels[method] + f", {backbone}" * (backbones > 1) + f", {place}" * (several > 1)
        parameters = {key: str(first[key]) for key in ("method", "backbone", "role", "data")}
        parameters |= {"dataset": place} if several > 1 else {}
        parameters |= {fixed: f"{first[fixed]:g}", "step": axis + f" times {scale}" * (scale > 1)}
        points = [
            (metric, float(entry[metric]), round(entry[axis] * scale))
            for entry in own
            for metric in MEANS
            if pd.notna(entry.get(metric))
        ]
        yield Line(name, parameters, points)


class SummaryTracker(Tracker):
    """Of a suite in the store, with the study's rows of other methods, or else of the study's alone."""

    def __init__(
        self, store: Store, suite: str, study: Study | None = None, *, published: bool = False
    ) -> None:
        self.summed = suite
        self.holders: list[Store | Study] = [] if published else [store]
        self.holders += [study] if study and suite in study.suites() else []
        super().__init__(store, f"{'reference/' * published}{suite}/summary")

    def sync(self) -> None:
        with self._access():  # so that no other command's older table replaces a newer one
            if self.holders[0].table(self.summed).empty:
                return
            # What the suite plans is slow to find, and only the figures show it.
            runs = suite_runs(self.summed, self.holders, planned=set())
            shown = list(lines(runs))
            wanted = {digest(line): line for line in shown}
            stale = [
                run
                for run in self._own_runs()
                if run.info.status != "FINISHED" or not wanted.pop(run.data.tags[CONTENT_TAG], None)
            ]
            for content, line in wanted.items():
                self._log_line(content, line)
            for run in stale:
                self.client.delete_run(run.info.run_id)
            if wanted:
                view = _view(runs, shown)
                self.client.set_experiment_tag(self.experiment, f"mlflow.sharedViewState.{VIEW}", view)

    def attach_figures(self) -> None:
        """The report's figures of this suite, to every run that lacks their present version."""
        with self._access():
            runs = list(self._own_runs())
        version = digest(sorted(run.data.tags[CONTENT_TAG] for run in runs))
        if not (lacking := [run.info.run_id for run in runs if run.data.tags.get(FIGURES_TAG) != version]):
            return
        from .contents import suite_sections  # Matplotlib takes a second to load

        with TemporaryDirectory() as folder:
            for section in suite_sections(suite_sources(self.summed, self.holders)):
                if section.item and section.item.figure:
                    section.item.figure.savefig(Path(folder, f"{section.stem}.png"), dpi=150)
            with self._access():
                for run in set(lacking) & {run.info.run_id for run in self._own_runs()}:
                    self.client.log_artifacts(run, folder)
                    self.client.set_tag(run, FIGURES_TAG, version)

    def _own_runs(self) -> list[Run]:
        return [run for run in self._runs("", ViewType.ACTIVE_ONLY) if CONTENT_TAG in run.data.tags]

    def _log_line(self, content: str, line: Line) -> None:
        now = int(time.time() * 1000)
        colour = look(line.parameters["method"], line.parameters["role"])["color"]
        tags = {CONTENT_TAG: content, "mlflow.runColor": colour}
        run = self.client.create_run(self.experiment, now, tags, line.name).info.run_id
        metrics = [Metric(name, value, now, step) for name, value, step in line.points]
        self.client.log_batch(run, metrics, [Param(name, value) for name, value in line.parameters.items()])
        self.client.set_terminated(run, "FINISHED", now)


class SuiteTracker(Tracker):
    """A suite's runs, and its summary kept current beside them."""

    def __init__(self, store: Store, suite: str) -> None:
        super().__init__(store, suite)
        self.summary, self.updated = SummaryTracker(store, suite, Study()), -float("inf")

    def log(self, record: Record) -> None:
        super().log(record)
        if time.monotonic() - self.updated > PAUSE:
            self.summary.sync()
            self.updated = time.monotonic()

    def _finish(self) -> None:
        self.summary.sync()
        self.summary.attach_figures()


def _view(runs: pd.DataFrame, shown: list[Line]) -> str:
    """The state of MLflow's page: every run shown, the lowest error first, and one chart at full width.

    If there are more runs than the page loads, it would drop the worst unseen, so it opens on one dataset.
    """
    logged = {metric for line in shown for metric, _, _ in line.points}
    score = next((name for name in ("outcome_rmse_percent", "plans_rmse") if name in logged), "rmse")
    datasets = Counter(line.parameters["dataset"] for line in shown if "dataset" in line.parameters)
    fullest = datasets.most_common(1) if len(shown) > _PAGE else []
    axis = swept_axis(runs)
    is_curve = bool(runs.groupby("data_id")[axis].nunique().max() > 1)
    section = {"uuid": VIEW, "name": "Mean over seeds" + f", against {axis}" * is_curve}
    chart: dict[str, Any] = {"uuid": score, "metricSectionId": VIEW, "type": "LINE" if is_curve else "BAR"}
    chart |= {"metricKey": score, "runsCountToCompare": 1000, "deleted": False, "isGenerated": False}
    chart |= {"xAxisKey": "step", "scaleType": "linear", "lineSmoothness": 0, "displayPoints": True}
    columns = dict.fromkeys([score, "rmse", "bias", "seeds", "fit_seconds"])
    return json.dumps(
        {
            "searchFilter": "".join(f"params.dataset = {name!r}" for name, _ in fullest),
            "orderByKey": f"metrics.`{score}`",
            "orderByAsc": True,
            "runsHiddenMode": "SHOW_ALL",
            "selectedColumns": [*(f"metrics.`{name}`" for name in columns), "params.`backbone`"],
            "compareRunCharts": [chart],
            "compareRunSections": [
                section | {"display": True, "isReordered": True, "columns": 1, "cardHeight": 480}
            ],
            "isAccordionReordered": True,
        }
    )
