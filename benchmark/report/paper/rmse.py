"""The paper's tables and figures of the RMSE against confounding or the horizon, made from our runs."""

import math
from collections.abc import Collection
from dataclasses import replace

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...storage.text import figure_text
from ..render.curves import BARS_NOTE, draw_curves, fit_log_axis
from ..render.item import Item
from ..render.notes import caveats, data_name, fixed_along, gap_notes, units_of
from ..render.report_table import ReportTable
from ..render.score_cells import axis_table, gain_cell, score_cell
from ..render.style import LEGEND_LINE_HEIGHT, looks, new_figure
from ..tidy.entries import base_methods, is_variant, of_methods
from ..tidy.means import over_seeds, seeds_run
from ..tidy.pivot import ScorePivot
from ..tidy.places import SYMBOLS, axis_values, by_data, groups_along, other_axis
from .experiments import PAPER_BASELINES, PAPER_METHODS

GAIN = "DeepBlip's gain over the paper's best baseline"
_MEASURE = "RMSE of the estimated effect"
_VITALS = {"synthetic": "synthetic", "physionet2019": "PhysioNet 2019", "mimic_extract": "MIMIC-III"}
_WDO_METHODS = ("deepblip", "deepblip_wdo", "oracle_net")
LEGEND_LINES = 8  # that fit below a subplot. The figure grows for each further line.


def rmse_item(runs: pd.DataFrame, axis: str) -> Item:
    """The paper has a figure against gamma, and a table against tau."""
    item = Item(over_seeds(runs), rmse_tables(runs, axis), rmse_figure(runs, axis))
    in_paper = groups_along(of_methods(runs, PAPER_METHODS), axis)
    if axis == "tau" and in_paper:
        fullest = max(in_paper, key=len)
        table = _rmse_table(fullest, axis).brief()
        item.digest = replace(table, caption=f"{table.caption} Data: {data_name(fullest)}.")
    return item


def rmse_tables(runs: pd.DataFrame, axis: str) -> list[ReportTable]:
    """A table for each dataset, backbone and value of the other axis."""
    return [_rmse_table(group, axis) for group in groups_along(runs, axis)]


def _rmse_table(runs: pd.DataFrame, axis: str) -> ReportTable:
    pivot = ScorePivot(runs, score="rmse", column=axis, rivals=PAPER_METHODS)
    values = axis_values(runs, axis)
    in_paper = of_methods(runs, PAPER_METHODS)
    # Variants set the number of decimals only if they are alone, so that they change no other row.
    defaults = in_paper[~is_variant(in_paper)]
    methods = (defaults if len(defaults) else in_paper)["method"].unique()
    lowest = pd.Series([pivot.best_mean(methods, value) for value in values])
    digits = 3 if lowest.dropna().median() < 0.3 else 2

    def cell(method: str, value: float) -> str:
        return score_cell(pivot.entry(method, value), digits)

    caption = (
        f"{_MEASURE}, {units_of(runs)}: mean ± standard deviation over {seeds_run(runs)}. Bold marks "
        f"the lowest among the DeepBlip paper's eight methods. {fixed_along(runs, axis)}"
    )
    notes = caveats(runs)
    if is_variant(in_paper).any():
        notes.append("A row with a changed setting is never bold, and does not enter DeepBlip's gain.")
    table = axis_table(runs, axis, cell, caption=caption, notes=notes)
    gains = [deepblip_gain_cell(pivot, value) for value in values]
    if any(gains):
        table.rows.append([GAIN, *gains])
    return table


def deepblip_gain_cell(pivot: ScorePivot, column: float) -> str:
    return gain_cell(pivot.gain("deepblip", column, over=PAPER_BASELINES))


