"""The experiment `<suite>/summary`: a run for each method, whose metrics are its means over seeds.

A metric's step is the suite's tau or gamma, so MLflow's own chart is the paper's figure. Each dataset
and fixed setting has metrics of its own, so that no chart compares two of them. MLflow cannot change a logged
value, so a run whose means have changed is replaced.
"""

import json
import re
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import pandas as pd
from mlflow.entities import Run, ViewType

from ..measures import FURTHER_SCORES
from ..reference.holders import Holder, is_published
from ..reference.study import Study
from ..storage.names import digest
from ..storage.run_log import Point, WholeRun
from ..storage.store import Record, Store
from ..storage.tracking import Tracker
from .render.style import distinct_colours
from .tidy.entries import method_labels, own_backbones
from .tidy.means import GROUP, leading_score, over_seeds
from .tidy.places import in_order, other_axis, place_names
from .tidy.sources import suite_runs, suite_sources

CONTENT_TAG = "deepblip.summary"
FIGURES_TAG = "deepblip.figures"
VIEW = "deepblip"  # the name of the saved view that links open
MEANS = ("rmse", "bias", "seeds", "fit_seconds", "predict_seconds", *FURTHER_SCORES)
SPREAD = "_with_sd"  # ends the name of a curve that goes one standard deviation up and down at each step
FINE_STEPS = 1000  # MLflow's steps are whole numbers, so fractional gammas are multiplied by this
PAUSE = 20  # seconds between updates during a sweep, each of which leaves runs in MLflow's bin
UPDATE_SHARE = 0.01  # of a sweep's time, at most, because an update reads every run
MAX_VIEW = 20_000  # characters, which is MLflow's limit for a tag


class Line(NamedTuple):
    """What one MLflow run holds."""

    name: str
    parameters: dict[str, str]
    points: list[Point]
    colour: str


class _TableColumn(NamedTuple):
    """The metric that MLflow's table of runs shows for one place."""

    metric: str
    at: float  # the gamma or tau of its value
    is_curve: bool  # whether the place has other gammas or taus too


def _step_axis(runs: pd.DataFrame) -> str:
    by_data = runs.groupby("data_id")
    return "gamma" if by_data["gamma"].nunique().max() > by_data["tau"].nunique().max() else "tau"


def _entries(runs: pd.DataFrame, axis: str) -> pd.DataFrame:
    """The means over seeds. `prefix` starts the names of their metrics, and is empty for a single place."""
    runs = in_order(runs).assign(backbone=own_backbones(runs))
    places = place_names(runs.assign(**{axis: 0}))
    # MLflow allows only some characters in a metric's name.
    prefixes = {name: " ".join(re.findall(r"[\w.-]+", name)) + "/" for name in places.unique()}
    named = runs[GROUP].assign(prefix=places.map(prefixes) if len(prefixes) > 1 else "")
    return named.drop_duplicates().merge(over_seeds(runs), on=GROUP).query("seeds > 0")


def _table_columns(entries: pd.DataFrame, axis: str, score: str) -> dict[str, _TableColumn]:
    """By prefix.

    MLflow's table shows a curve's last value, and curves may end at different steps. So a curve's column is a
    metric of its own, at the last of the steps that most methods have.
    """
    columns = {}
    for prefix, own in entries.groupby("prefix", sort=False):
        methods = own.groupby(axis).size()
        at = float(methods.sort_index(ascending=False).idxmax())
        is_curve = len(methods) > 1
        metric = f"{prefix}{score} at {axis} {at:g}" if is_curve else prefix + score
        columns[prefix] = _TableColumn(metric, at, is_curve)
    return columns


