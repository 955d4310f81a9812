"""Histograms of true minus estimated blip, from the binned errors."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from ...datasets.core.panel import Array
from ..measures import BIN_WIDTH
from ..storage.text import figure_text
from .item import Item
from .style import look, new_figure
from .summary import SYMBOLS, UNITS, caveats, method_labels
from .sweeps import setting

BARS, COVERED = 50, 0.98  # an axis holds this share of each histogram,
WIDEST = 3  # unless that is this many times what the median one needs
PLACE = ["data_id", "source", "backbone", "gamma", "tau"]


def pooled(blips: pd.DataFrame) -> pd.Series:
    """The share of these rows' errors in each bin."""
    bins = [
        pd.Series(
            counts := np.array(row.counts.split(), dtype=int), int(row.first_bin) + np.arange(len(counts))
        )
        for row in blips.itertuples()
    ]
    total = pd.concat(bins).groupby(level=0).sum()
    return total / total.sum()


def density(shares: pd.Series, reach: int) -> tuple[Array, Array]:
    """Heights and edges of about `BARS` bars from bin -`reach` to `reach`. Each merges whole bins."""
    step = -(-2 * reach // BARS)
    edges = step * np.arange(-(bars := -(-reach // step)), bars + 1)
    heights, _ = np.histogram(shares.index + 0.5, edges, weights=shares)
    return heights / (step * BIN_WIDTH), edges * BIN_WIDTH


def blips_item(blips: pd.DataFrame, dataset: str) -> Item | None:
    """`blips` has a row without a `k` for each run that has no errors."""
    runs = blips[blips["dataset"] == dataset].drop_duplicates("run_id")
    blips = blips[(blips["dataset"] == dataset) & (blips["status"] == "ok")].dropna(subset="k")
    blips = blips.astype({"k": int, "mean": float, "rmse": float})
    if not (panels := [panel for _, panel in blips.groupby(PLACE)]):
        return None
    notes = [
        f"True minus estimated blips, {UNITS}, pooled over all seeds' test windows. Blip k is the effect of "
        "the treatment at the window's step k. The numbers in a panel are the mean errors.",
        *(f"{SYMBOLS['gamma']} = {panel['gamma'].iloc[0]:g}. {setting(panel, 'gamma')}" for panel in panels),
    ]
    notes += caveats(runs.assign(rmse=0.0))
    if absent := {"deepblip", "deepblip_wdo"} - set(blips["method"]):
        notes.append(f"Failed or missing: {', '.join(sorted(absent))}.")
    with new_figure(max(8, 2.2 * blips["k"].nunique()), 0.4 + 4.8 * len(panels), notes) as figure:
        for part, panel in zip(figure.subfigures(len(panels), squeeze=False)[:, 0], panels, strict=True):
            _draw(part, panel)
    groups = blips.groupby([*PLACE, "method", "k", "treatment"], as_index=False)
    numbers = groups.agg(
        seeds=("mean", "count"), mean=("mean", "mean"), mean_sd=("mean", "std"), rmse=("rmse", "mean")
    )
    return Item(numbers, figure=figure)


def _draw(figure: SubFigure, blips: pd.DataFrame) -> None:
    methods, treatments = method_labels(blips), list(blips["treatment"].unique())
    shares = {key: pooled(own) for key, own in blips.groupby(["treatment", "k", "method"])}
    reaches = [_reach(one) for one in shares.values()]
    reach = max(1, min(max(reaches), int(WIDEST * np.median(reaches))))
    grid = figure.subplots(len(treatments), blips["k"].max() + 1, sharex=True, sharey=True, squeeze=False)
    for (treatment, k), own in blips.groupby(["treatment", "k"]):
        axes = grid[treatments.index(treatment), k]
        for line, (name, mean) in enumerate(own.groupby("method")["mean"].mean().items()):
            _histogram(axes, shares[treatment, k, name], reach, name, methods.loc[name])
            colour = look(name, methods.loc[name, "role"])["color"]
            axes.text(
                0.03,
                0.97 - 0.09 * line,
                f"{mean:+z.3f}",
                transform=axes.transAxes,
                va="top",
                color=colour,
                fontsize=8,
            )
        axes.axvline(0, color="#AAAAAA", linewidth=0.8, zorder=1)
        axes.set_title(figure_text(f"{treatment}, k = {k}"), fontsize=9)
    grid[0, 0].set_ylim(0, 1.05 * max(density(one, reach)[0].max() for one in shares.values()))
    for axes in grid[-1]:
        axes.set(xlabel="True minus estimated blip", xlim=(-reach * BIN_WIDTH, reach * BIN_WIDTH))
    for axes in grid[:, 0]:
        axes.set_ylabel("Density")
    if blips["source"].iloc[0] == "synthetic":
        figure.suptitle("Synthetic vitals", fontsize=8, x=0.01, ha="left")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)


def _reach(shares: pd.Series) -> int:
    outwards = shares.groupby(np.maximum(shares.index + 1, -shares.index)).sum().cumsum()
    return int(outwards.index[outwards.searchsorted(COVERED)])


def _histogram(axes: Axes, shares: pd.Series, reach: int, name: str, method: pd.Series) -> None:
    style, bars = look(name, method["role"]), density(shares, reach)
    outline = {"color": style["color"], "linestyle": style.get("linestyle", "-"), "zorder": style["zorder"]}
    axes.stairs(*bars, label=figure_text(method["label"]), linewidth=1.2, **outline)
    if method["role"] != "reference":
        axes.stairs(*bars, fill=True, color=style["color"], alpha=0.15)