def rmse_figure(runs: pd.DataFrame, axis: str) -> Figure:
    """A row of subplots for each table. The paper's methods are on the left, and the others on the right."""
    groups = groups_along(runs, axis)
    methods = set(base_methods(runs))
    columns: dict[str, Collection[str]] = {}
    if methods & set(PAPER_METHODS):
        columns["The paper's methods"] = PAPER_METHODS
    if further := methods - set(PAPER_METHODS):
        columns["Further methods and reference rows"] = {"deepblip", *further}
    notes = [f"{_MEASURE}, {units_of(runs)}.", BARS_NOTE]
    notes += _numbered([fixed_along(group, axis) for group in groups])
    notes += caveats(runs) + gap_notes(runs, axis)
    with new_figure(0.6 + 3.7 * len(columns), 4.3 * len(groups), notes) as figure:
        for axes, shown in _subplots(figure, groups, columns):
            draw_curves(axes, shown, looks(shown), axis=axis, score="rmse")
        _finish(figure, rows=len(groups))
    return figure


def ablation_item(runs: pd.DataFrame, axis: str) -> Item | None:
    """A row for each dataset: the paper's methods on the LSTM, and DeepBlip without double optimization."""
    columns: dict[str, Collection[str]] = {}
    if len(of_methods(runs, PAPER_METHODS)):
        columns["The paper's methods on the LSTM"] = PAPER_METHODS
    if len(of_methods(runs, ["deepblip_wdo"])):
        columns["With and without (WDO) double optimization"] = _WDO_METHODS
    if not columns:
        return None
    fixed = other_axis(axis)
    groups = by_data(runs, fixed)
    drawn = of_methods(runs, [name for methods in columns.values() for name in methods])
    data = [f"{SYMBOLS[fixed]} = {group[fixed].iloc[0]:g}. Data: {data_name(group)}." for group in groups]
    notes = [f"{_MEASURE}, {units_of(runs)}. The backbone is the LSTM unless another is named.", BARS_NOTE]
    notes += _numbered(data) + caveats(drawn) + gap_notes(drawn, axis)
    with new_figure(4 * len(columns), 4.5 * len(groups), notes) as figure:
        for axes, shown in _subplots(figure, groups, columns):
            for backbone, own in shown.groupby("backbone"):
                is_second = backbone != "lstm"
                suffix = f", {backbone}" if is_second else ""
                own_looks = looks(shown, second_backbone=is_second)
                draw_curves(axes, own, own_looks, axis=axis, score="rmse", label_suffix=suffix)
            axes.set_xticks(axis_values(shown, axis))
        _finish(figure, rows=len(groups))
    return Item(over_seeds(runs), figure=figure)


def _numbered(texts: list[str]) -> list[str]:
    if len(texts) == 1:
        return texts
    return [f"({number}) {text}" for number, text in enumerate(texts, start=1)]


def _subplots(
    figure: Figure, groups: list[pd.DataFrame], columns: dict[str, Collection[str]]
) -> list[tuple[Axes, pd.DataFrame]]:
    """Titled subplots with their runs: a row for each group, and a column for each title's methods.

    A subplot without runs is left out. A title names the vitals, because an image may lose its caption.
    """
    grid = figure.add_gridspec(len(groups), len(columns))
    subplots = []
    for row, group in enumerate(groups):
        number = f"({row + 1}) " if len(groups) > 1 else ""
        vitals = [
            f"on {name} vitals" for source, name in _VITALS.items() if (group["source"] == source).any()
        ]
        for column, (title, methods) in enumerate(columns.items()):
            shown = of_methods(group, methods)
            if len(shown):
                axes = figure.add_subplot(grid[row, column])
                axes.set_title(figure_text("\n".join([number + title, *vitals])), fontsize=9, loc="left")
                subplots.append((axes, shown))
    return subplots


def _finish(figure: Figure, rows: int) -> None:
    """Scale each subplot, and put its legend below it."""
    legend_lines = LEGEND_LINES
    for axes in figure.axes:
        fit_log_axis(axes)
        axes.set_ylabel("Normalised RMSE (log scale)")
        longest_label = max(len(str(line.get_label())) for line in axes.lines)
        columns = 2 if longest_label < 30 else 1
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=columns, frameon=False, fontsize=8)
        legend_lines = max(legend_lines, math.ceil(len(axes.lines) / columns))
    figure.set_figheight(figure.get_figheight() + rows * (legend_lines - LEGEND_LINES) * LEGEND_LINE_HEIGHT)
