"""Histograms of true minus estimated blip, from the binned errors."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from ....datasets.core.panel import Array
from ...measures import BIN_WIDTH
from ...storage.text import figure_text
from ..render.item import Item
from ..render.notes import UNITS, caveats, fixed_along
from ..render.style import Look, looks, new_figure
from ..tidy.entries import base_methods, describe_methods
from ..tidy.places import PLACE_AND_BACKBONE, SYMBOLS

BARS = 50
COVERED = 0.98  # the share of each histogram that the axis holds
WIDEST = 3  # the axis is at most this many times as wide as the median histogram needs


def pooled(blips: pd.DataFrame) -> pd.Series:
    """The share of these rows' errors in each bin."""
    histograms = []
    for row in blips.itertuples():
        counts = np.array(row.counts.split(), dtype=int)
        histograms.append(pd.Series(counts, index=int(row.first_bin) + np.arange(len(counts))))
    total = pd.concat(histograms).groupby(level=0).sum()
    return total / total.sum()


def density(shares: pd.Series, reach: int) -> tuple[Array, Array]:
    """Heights and edges of about `BARS` bars from bin -`reach` to `reach`. Each merges whole bins."""
    bins_per_bar = math.ceil(2 * reach / BARS)
    bars_per_side = math.ceil(reach / bins_per_bar)
    edges = bins_per_bar * np.arange(-bars_per_side, bars_per_side + 1)
    heights, _ = np.histogram(shares.index + 0.5, edges, weights=shares)
    return heights / (bins_per_bar * BIN_WIDTH), edges * BIN_WIDTH


def blips_item(blips: pd.DataFrame, dataset: str) -> Item | None:
    """A run that has no errors has one row in `blips`, without a `k`."""
    blips = blips[blips["dataset"] == dataset]
    runs = blips.drop_duplicates("run_id")
    blips = blips[blips["status"] == "ok"].dropna(subset="k")
    if blips.empty:
        return None
    blips = blips.astype({"k": int, "mean": float, "rmse": float})
    groups = [group for _, group in blips.groupby(PLACE_AND_BACKBONE)]
    notes = [
        f"True minus estimated blips, {UNITS}, pooled over all seeds' test windows. Blip k is the effect of "
        "the treatment at the window's step k. WDO means without double optimization."
    ]
    for group in groups:
        notes.append(f"{SYMBOLS['gamma']} = {group['gamma'].iloc[0]:g}. {fixed_along(group, 'gamma')}")
    notes += caveats(runs)
    if absent := {"deepblip", "deepblip_wdo"} - set(base_methods(blips)):
        notes.append(f"Failed or missing: {', '.join(sorted(absent))}.")
    with new_figure(max(8, 2.2 * blips["k"].nunique()), 0.4 + 4.8 * len(groups), notes) as figure:
        for part, group in zip(figure.subfigures(len(groups), squeeze=False)[:, 0], groups, strict=True):
            _draw(part, group)
    numbers = blips.groupby([*PLACE_AND_BACKBONE, "method", "k", "treatment"], as_index=False).agg(
        seeds=("mean", "count"), mean=("mean", "mean"), mean_sd=("mean", "std"), rmse=("rmse", "mean")
    )
    return Item(numbers, figure=figure)


def _draw(figure: SubFigure, blips: pd.DataFrame) -> None:
    """A row of histograms for each treatment, and a column for each k."""
    methods = describe_methods(blips)
    method_looks = looks(blips)
    treatments = list(blips["treatment"].unique())
    shares = {key: pooled(own) for key, own in blips.groupby(["treatment", "k", "method"])}
    # The oracle's errors are far narrower, so the axes fit the estimators'.
    estimated = [own for (*_, name), own in shares.items() if methods.loc[name, "role"] != "reference"]
    fitted = estimated or list(shares.values())
    reaches = [_reach(histogram) for histogram in fitted]
    reach = max(1, min(max(reaches), int(WIDEST * np.median(reaches))))
    grid = figure.subplots(len(treatments), blips["k"].max() + 1, sharex=True, sharey=True, squeeze=False)
    for (treatment, k), own in blips.groupby(["treatment", "k"]):
        axes = grid[treatments.index(treatment), k]
        for line, (name, mean) in enumerate(own.groupby("method")["mean"].mean().items()):
            method = methods.loc[name]
            look = method_looks[name]
            _histogram(axes, density(shares[treatment, k, name], reach), method, look)
            variant = name.removeprefix(method["base"])  # named, because it has its method's colour
            text = figure_text(f"{mean:+z.3f}{variant}")
            height = 0.97 - 0.09 * line
            axes.text(0.03, height, text, transform=axes.transAxes, va="top", color=look["color"], fontsize=8)
        axes.axvline(0, color="#AAAAAA", linewidth=0.8, zorder=1)
        axes.set_title(figure_text(f"{treatment}, k = {k}"), fontsize=9)
    peaks = [heights.max() for heights, _ in (density(histogram, reach) for histogram in fitted)]
    grid[0, 0].set_ylim(0, 1.05 * max(peaks))
    for axes in grid[-1]:
        axes.set(xlabel="True minus estimated blip", xlim=(-reach * BIN_WIDTH, reach * BIN_WIDTH))
    for axes in grid[:, 0]:
        axes.set_ylabel("Density")
    if blips["source"].iloc[0] == "synthetic":
        figure.suptitle("Synthetic vitals", fontsize=8, x=0.01, ha="left")
    lines, labels = grid[0, 0].get_legend_handles_labels()
    title = "The numbers in a panel are the mean errors of:"
    figure.legend(lines, labels, title=title, loc="outside lower center", ncols=3, frameon=False)


def _reach(shares: pd.Series) -> int:
    """How many bins to each side of zero hold the share `COVERED` of the errors."""
    distances = np.maximum(shares.index + 1, -shares.index)
    held = shares.groupby(distances).sum().cumsum()
    return int(held.index[held.searchsorted(COVERED)])


def _histogram(axes: Axes, bars: tuple[Array, Array], method: pd.Series, look: Look) -> None:
    outline = {"color": look["color"], "linestyle": look.get("linestyle", "-"), "zorder": look["zorder"]}
    axes.stairs(*bars, label=figure_text(method["label"]), linewidth=1.2, **outline)
    if method["role"] != "reference":
        axes.stairs(*bars, fill=True, color=look["color"], alpha=0.15)
