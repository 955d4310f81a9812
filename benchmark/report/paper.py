"""The paper's table of error against the horizon, and its figures of error against confounding or horizon."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..storage.text import figure_text
from .curves import BANDS, draw_curves, fit_log_axis
from .style import new_figure
from .summary import (
    PAPER_BASELINES,
    PAPER_METHODS,
    SYMBOLS,
    by_data,
    caveats,
    data_name,
    gaps,
    mean_and_deviation,
    over_seeds,
    places_along,
    seeds_run,
    units_of,
)
from .sweeps import other_axis, setting, sweep_rows, sweeps
from .table import Bold, Table

GAIN = "DeepBlip's gain over the paper's best baseline"
RMSE_AXIS = "Normalised RMSE (log scale)"
_MEASURE = "RMSE of the estimated effect"
_VITALS = {"synthetic": "synthetic", "physionet2019": "PhysioNet 2019", "mimic_extract": "MIMIC-III"}


def horizon_tables(runs: pd.DataFrame) -> list[Table]:
    """One table for each dataset, backbone and gamma."""
    return [rmse_table(sweep, "tau") for sweep in sweeps(runs, "tau")]


def rmse_table(runs: pd.DataFrame, axis: str) -> Table:
    summary, places = over_seeds(runs), places_along(runs, axis)
    best = summary[summary["method"].isin(PAPER_METHODS)].groupby(axis)["rmse"].min()
    form = ".3f" if best.median() < 0.3 else ".2f"

    def cell(entry: pd.Series) -> str:
        text = mean_and_deviation(entry["rmse"], entry["rmse_sd"], form)
        return Bold(text) if entry["method"] in PAPER_METHODS and entry["rmse"] == best[entry[axis]] else text

    header, rows = sweep_rows(runs, axis, cell)
    if len(gain := deepblip_gain(summary, axis)):
        rows.append([GAIN, *(f"{gain[x]:+z.1%}" if x in gain else "" for x in places)])
    caption = (
        f"{_MEASURE}, {units_of(runs)}: mean ± standard deviation over {seeds_run(runs)}. Bold marks "
        "the lowest among the DeepBlip paper's eight methods."
    )
    return Table(f"{caption} {setting(runs, axis)}", header, rows, caveats(runs))


def deepblip_gain(summary: pd.DataFrame, axis: str) -> pd.Series:
    """The share by which its mean RMSE is below that of the best of the paper's baselines."""
    baseline = summary[summary["method"].isin(PAPER_BASELINES)].groupby(axis)["rmse"].min()
    return (1 - summary[summary["method"] == "deepblip"].set_index(axis)["rmse"] / baseline).dropna()


def confounding_figure(runs: pd.DataFrame) -> Figure:
    return rmse_figure(runs, "gamma")


def rmse_figure(runs: pd.DataFrame, axis: str) -> Figure:
    """A row for each sweep. The paper's methods are on the left, and the others on the right."""
    rows, in_paper = sweeps(runs, axis), runs["method"].isin(PAPER_METHODS)
    groups = {
        "The paper's methods": PAPER_METHODS * bool(in_paper.any()),
        "Further methods and reference rows": tuple(runs["method"][~in_paper]),
    }
    groups = {title: ("deepblip", *names) for title, names in groups.items() if names}
    notes = [f"{_MEASURE}, {units_of(runs)}.", BANDS, *_settings([setting(row, axis) for row in rows])]
    with new_figure(
        0.6 + 3.7 * len(groups), 4.3 * len(rows), [*notes, *caveats(runs), *gaps(runs, axis)]
    ) as figure:
        grid = figure.subplots(len(rows), len(groups), squeeze=False)
        for number, (panels, row) in enumerate(zip(grid, rows, strict=True), start=1):
            for axes, (title, names) in zip(panels, groups.items(), strict=True):
                draw_curves(axes, row[row["method"].isin(names)], axis)
                _finish(axes, f"({number}) " * (len(rows) > 1) + title, row)
    return figure


def _settings(texts: list[str]) -> list[str]:
    return [f"({i}) {text}" for i, text in enumerate(texts, start=1)] if texts[1:] else texts


def ablation_figure(runs: pd.DataFrame, axis: str) -> Figure:
    """A row for each dataset: the paper's methods on the LSTM, and DeepBlip without double optimization."""
    rows, fixed = by_data(runs, other_axis(axis)), other_axis(axis)
    data = [f"{SYMBOLS[fixed]} = {row[fixed].iloc[0]:g}. Data: {data_name(row)}." for row in rows]
    notes = [f"{_MEASURE}, {units_of(runs)}. The backbone is the LSTM unless another is named."]
    notes += [BANDS, *_settings(data)]
    shown = runs["method"].isin([*PAPER_METHODS, "deepblip_wdo", "oracle_net"])
    notes += caveats(runs[shown] if shown.any() else runs) + gaps(runs[shown], axis)
    with new_figure(8, 4.5 * len(rows), notes) as figure:
        grid = figure.subplots(len(rows), 2, squeeze=False)
        for number, ((left, right), row) in enumerate(zip(grid, rows, strict=True), start=1):
            name, start = row["method"], f"({number}) " * (len(rows) > 1)
            _draw_backbones(left, row[name.isin(PAPER_METHODS)], axis)
            _finish(left, f"{start}The paper's methods on the LSTM", row)
            _draw_backbones(right, row[name.isin(["deepblip", "deepblip_wdo", "oracle_net"])], axis)
            _finish(right, f"{start}With and without (WDO) double optimization", row)
    return figure


def _draw_backbones(axes: Axes, runs: pd.DataFrame, axis: str) -> None:
    """The LSTM's lines are solid, and any other backbone's are dashed, with open markers."""
    for backbone, own in runs.groupby("backbone"):
        other: dict[str, Any] = (
            {} if backbone == "lstm" else {"linestyle": (0, (3, 1.5)), "markerfacecolor": "white"}
        )
        draw_curves(axes, own, axis, suffix=f", {backbone}" if other else "", **other)
    axes.set_xticks(places_along(runs, axis))


def _finish(axes: Axes, title: str, runs: pd.DataFrame) -> None:
    """The vitals are named in the image too, because it may travel without its caption."""
    fit_log_axis(axes)
    axes.set_ylabel(RMSE_AXIS)
    vitals = [f"on {name} vitals" for source, name in _VITALS.items() if (runs["source"] == source).any()]
    axes.set_title(figure_text("\n".join([title, *vitals])), fontsize=9, loc="left")
    if axes.lines:
        columns = 2 if max(len(str(line.get_label())) for line in axes.lines) < 30 else 1
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=columns, frameon=False, fontsize=8)
