"""The experiment `<suite>/summary`: a run for each method, whose metrics are its means over seeds.

A metric's step is the suite's tau or gamma, so MLflow's own chart is the paper's figure. Each dataset
and fixed setting has metrics of its own, so that no chart compares two of them. MLflow cannot change a logged
value, so a run whose means have changed is replaced.
"""

import json
import re
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import pandas as pd
from mlflow.entities import Metric, Param, Run, ViewType

from ..measures import FURTHER_SCORES
from ..reference.study import Study
from ..storage.names import digest
from ..storage.store import Record, Store
from ..storage.tracking import Tracker
from .entries import own_backbones
from .places import in_order, place_names
from .sources import suite_runs, suite_sources
from .style import distinct_colours
from .summary import GROUP, leading_score, method_labels, over_seeds

CONTENT_TAG, FIGURES_TAG = "deepblip.summary", "deepblip.figures"
VIEW = "deepblip"  # the name of the saved view that links open
MEANS = ("rmse", "bias", "seeds", "fit_seconds", "predict_seconds", *FURTHER_SCORES)
SPREAD = "_with_sd"  # ends the name of a curve that goes one standard deviation up and down at each step
FINE_STEPS = 1000  # to a unit of gamma, where some gamma is no whole number. A step must be one.
PAUSE = 20  # seconds between updates during a sweep, each of which leaves runs in MLflow's bin


class Line(NamedTuple):
    name: str
    parameters: dict[str, str]
    points: list[tuple[str, float, int]]  # metric, value and step
    colour: str = ""


def swept_axis(runs: pd.DataFrame) -> str:
    by_data = runs.groupby("data_id")
    return "gamma" if by_data["gamma"].nunique().max() > by_data["tau"].nunique().max() else "tau"


def _entries(runs: pd.DataFrame) -> pd.DataFrame:
    """The means over seeds. `place` starts the names of their metrics, and is empty if there is one place."""
    runs, axis = in_order(runs).assign(backbone=own_backbones(runs)), swept_axis(runs)
    places = place_names(runs.assign(**{axis: 0}))
    valid = {name: " ".join(re.findall(r"[\w.-]+", name)) + "/" for name in places}  # as MLflow asks
    named = runs.assign(place=places.map(valid) if len(valid) > 1 else "")[[*GROUP, "place"]]
    return named.drop_duplicates().merge(over_seeds(runs), on=GROUP).query("seeds > 0")


def _columns(entries: pd.DataFrame, axis: str, score: str) -> dict[str, tuple[str, float]]:
    """By place, the metric of its column and the step that it is at.

    MLflow's table shows a curve's last value, and curves may end at different steps. So a curve's column is a
    metric of its own, at the step that most methods have.
    """
    columns = {}
    for place, own in entries.groupby("place", sort=False):
        step = own.groupby(axis).size()[::-1].idxmax()
        columns[place] = place + score + f" at {axis} {step:g}" * (own[axis].nunique() > 1), float(step)
    return columns


