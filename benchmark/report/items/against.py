"""A score against gamma, tau or a swept setting, with a subplot for each value of everything else."""

import json
import math
from typing import NamedTuple

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...measures.metrics import Metric
from ...storage.names import digest, flatten
from ...storage.runs_table import sweeps_of
from ...storage.text import figure_text
from ..render.curves import AXIS_NAMES, BARS_NOTE, draw_curves, fit_log_axis
from ..render.notes import metric_name, short_data_name
from ..render.style import LEGEND_LINE_HEIGHT, Look, looks, new_figure
from ..tidy.entries import method_labels, on_every_backbone, short_key, variant_suffix
from ..tidy.places import in_order, place_names

MOST_LINES = 7
MOST_SUBPLOTS = 12
MOST_ACROSS = 3
LOG_RATIO = 30  # the axis is logarithmic if its largest value is more than this many times its smallest
_IN_WORDS = {
    "dataset.harder.hidden": "Share of features hidden",
    "dataset.harder.dropped": "Share of measurements dropped",
    "dataset.harder.dropout": "Share of patients lost",
    "dataset.harder.noise": "Noise, in standard deviations",
    "dataset.patients": "Number of patients",
}


class Subplot(NamedTuple):
    title: str  # empty if it is the only one
    swept: pd.DataFrame  # its `column` is the value on the axis, as text
    unaffected: pd.DataFrame  # the runs of the methods that the setting does not change


def setting_name(key: str) -> str:
    """The setting as a sentence names it."""
    if key in _IN_WORDS:
        return f"the {_IN_WORDS[key].lower()}"
    return short_key(key).removeprefix("dataset.")


def subplots_against(runs: pd.DataFrame, key: str) -> list[Subplot]:
    """A subplot for each dataset, backbone, gamma and tau at which `key` has several values."""
    runs = in_order(on_every_backbone(runs))
    values = runs[key].map("{:g}".format) if key in AXIS_NAMES else runs[key].fillna("").astype(str)
    suffix = sweeps_of(runs).map(lambda sweep: variant_suffix(_without(sweep, key)))
    runs = runs.assign(column=values, method=runs["base"] + suffix, label=runs["base_label"] + suffix)
    if key.startswith("dataset."):
        runs["data_id"] = [_data_id_without(run, key) for run in runs.to_dict("records")]
    fixed = ["data_id", "backbone", *(axis for axis in AXIS_NAMES if axis != key)]
    counts = values.mask(values == "").groupby([runs[name] for name in fixed]).transform("nunique")
    runs = runs[counts > 1]
    if runs.empty:
        return []
    subplots = []
    for title, own in runs.groupby(_titles(runs, key), sort=False):
        swept = own[own["column"] != ""].sort_values("column", key=_as_numbers, kind="stable")
        subplots.append(Subplot(title, swept, unaffected=own[~own["method"].isin(swept["method"])]))
    return subplots


def _without(sweep: str, key: str) -> str:
    return "; ".join(setting for setting in sweep.split("; ") if setting.partition("=")[0] != key)


def _data_id_without(run: dict[str, object], key: str) -> str:
    """An id of the run's data that ignores `key`. Data that differs in another setting shares no line."""
    text = run["data_settings"]
    if not isinstance(text, str):
        return str(run["data_id"])
    settings = flatten(json.loads(text), "dataset.")
    others = {name: value for name, value in settings if value and name not in (key, "dataset.path")}
    return digest(others)[:6]


def _titles(runs: pd.DataFrame, key: str) -> pd.Series:
    """For each run, the name of its place apart from `key`, and its backbone if there are several."""
    constant: dict[str, object] = {key: 0 if key in AXIS_NAMES else ""}
    if key == "dataset.patients":
        constant["patients"] = ""
    titles = place_names(runs.assign(**constant), brief=True)
    if titles.nunique() == 1:
        titles = pd.Series("", runs.index)
    if runs["backbone"].nunique() > 1:
        titles = (titles + ", " + runs["backbone"]).str.lstrip(", ")
    return titles


def _as_numbers(values: pd.Series) -> pd.Series:
    return pd.to_numeric(values, errors="coerce")


