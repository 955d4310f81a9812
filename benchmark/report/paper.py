"""The paper's table of error against the horizon, and its figures of error against confounding or horizon."""

import textwrap
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..storage.text import figure_text
from .curves import BANDS, draw_curves, fit_log_axis
from .style import new_figure
from .summary import UNITS, caveats, gaps, mean_and_deviation, over_seeds, places_along
from .sweeps import other_axis, setting, sweep_rows, sweeps
from .table import Bold, Table

UNRANKED = ("reference", "extension")  # the paper's claims are judged without them
GAIN = "DeepBlip's gain over the best baseline"
RMSE_AXIS = "RMSE (outcome deviations, log scale)"


def horizon_tables(runs: pd.DataFrame) -> list[Table]:
    """One table for each dataset, backbone and gamma."""
    return [rmse_table(sweep, "tau") for sweep in sweeps(runs, "tau")]


def rmse_table(runs: pd.DataFrame, axis: str) -> Table:
    summary, places = over_seeds(runs), places_along(runs, axis)
    best = summary[~summary["role"].isin(UNRANKED)].groupby(axis)["rmse"].min()
    form = ".3f" if best.median() < 0.3 else ".2f"

    def cell(entry: pd.Series) -> str:
        text = mean_and_deviation(entry["rmse"], entry["rmse_sd"], form)
        return Bold(text) if entry["role"] not in UNRANKED and entry["rmse"] == best[entry[axis]] else text

    header, rows = sweep_rows(runs, axis, cell)
    if len(gain := deepblip_gain(summary, axis)):
        rows.append([GAIN, *(f"{gain[x]:+.1%}" if x in gain else "" for x in places)])
    caption = f"RMSE of the effect {UNITS}, mean ± deviation over seeds; the best estimator is bold."
    return Table(f"{caption} {setting(runs, axis)}", header, rows, caveats(runs))


def deepblip_gain(summary: pd.DataFrame, axis: str) -> pd.Series:
    """The share by which its mean RMSE is below the best baseline's."""
    baseline = summary[summary["role"] == "baseline"].groupby(axis)["rmse"].min()
    return (1 - summary[summary["method"] == "deepblip"].set_index(axis)["rmse"] / baseline).dropna()


def confounding_figure(runs: pd.DataFrame) -> Figure:
    """One panel for each dataset, backbone and tau."""
    panels = sweeps(runs, "gamma")
    with new_figure(7.5, 0.4 + 4.4 * len(panels), [BANDS, *caveats(runs), *gaps(runs, "gamma")]) as figure:
        for axes, panel in zip(figure.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True):
            draw_curves(axes, panel, "gamma")
            _finish(axes, textwrap.fill(setting(panel, "gamma"), 95))
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


def ablation_figure(runs: pd.DataFrame, axis: str) -> Figure:
    """A row for each dataset: every method on the LSTM, and DeepBlip with and without double optimization."""
    panels = [panel for _, panel in runs.groupby(["data_id", other_axis(axis)])]
    data = [
        f"{other_axis(axis).title()} {p[other_axis(axis)].iloc[0]:g}. Data: {p['data'].iloc[0]}."
        for p in panels
    ]
    with new_figure(10, 0.6 + 5.2 * len(panels), [*data, BANDS, *caveats(runs), *gaps(runs, axis)]) as figure:
        for (left, right), panel in zip(figure.subplots(len(panels), 2, squeeze=False), panels, strict=True):
            on_lstm, name = panel["backbone"] == "lstm", panel["method"]
            _draw_backbones(left, panel[on_lstm | (name != "deepblip_wdo")], axis)
            _finish(left, "The backbone: LSTM unless named")
            _draw_backbones(right, panel[name.isin(["deepblip", "deepblip_wdo", "oracle_net"])], axis)
            _finish(right, "With and without (WDO) double optimization: LSTM unless named")
            for axes, columns in ((left, 3), (right, 2)):
                if axes.lines:
                    axes.legend(
                        loc="upper center",
                        bbox_to_anchor=(0.5, -0.13),
                        ncols=columns,
                        frameon=False,
                        fontsize=8,
                    )
    return figure


def _draw_backbones(axes: Axes, runs: pd.DataFrame, axis: str) -> None:
    """The LSTM's lines are solid, and any other backbone's are dashed, with open markers."""
    for backbone, own in runs.groupby("backbone"):
        other: dict[str, Any] = (
            {} if backbone == "lstm" else {"linestyle": (0, (3, 1.5)), "markerfacecolor": "white"}
        )
        draw_curves(axes, own, axis, suffix=f", {backbone}" if other else "", **other)
    axes.set_xticks(places_along(runs, axis))


def _finish(axes: Axes, title: str) -> None:
    fit_log_axis(axes)
    axes.set_ylabel(RMSE_AXIS)
    axes.set_title(figure_text(title), fontsize=9, loc="left")