def lines(runs: pd.DataFrame) -> Iterator[Line]:
    """One for each method and backbone."""
    axis, labels, score = swept_axis(runs), method_labels(runs)["label"], leading_score(runs)
    fixed, entries = "tau" if axis == "gamma" else "gamma", _entries(runs)
    scale = 1 if (runs[axis] % 1 == 0).all() else FINE_STEPS
    columns, colours = _columns(entries, axis, score), distinct_colours(runs["method"])
    backbones = set(entries["backbone"]) - {"none"}
    for (backbone, method), own in entries.groupby(["backbone", "method"]):
        parameters = {"method": method, "backbone": backbone, "role": own["role"].iloc[0]}
        if len(columns) == 1:
            parameters |= {"data": own["data"].iloc[0], fixed: f"{own[fixed].iloc[0]:g}"}
        parameters["step"] = axis + f" times {scale}" * (scale > 1)
        points = []
        for entry in own.to_dict("records"):
            place, step, mean = entry["place"], round(entry[axis] * scale), entry.get(score, float("nan"))
            values = [(place + name, entry.get(name)) for m in MEANS for name in (m, f"{m}_sd")]
            if columns[place][0] != place + score:
                spread = entry.get(f"{score}_sd", float("nan"))
                ends = [mean - spread, mean + spread, mean] * pd.notna(spread)
                values += [(place + score + SPREAD, value) for value in (mean, *ends)]
                values += [(columns[place][0], mean)] * (entry[axis] == columns[place][1])
            points += [(name, float(value), step) for name, value in values if pd.notna(value)]
        name = labels[method] + f", {backbone}" * (len(backbones) > 1 and backbone in backbones)
        yield Line(name, parameters, points, colours[method])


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
        with self.access():  # so that no other command's older table replaces a newer one
            if self.holders[0].table(self.summed).empty:
                return
            # What the suite plans is slow to find, and only the figures show it.
            runs = suite_runs(self.summed, self.holders, planned=set())
            wanted = {digest(line): line for line in lines(runs)}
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
                view = _view(runs)
                self.client.set_experiment_tag(self.experiment, f"mlflow.sharedViewState.{VIEW}", view)

    def attach_figures(self) -> None:
        """The report's figures of this suite, to every run that lacks their present version."""
        with self.access():
            runs = list(self._own_runs())
        version = digest(sorted(run.data.tags[CONTENT_TAG] for run in runs))
        if not (lacking := [run.info.run_id for run in runs if run.data.tags.get(FIGURES_TAG) != version]):
            return
        from .contents import suite_sections  # Matplotlib takes a second to load

        with TemporaryDirectory() as folder:
            for section in suite_sections(suite_sources(self.summed, self.holders)):
                if section.item and section.item.figure:
                    section.item.figure.savefig(Path(folder, f"{section.stem}.png"), dpi=150)
            with self.access():
                for run in set(lacking) & {run.info.run_id for run in self._own_runs()}:
                    self.client.log_artifacts(run, folder)
                    self.client.set_tag(run, FIGURES_TAG, version)

    def _own_runs(self) -> list[Run]:
        return [run for run in self.search_runs("", ViewType.ACTIVE_ONLY) if CONTENT_TAG in run.data.tags]

    def _log_line(self, content: str, line: Line) -> None:
        now = int(time.time() * 1000)
        tags = {CONTENT_TAG: content, "mlflow.runColor": line.colour}
        run = self.client.create_run(self.experiment, now, tags, line.name).info.run_id
        metrics = [Metric(name, value, now + i, step) for i, (name, value, step) in enumerate(line.points)]
        self.client.log_batch(run, metrics, [Param(name, value) for name, value in line.parameters.items()])
        self.client.set_terminated(run, "FINISHED", now)


class SuiteTracker(Tracker):
    """A suite's runs, and its summary kept current beside them."""

    def __init__(self, store: Store, suite: str, draws: bool = True) -> None:
        """`draws` is false while more of the suite's datasets are to come: its figures take seconds."""
        super().__init__(store, suite)
        self.draws = draws
        self.summary, self.updated = SummaryTracker(store, suite, Study()), -float("inf")

    def log(self, record: Record) -> None:
        super().log(record)
        if time.monotonic() - self.updated > PAUSE:
            self.summary.sync()
            self.updated = time.monotonic()

    def _finish(self) -> None:
        self.summary.sync()
        if self.draws:
            self.summary.attach_figures()


def _view(runs: pd.DataFrame) -> str:
    """The state of MLflow's page: every run shown, the lowest error first, and a section for each place."""
    axis, score, charts, sections = swept_axis(runs), leading_score(runs), [], []
    columns = {place: name for place, (name, _) in _columns(_entries(runs), axis, score).items()}
    for place, column in columns.items():
        is_curve, section = column != place + score, VIEW + place
        keys = [place + score + end for end in ([SPREAD] if is_curve else ["", "_sd"])]
        title = f"Mean and standard deviation over seeds{f', against {axis}' * is_curve}"
        sections.append(
            {"uuid": section, "name": place.replace("/", ": ") + title, "display": True, "isReordered": True}
            | {"columns": len(keys), "cardHeight": 480}
        )
        charts += [
            {"uuid": key, "metricSectionId": section, "type": "LINE" if is_curve else "BAR", "metricKey": key}
            | {"runsCountToCompare": 1000, "deleted": False, "isGenerated": False, "xAxisKey": "step"}
            | {"scaleType": "linear", "lineSmoothness": 0, "displayPoints": False}
            for key in keys
        ]
    shown = list(columns.values())
    shown += [f"{score}_sd", "bias", "seeds", "fit_seconds"] * (shown == [score])
    return json.dumps(
        {
            "orderByKey": f"metrics.`{shown[0]}`",
            "orderByAsc": True,
            "runsHiddenMode": "SHOW_ALL",
            "selectedColumns": [*(f"metrics.`{name}`" for name in shown), "params.`backbone`"],
            "compareRunCharts": charts,
            "compareRunSections": sections,
            "isAccordionReordered": True,
        }
    )
