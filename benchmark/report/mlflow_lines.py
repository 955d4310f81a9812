"""What the runs of a summary in MLflow hold, and the saved view of them.

A metric's step is the suite's tau or gamma, so MLflow's own chart is the paper's figure. Each dataset and
fixed setting has metrics of its own, so that no chart compares two of them. MLflow drops the saved view at a
reload, and sorts its charts by name, so the names of the leading charts start with a number.
"""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from ..measures import FURTHER_SCORES
from ..storage.run_log import Point
from .render.style import screen_colours
from .tidy.entries import labels_by_backbone, own_backbones
from .tidy.means import GROUP, leading_score, over_seeds
from .tidy.places import in_order, other_axis, place_names

VIEW = "deepblip"  # the name of the saved view that links open
MEANS = ("rmse", "bias", "seeds", "fit_seconds", "predict_seconds", *FURTHER_SCORES)
FINE_STEPS = 1000  # MLflow's steps are whole numbers, so fractional gammas are multiplied by this
MAX_VIEW = 20_000  # characters, which is MLflow's limit for a tag


class Line(NamedTuple):
    """What one MLflow run holds."""

    name: str
    parameters: dict[str, str]
    points: list[Point]
    colour: str
    order: int  # from 0 for the best estimator, with the reference rows last


class _Place(NamedTuple):
    """One dataset with one value of the fixed axis, and the names of its leading metrics."""

    prefix: str  # of its metrics' names, and empty for a single place
    number: str
    score: str
    axis: str
    at: float  # the last gamma or tau that most methods have
    is_curve: bool  # whether it has other gammas or taus too

    @property
    def section(self) -> str:
        return f"{self.number} {self.score} with its SD over seeds {self.prefix.removesuffix('/')}".strip()

    def column(self, name: str) -> str:
        """MLflow's table shows a curve's last value, and curves may end at different steps."""
        return f"{self.prefix}{name} at {self.axis} {self.at:g}" if self.is_curve else self.prefix + name

    @property
    def ranking(self) -> str:
        """Each estimator is one whisker, and its step is its rank."""
        return f"{self.section}/{self.column(self.score).removeprefix(self.prefix)} by rank"

    @property
    def curve(self) -> str:
        return f"{self.section}/{self.score} by {self.axis}"

    @property
    def charts(self) -> list[str]:
        return [self.ranking, self.curve] if self.is_curve else [self.ranking]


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


def _places(runs: pd.DataFrame, entries: pd.DataFrame, axis: str) -> dict[str, _Place]:
    is_timed = "timed_on" in runs and (runs["timed_on"].fillna("") != "").any()
    score = "fit_seconds" if is_timed else leading_score(runs)
    groups = entries.groupby("prefix", sort=False)
    places = {}
    for number, (prefix, own) in enumerate(groups, start=1):
        methods = own.groupby(axis).size()
        at = float(methods.sort_index(ascending=False).idxmax())
        padded = str(number).zfill(len(str(len(groups))))
        places[prefix] = _Place(prefix, f"{padded}.", score, axis, at, is_curve=len(methods) > 1)
    return places


def lines(runs: pd.DataFrame) -> Iterator[Line]:
    """One for each method and backbone."""
    axis = _step_axis(runs)
    fixed = other_axis(axis)
    scale = 1 if (runs[axis] % 1 == 0).all() else FINE_STEPS
    entries = _entries(runs, axis)
    places = _places(runs, entries, axis)
    if not places:
        return
    score = next(iter(places.values())).score
    is_ranked = (entries[axis] == entries["prefix"].map(lambda key: places[key].at)) & (
        entries["role"] != "reference"
    )
    entries["rank"] = entries[score].where(is_ranked).groupby(entries["prefix"]).rank(method="first")
    labels = labels_by_backbone(runs.assign(backbone=own_backbones(runs)))
    backbones = set(entries["backbone"]) - {"none"}
    groups = entries.groupby(["backbone", "method"])
    orders = groups["rank"].first().rank(method="first", na_option="bottom") - 1
    for ((backbone, method), own), colour in zip(groups, screen_colours(), strict=False):
        role = own["role"].iloc[0]
        parameters = {"method": method, "backbone": backbone, "role": role}
        if len(places) == 1:
            parameters |= {"data": own["data"].iloc[0], fixed: f"{own[fixed].iloc[0]:g}"}
        if "machine" in own:
            parameters["timed_on"] = " and ".join(sorted(set(own["machine"])))
        parameters["step"] = axis if scale == 1 else f"{axis} times {scale}"
        points = [
            point
            for entry in own.to_dict("records")
            for point in _points(entry, places[entry["prefix"]], step=round(entry[axis] * scale))
            if pd.notna(point.value)
        ]
        name = labels[method, backbone]
        if len(backbones) > 1 and backbone in backbones:
            name += f", {backbone}"
        if role == "reference":
            name += " (reference)"
        yield Line(name, parameters, points, colour, order=int(orders[backbone, method]))


def _points(entry: dict[str, Any], place: _Place, step: int) -> Iterator[Point]:
    """Those of one entry, with NaN for what it lacks. A reference row would set the leading charts' scale."""

    def value(name: str) -> float:
        return float(entry.get(name, "nan"))

    def whisker(metric: str, at: int) -> list[Point]:
        """The line draws it by going down, up and back."""
        mean = value(place.score)
        deviation = value(f"{place.score}_sd")
        ends = [mean - deviation, mean + deviation, mean] if pd.notna(deviation) else []
        return [Point(metric, one, at) for one in (mean, *ends)]

    for name in MEANS:
        yield from (Point(place.prefix + own, value(own), step) for own in (name, f"{name}_sd"))
    if place.is_curve and entry[place.axis] == place.at:
        yield from (Point(place.column(name), value(name), step) for name in _table_names(place))
    if pd.notna(entry["rank"]):
        yield from whisker(place.ranking, int(entry["rank"]))
    if place.is_curve and entry["role"] != "reference":
        yield from whisker(place.curve, step)


def _table_names(place: _Place) -> list[str]:
    return [place.score, f"{place.score}_sd", "seeds"]


def saved_view(runs: pd.DataFrame) -> str:
    """The state of MLflow's page: every run shown, the best first, and a section for each place.

    If there are very many places, the view has only the first of them.
    """
    axis = _step_axis(runs)
    places = list(_places(runs, _entries(runs, axis), axis).values())
    while len(view := _view(places)) > MAX_VIEW and len(places) > 1:
        places.pop()
    return view


def _view(places: list[_Place]) -> str:
    sections = [
        {"uuid": place.number, "name": place.section, "display": True, "isReordered": True, "columns": 1}
        for place in places
    ]
    shown = [place.column(name) for place in places for name in _table_names(place)]
    return json.dumps(
        {
            "runsHiddenMode": "SHOW_ALL",
            "selectedColumns": [*(f"metrics.`{name}`" for name in shown), "params.`backbone`"],
            "compareRunCharts": [_chart(metric, place.number) for place in places for metric in place.charts],
            "compareRunSections": sections,
            "isAccordionReordered": True,
        }
    )


def _chart(metric: str, section: str) -> dict[str, Any]:
    return {
        "uuid": metric,
        "metricSectionId": section,
        "type": "LINE",
        "metricKey": metric,
        "runsCountToCompare": 1000,
        "deleted": False,
        "isGenerated": False,
        "xAxisKey": "step",
        "scaleType": "linear",
        "lineSmoothness": 0,
        "displayPoints": True,
    }
