"""A measure against gamma, tau or a setting: a line for each method, with its standard error over seeds."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ...storage.text import figure_text
from ..tidy.entries import method_labels
from ..tidy.places import SYMBOLS, axis_values
from .style import Look

AXIS_NAMES = {"gamma": f"Strength of confounding {SYMBOLS['gamma']}", "tau": f"Horizon {SYMBOLS['tau']}"}
BARS_NOTE = "Lines are means over seeds, and bars reach one standard error to each side."
OUTLIER = 20  # a mean above this many times the median of the means is left off the axis
MARGIN = 1.25  # the factor by which the axis goes beyond the means


def draw_curves(
    axes: Axes, runs: pd.DataFrame, looks: dict[str, Look], *, axis: str, score: str, label_suffix: str = ""
) -> None:
    """A line breaks where an entry failed or is missing."""
    positions = axis_values(runs, axis)
    for name, label in method_labels(runs).items():
        own = runs[(runs["method"] == name) & (runs["status"] == "ok")]
        line = own.groupby(axis)[score].agg(["mean", "sem"]).reindex(positions)
        look = looks[name]
        if line["mean"].count() == 1:  # a single point shows only if it has a marker
            look = {"marker": "_"} | look
        axes.plot(positions, line["mean"], label=figure_text(label + label_suffix), **look)
        low, high = line["mean"] - line["sem"], line["mean"] + line["sem"]
        axes.vlines(positions, low, high, color=look["color"], linewidth=0.8, alpha=0.6)
    axes.set_xlabel(AXIS_NAMES.get(axis, axis))
    axes.set_xticks(positions)


def fit_log_axis(axes: Axes) -> None:
    """Fit a log scale to the means. An outlier would flatten the other lines, so it is written at the top."""
    lines = [line for line in axes.lines if not str(line.get_label()).startswith("_")]
    means = np.array(
        [mean for line in lines for mean in np.asarray(line.get_ydata(), dtype=float) if mean > 0]
    )
    if not len(means):
        return
    top = MARGIN * means[means <= OUTLIER * np.median(means)].max()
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
