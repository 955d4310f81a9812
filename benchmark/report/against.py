"""A score against gamma, tau or a swept setting: a panel for each value of everything else."""

import json
import math
from typing import NamedTuple

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..measures.metrics import Metric
from ..storage.names import digest, flatten
from ..storage.store import sweeps_of
from ..storage.text import figure_text
from .curves import AXIS_NAMES, BANDS, draw_curves, fit_log_axis
from .entries import on_every_backbone, short_key, sweep_suffix
from .places import in_order, place_names
from .standing import measure
from .style import look, new_figure
from .summary import data_name, method_labels

MOST_LINES, MOST_PANELS, ACROSS = 7, 12, 3
_HARDER = {
    "dataset.harder.hidden": "Share of features hidden",
    "dataset.harder.dropped": "Share of measurements dropped",
    "dataset.harder.noise": "Noise, in each feature's standard deviations",
}


class Panel(NamedTuple):
    title: str  # empty if it is the only one
    swept: pd.DataFrame  # its `column` is the value on the axis, as text
    level: pd.DataFrame  # the runs that the setting does not reach


def axis_name(key: str) -> str:
    return (AXIS_NAMES | _HARDER).get(key) or short_key(key).removeprefix("dataset.")


def panels(runs: pd.DataFrame, key: str) -> list[Panel]:
    """Those in which `key` has several values."""
    runs, is_data = in_order(on_every_backbone(runs)), key.startswith("dataset.")
    values = runs[key].map("{:g}".format) if key in AXIS_NAMES else runs[key].fillna("").astype(str)
    others = sweeps_of(runs).map(
        lambda text: "; ".join(s for s in text.split("; ") if s.partition("=")[0] != key)
    )
    suffix = others.map(sweep_suffix)
    runs = runs.assign(column=values, method=runs["base"] + suffix, label=runs["base_label"] + suffix)
    if is_data:
        runs["data_id"] = [_data_but_for(key, run) for run in runs.to_dict("records")]
    fixed = ["data_id", "backbone", *(axis for axis in AXIS_NAMES if axis != key)]
    counts = values.mask(values == "").groupby([runs[name] for name in fixed]).transform("nunique")
    if (runs := runs[counts > 1]).empty:
        return []
    blank = dict.fromkeys([key, *["patients"] * (key == "dataset.patients")], 0 if key in AXIS_NAMES else "")
    titles = place_names(runs.assign(**blank), brief=True)
    titles = titles.where(pd.Series(titles.nunique() > 1, titles.index), "")
    if runs["backbone"].nunique() > 1:
        titles = (titles + ", " + runs["backbone"]).str.lstrip(", ")
    found = []
    for title, own in runs.groupby(titles, sort=False):
        swept = own[own["column"] != ""].sort_values("column", key=_numbers, kind="stable")
        found.append(Panel(title, swept, own[~own["method"].isin(swept["method"])]))
    return found


def _numbers(values: pd.Series) -> pd.Series:
    return pd.to_numeric(values, errors="coerce")


def _data_but_for(key: str, run: dict[str, object]) -> str:
    """Tells apart data that differs in any other setting, so that no line joins it."""
    if not isinstance(text := run["data_settings"], str):
        return str(run["data_id"])
    settings = flatten(json.loads(text), "dataset.")
    return digest({k: v for k, v in settings if v and k not in (key, "dataset.path")})[:6]


def figure_against(
    shown: list[Panel], key: str, metric: Metric, focus: str | None, notes: list[str]
) -> Figure:
    runs = pd.concat(table for panel in shown for table in panel[1:])
    drawn = _few(runs, pd.concat(panel.swept for panel in shown), metric, focus)
    data = dict.fromkeys(data_name(panel.swept).partition(";")[0] for panel in shown)
    notes = [f"{measure(metric, runs)}.", BANDS, *notes, f"Data: {'; '.join(data)}."]
    notes += [f"Only {len(drawn)} methods are drawn, and the tables have all."] * (
        len(drawn) < runs["method"].nunique()
    )
    notes += ["A dashed level is a method that the setting does not change."] * any(
        len(p.level) for p in shown
    )
    notes += [f"Only the first {MOST_PANELS} panels are drawn."] * (len(shown) > MOST_PANELS)
    shown = shown[:MOST_PANELS]
    across = 2 if len(shown) == 4 else min(ACROSS, len(shown))
    down = math.ceil(len(shown) / across)
    with new_figure(3.1 if across == 1 else 6.3, 0.8 + (2.3 if down < 3 else 1.5) * down, notes) as figure:
        entries: dict[str, Artist] = {}
        for number, panel in enumerate(shown, start=1):
            axes = figure.add_subplot(down, across, number)
            _draw(axes, panel, drawn, metric, focus or "")
            axes.set_xlabel(figure_text(axis_name(key)))
            entries |= {label: line for line, label in zip(*axes.get_legend_handles_labels(), strict=True)}
        figure.supylabel(figure_text(metric.title), fontsize=9)
        columns = max(1, (44 if across == 1 else 96) // (6 + max(map(len, entries), default=0)))
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False, fontsize=8
        )
    return figure


def _few(runs: pd.DataFrame, swept: pd.DataFrame, metric: Metric, focus: str | None) -> list[str]:
    """The subject, then the methods that are swept, and then the estimators with the best mean."""
    order = runs.assign(
        other=runs["base"] != focus,
        level=~runs["method"].isin(swept["method"]),
        reference=runs["role"] == "reference",
        loss=runs["score"] * (-1 if metric.higher_is_better else 1),
    )
    keys = ["other", "level", "reference", "loss"]
    return list(order.groupby("method")[keys].mean().dropna().sort_values(keys).index[:MOST_LINES])


def _draw(axes: Axes, panel: Panel, drawn: list[str], metric: Metric, focus: str) -> None:
    swept, level = (table[table["method"].isin(drawn)] for table in panel[1:])
    names = pd.Series(panel.swept["column"].unique())
    places = _numbers(names) if _numbers(names).notna().all() else pd.Series(names.index)
    positions = swept["column"].map(dict(zip(names, places, strict=True))).astype(float)
    draw_curves(axes, swept.assign(position=positions), "position", "score", focus=focus)
    for name, method in method_labels(level).iterrows():
        mean, style = level.loc[level["method"] == name, "score"].mean(), look(name, method["role"], focus)
        style = {"linestyle": "--"} | style | {"marker": ""}
        axes.plot([places.min(), places.max()], [mean, mean], label=figure_text(method["label"]), **style)
    if 0 < 30 * places.min() < places.max():
        axes.set_xscale("log")
        axes.xaxis.minorticks_off()
    axes.set_xticks(places, map(figure_text, names))
    if metric.has_units:
        fit_log_axis(axes)
    stand_in = ["synthetic vitals"] * bool((panel.swept["source"] == "synthetic").any())
    axes.set_title(figure_text(", ".join(filter(None, [panel.title, *stand_in]))), fontsize=9, loc="left")