def lines(runs: pd.DataFrame) -> Iterator[Line]:
    """One for each method and backbone."""
    axis = _step_axis(runs)
    fixed = other_axis(axis)
    scale = 1 if (runs[axis] % 1 == 0).all() else FINE_STEPS
    score = leading_score(runs)
    entries = _entries(runs, axis)
    columns = _table_columns(entries, axis, score)
    labels = method_labels(runs)
    colours = distinct_colours(runs)
    backbones = set(entries["backbone"]) - {"none"}
    for (backbone, method), own in entries.groupby(["backbone", "method"]):
        parameters = {"method": method, "backbone": backbone, "role": own["role"].iloc[0]}
        if len(columns) == 1:
            parameters |= {"data": own["data"].iloc[0], fixed: f"{own[fixed].iloc[0]:g}"}
        if machines := own["machine"].dropna().unique().tolist() if "machine" in own else []:
            parameters["timed_on"] = " and ".join(sorted(machines))
        parameters["step"] = axis if scale == 1 else f"{axis} times {scale}"
        points = []
        for entry in own.to_dict("records"):
            step = round(entry[axis] * scale)
            for metric, value in _values(entry, columns[entry["prefix"]], axis, score):
                if pd.notna(value):
                    points.append(Point(metric, float(value), step))
        name = labels[method]
        if len(backbones) > 1 and backbone in backbones:
            name += f", {backbone}"
        yield Line(name, parameters, points, colours[method])


def _values(entry: dict[str, Any], column: _TableColumn, axis: str, score: str) -> Iterator[tuple[str, Any]]:
    """The metrics of one entry. The value of one that it lacks is None or NaN."""
    prefix = entry["prefix"]
    for name in MEANS:
        yield prefix + name, entry.get(name)
        yield f"{prefix}{name}_sd", entry.get(f"{name}_sd")
    if not column.is_curve:
        return
    mean = entry.get(score)
    deviation = entry.get(f"{score}_sd")
    yield prefix + score + SPREAD, mean
    if pd.notna(deviation):  # the curve draws its error bar by going down, up and back
        for value in (entry[score] - deviation, entry[score] + deviation, mean):
            yield prefix + score + SPREAD, value
    if entry[axis] == column.at:
        yield column.metric, mean


def saved_view(runs: pd.DataFrame) -> str:
    """The state of MLflow's page: every run shown, the lowest error first, and a section for each place.

    If there are very many places, the view has only the first of them.
    """
    axis = _step_axis(runs)
    score = leading_score(runs)
    columns = _table_columns(_entries(runs, axis), axis, score)
    while len(view := _view(columns, axis, score)) > MAX_VIEW and len(columns) > 1:
        columns.popitem()
    return view


def _view(columns: dict[str, _TableColumn], axis: str, score: str) -> str:
    sections = []
    charts = []
    for prefix, column in columns.items():
        title = prefix.replace("/", ": ") + "Mean and standard deviation over seeds"
        if column.is_curve:
            title += f", against {axis}"
            metrics = [prefix + score + SPREAD]
        else:
            metrics = [prefix + score, f"{prefix}{score}_sd"]
        section = VIEW + prefix
        sections.append(
            {
                "uuid": section,
                "name": title,
                "display": True,
                "isReordered": True,
                "columns": len(metrics),
                "cardHeight": 480,
            }
        )
        charts += [_chart(metric, section, "LINE" if column.is_curve else "BAR") for metric in metrics]
    shown = [column.metric for column in columns.values()]
    if shown == [score]:
        shown += [f"{score}_sd", "bias", "seeds", "fit_seconds"]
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


def _chart(metric: str, section: str, kind: str) -> dict[str, Any]:
    return {
        "uuid": metric,
        "metricSectionId": section,
        "type": kind,
        "metricKey": metric,
        "runsCountToCompare": 1000,
        "deleted": False,
        "isGenerated": False,
        "xAxisKey": "step",
        "scaleType": "linear",
        "lineSmoothness": 0,
        "displayPoints": False,
    }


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
            self.runs.add([_whole(content, line) for content, line in unlogged.items()])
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


def _whole(content: str, line: Line) -> WholeRun:
    now = int(time.time() * 1000)
    tags = {CONTENT_TAG: content, "mlflow.runColor": line.colour}
    return WholeRun(line.name, start=now, end=now, tags=tags, parameters=line.parameters, points=line.points)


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
