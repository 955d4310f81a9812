"""A measure against gamma, tau or a setting: a line for each method, with its standard error over seeds."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ..storage.text import figure_text
from .style import look
from .summary import SYMBOLS, method_labels, places_along

AXIS_NAMES = {"gamma": f"Strength of confounding {SYMBOLS['gamma']}", "tau": f"Horizon {SYMBOLS['tau']}"}
BANDS = "Lines are means over seeds, and bars reach one standard error to each side."
REACH = 20  # an axis ends at this many times the median of the means
MARGIN = 1.25


def draw_curves(
    axes: Axes,
    runs: pd.DataFrame,
    axis: str,
    value: str = "rmse",
    suffix: str = "",
    focus: str = "deepblip",
    **style: Any,
) -> None:
    """A line breaks where an entry failed or is missing."""
    places = places_along(runs, axis)
    for name, method in method_labels(runs).iterrows():
        own = runs[(runs["method"] == name) & (runs["status"] == "ok")]
        line = own.groupby(axis)[value].agg(["mean", "sem"]).reindex(places)
        keywords = look(name, method["role"], focus) | style
        if line["mean"].count() == 1:  # no line would show
            keywords.setdefault("marker", "_")
        axes.plot(places, line["mean"], label=figure_text(method["label"] + suffix), **keywords)
        ends = line["mean"] - line["sem"], line["mean"] + line["sem"]
        axes.vlines(places, *ends, color=keywords["color"], linewidth=0.8, alpha=0.6)
    axes.set_xlabel(AXIS_NAMES.get(axis, axis))
    axes.set_xticks(places)


def fit_log_axis(axes: Axes) -> None:
    """Fit a log scale to the means, so that no seed flattens it. A mean beyond it is written at the top."""
    lines = [line for line in axes.lines if not str(line.get_label()).startswith("_")]
    means = np.concatenate([np.asarray(line.get_ydata(), dtype=float) for line in lines] or [np.zeros(0)])
    if not len(means := means[means > 0]):
        return
    top = MARGIN * means[means <= REACH * np.median(means)].max()
    axes.set_yscale("log")
    axes.set_ylim(means.min() / MARGIN, top)
    decades = np.log10(top / means.min())
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7) if decades < 1.5 else (1, 2, 5)))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    for line in lines:
        for x, y in np.asarray(line.get_xydata()):
            if y > top:
                axes.text(x, top, f"↑ {y:.3g}", color=line.get_color(), va="top", ha="center", fontsize=7)