def figure_against(
    subplots: list[Subplot], key: str, metric: Metric, focus: str | None, notes: list[str]
) -> Figure:
    runs = pd.concat(table for subplot in subplots for table in (subplot.swept, subplot.unaffected))
    swept_methods = {name for subplot in subplots for name in subplot.swept["method"]}
    drawn = _methods_to_draw(runs, swept_methods, metric, focus)
    method_looks = looks(runs[runs["method"].isin(drawn)], focus=focus)

    data = dict.fromkeys(short_data_name(subplot.swept) for subplot in subplots)
    notes = [f"{metric_name(metric, runs)}.", BARS_NOTE, *notes, f"Data: {'; '.join(data)}."]
    if len(drawn) < runs["method"].nunique():
        notes.append(f"Only {len(drawn)} methods are drawn, and the tables have all.")
    if any(len(subplot.unaffected) for subplot in subplots):
        notes.append("A dashed level is a method that the setting does not change.")
    if len(subplots) > MOST_SUBPLOTS:
        notes.append(f"Only the first {MOST_SUBPLOTS} panels are drawn.")
        subplots = subplots[:MOST_SUBPLOTS]

    across = 2 if len(subplots) == 4 else min(MOST_ACROSS, len(subplots))
    down = math.ceil(len(subplots) / across)
    width = 3.1 if across == 1 else 6.3
    row_height = 2.3 if down < 3 else 1.5
    axis_name = (AXIS_NAMES | _IN_WORDS).get(key) or setting_name(key)
    with new_figure(width, 0.8 + row_height * down, notes) as figure:
        legend: dict[str, Artist] = {}
        for number, subplot in enumerate(subplots, start=1):
            axes = figure.add_subplot(down, across, number)
            _draw(axes, subplot, method_looks, metric)
            axes.set_xlabel(figure_text(axis_name))
            lines, labels = axes.get_legend_handles_labels()
            legend.update(zip(labels, lines, strict=True))
        figure.supylabel(figure_text(metric.title), fontsize=9)
        characters_across = 44 if across == 1 else 96
        characters_each = 6 + max(map(len, legend), default=0)
        columns = max(1, characters_across // characters_each)
        if across == 1:  # Its legend may have a line for each method.
            figure.set_figheight(figure.get_figheight() + LEGEND_LINE_HEIGHT * (len(legend) // columns))
        figure.legend(
            legend.values(), legend, loc="outside lower center", ncols=columns, frameon=False, fontsize=8
        )
    return figure


def _methods_to_draw(
    runs: pd.DataFrame, swept_methods: set[str], metric: Metric, focus: str | None
) -> list[str]:
    """The subject comes first, then the swept methods, and then the estimators with the best mean."""
    order = pd.DataFrame(
        {
            "is_other": runs["base"] != focus,
            "is_unaffected": ~runs["method"].isin(swept_methods),
            "is_reference": runs["role"] == "reference",
            "loss": -runs["score"] if metric.higher_is_better else runs["score"],
        }
    )
    by_method = order.groupby(runs["method"]).mean().dropna()
    return list(by_method.sort_values(list(order)).index[:MOST_LINES])


def _draw(axes: Axes, subplot: Subplot, method_looks: dict[str, Look], metric: Metric) -> None:
    """Only the methods that have a look are drawn."""
    values = pd.Series(subplot.swept["column"].unique())
    positions = _as_numbers(values)
    if positions.isna().any():
        positions = pd.Series(values.index)

    swept = subplot.swept[subplot.swept["method"].isin(list(method_looks))]
    position_of = dict(zip(values, positions, strict=True))
    swept = swept.assign(position=swept["column"].map(position_of).astype(float))
    draw_curves(axes, swept, method_looks, axis="position", score="score")
    unaffected = subplot.unaffected[subplot.unaffected["method"].isin(list(method_looks))]
    for name, label in method_labels(unaffected).items():
        mean = unaffected.loc[unaffected["method"] == name, "score"].mean()
        look: Look = {"linestyle": "--"} | method_looks[name] | {"marker": ""}
        axes.plot([positions.min(), positions.max()], [mean, mean], label=figure_text(label), **look)

    if 0 < LOG_RATIO * positions.min() < positions.max():
        axes.set_xscale("log")
        axes.xaxis.minorticks_off()
    axes.set_xticks(positions, map(figure_text, values))
    if metric.has_units:
        fit_log_axis(axes)
    title = [subplot.title] if subplot.title else []
    if (subplot.swept["source"] == "synthetic").any():
        title.append("synthetic vitals")
    axes.set_title(figure_text(", ".join(title)), fontsize=9, loc="left")
