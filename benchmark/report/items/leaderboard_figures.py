"""The leaderboard as a heat map, and its errors against compute."""

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from ...storage.runs_table import INAPPLICABLE
from ...storage.text import figure_text
from ..render.report_table import INAPPLICABLE_NOTE, INAPPLICABLE_SHORT, Bold
from ..render.style import Look, new_figure

INCOMPLETE = "incomplete"
DARKEST = 8  # the ratio at which the heat map's colours end
_ABBREVIATIONS = {INCOMPLETE: "?", INAPPLICABLE: INAPPLICABLE_SHORT}  # for the heat map's narrow cells


def heat_map(
    values: np.ndarray, cells: pd.DataFrame, notes: list[str], summaries: int, unranked: int
) -> Figure:
    """The first `summaries` columns are set apart, and so are the last `unranked` ones."""
    height, width = values.shape
    texts = cells.to_numpy()
    if (texts == INAPPLICABLE).any():
        notes = [*notes, INAPPLICABLE_NOTE]
    with new_figure(3 + 0.5 * width, 1.3 + 0.27 * height, notes) as figure:
        axes = figure.subplots()
        image = axes.imshow(values, cmap="YlOrRd", norm=LogNorm(1, DARKEST), aspect="auto")
        for (row, column), value in np.ndenumerate(values):
            text = texts[row, column]
            font = {
                "color": "white" if value > DARKEST**0.7 else "black",
                "weight": "bold" if isinstance(text, Bold) else "normal",
            }
            short = _ABBREVIATIONS.get(text, text)
            axes.text(column, row, short, ha="center", va="center", fontsize=7.5, fontdict=font)
        axes.set_xticks(
            range(width), map(figure_text, cells.columns), rotation=40, ha="left", rotation_mode="anchor"
        )
        axes.set_yticks(range(height), map(figure_text, cells.index))
        for label, name in zip(axes.get_yticklabels(), cells.index, strict=True):
            label.set_fontweight("bold" if isinstance(name, Bold) else "normal")
        axes.xaxis.tick_top()
        axes.tick_params(length=0)
        axes.grid(False)
        axes.axvline(summaries - 0.5, color="white", linewidth=4)
        if unranked:
            axes.axvline(width - unranked - 0.5, color="white", linewidth=4)
        bar = figure.colorbar(image, label="RMSE relative to the best", extend="max", aspect=30)
        bar.set_ticks([1, 2, 4, DARKEST], labels=["1", "2", "4", str(DARKEST)])
        bar.minorticks_off()
    return figure


def compute_figure(
    standings: pd.DataFrame, names: list[str], looks: dict[str, Look], notes: list[str]
) -> Figure:
    with new_figure(6.5, 4, notes) as figure:
        axes = figure.subplots()
        for name, ((method, _), row) in zip(names, standings.iterrows(), strict=True):
            look: Look = looks[method] | {
                "linestyle": "none",
                "markersize": 13 if isinstance(name, Bold) else 7,
            }
            axes.plot(row["seconds"], row["typical"], label=figure_text(name), **look)
        axes.set(
            xscale="log",
            yscale="log",
            xlabel="Seconds to fit and predict",
            ylabel="RMSE relative to the best",
        )
        axes.set_yticks(
            [tick for tick in (1, 1.5, 2, 3, 5, 10, 20) if tick < 1.5 * standings["typical"].max()]
        )
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axis.set_minor_formatter(NullFormatter())
        figure.legend(loc="outside right center", frameon=False)
    return figure
