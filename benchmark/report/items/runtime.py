"""The `runtime` suite's figure and table."""

import pandas as pd
from matplotlib.axes import Axes

from ...measures import TIME_COLUMNS
from ..render.curves import BARS_NOTE, draw_curves
from ..render.item import Item
from ..render.notes import caveats, device_notes, fixed_along, gap_notes
from ..render.report_table import ReportTable
from ..render.score_cells import entry_cell, lacking_seeds, row_label
from ..render.style import looks, new_figure
from ..tidy.entries import method_labels, of_methods
from ..tidy.means import GROUP, seeds_run
from ..tidy.pivot import Entry, ScorePivot
from ..tidy.places import SYMBOLS, groups_along

TWO_STAGE = ("deepblip", "dynamic_dml", "deepblip_sequential")
HEADINGS = {
    "epoch_seconds": "an epoch",
    "fit_seconds": "the whole fit",
    "inference_seconds": "inference",
    "plan_seconds": "the best plan",
}
_EXTRAPOLATED = (
    "An extrapolated time was not run in full. It scales up the time to predict some of the plans or, "
    "where each plan needs a fit, the time to fit a few."
)


def _with_times(runs: pd.DataFrame) -> pd.DataFrame:
    return runs.assign(**{column: float("nan") for column in TIME_COLUMNS if column not in runs})


def _means(runs: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    keys = [*GROUP, "device"] if "device" in runs else GROUP
    groups = runs[runs["status"] == "ok"].groupby(keys, dropna=False)
    seeds = groups["seed"].count().rename("seeds")
    deviations = groups[columns].std().add_suffix("_sd")
    return pd.concat([seeds, groups[columns].mean(), deviations], axis=1).reset_index()


def stage2_item(runs: pd.DataFrame) -> Item | None:
    runs = _with_times(of_methods(runs, TWO_STAGE))
    groups = groups_along(runs, "tau")
    if not groups:
        return None
    notes = [f"The time to train the second stage. {BARS_NOTE} A band holds every seed."]
    notes += [fixed_along(group, "tau") for group in groups]
    notes += caveats(runs) + device_notes(runs) + gap_notes(runs, "tau")
    # The sequential variant is far slower, and would flatten the paper's two lines.
    has_more = len(of_methods(runs, TWO_STAGE[:2])) not in (0, len(runs))
    panels = [TWO_STAGE[:2], TWO_STAGE] if has_more else [TWO_STAGE]
    with new_figure(5 * len(panels), 3.4 * len(groups), notes) as figure:
        for row, group in zip(figure.subplots(len(groups), len(panels), squeeze=False), groups, strict=True):
            for axes, methods in zip(row, panels, strict=True):
                _draw_times(axes, of_methods(group, methods))
    return Item(_means(runs, ["stage2_seconds"]), figure=figure)


def _draw_times(axes: Axes, runs: pd.DataFrame) -> None:
    if runs.empty:
        return
    own_looks = looks(runs)
    draw_curves(axes, runs, own_looks, axis="tau", score="stage2_seconds")
    for name, own in runs[runs["status"] == "ok"].groupby("method"):
        ends = own.groupby("tau")["stage2_seconds"].agg(["min", "max"])
        axes.fill_between(
            ends.index, ends["min"], ends["max"], color=own_looks[name]["color"], alpha=0.15, lw=0
        )
    axes.set(ylabel="Stage-2 training time (seconds)", ylim=(0, None))
    axes.legend(frameon=False)


def runtime_item(runs: pd.DataFrame) -> Item:
    runs = _with_times(runs)
    numbers = _means(runs, [*HEADINGS, "plans", "plan_extrapolated"])
    numbers = numbers.drop(columns=["plans_sd", "plan_extrapolated_sd"])
    tables = [_runtime_table(group) for group in groups_along(runs, "tau")]
    return Item(numbers, tables, digest=tables[0].brief() if tables else None)


def _fullest_horizon(runs: pd.DataFrame) -> int:
    """The tau at which most methods ran. Of several such taus, it is the longest."""
    methods = runs.groupby("tau")["method"].nunique()
    return int(methods.sort_index(ascending=False).idxmax())


def _runtime_table(group: pd.DataFrame) -> ReportTable:
    tau = _fullest_horizon(group)
    runs = group[group["tau"] == tau]
    pivots = [ScorePivot(runs, score=column, column="tau") for column in HEADINGS]
    rows = []
    for name, label in method_labels(group).items():
        own = runs[runs["method"] == name]
        finished = own[own["status"] == "ok"]
        label = row_label(label, own, runs) + lacking_seeds(len(finished), len(own))
        how = {0: "measured", 1: "extrapolated"}.get(finished["plan_extrapolated"].max(), "")
        rows.append([label, *(_seconds_cell(pivot.entry(name, tau)) for pivot in pivots), how])
    plans = runs["plans"].max()
    best = "the best" if pd.isna(plans) else f"the best among {plans:,.0f}"
    caption = (
        f"Seconds at {SYMBOLS['tau']} = {tau}: mean ± standard deviation over {seeds_run(runs)}. An epoch "
        "is one of every network that the method trains. Inference is one contrast, and the best plan is "
        f"{best}, each for every hour of every test patient. {fixed_along(group, 'tau')}"
    )
    header = ["method", *HEADINGS.values(), "planning time"]
    return ReportTable(caption, header, rows, [_EXTRAPOLATED, *caveats(runs), *device_notes(runs)])


def _seconds_cell(entry: Entry) -> str:
    """A longer time has fewer decimals: three below one second, and none from 100 seconds."""
    digits = len([limit for limit in (1, 10, 100) if entry.mean < limit])
    text = f"{entry.mean:,.{digits}f}"
    if pd.notna(entry.deviation):
        text += f" ± {entry.deviation:,.{digits}f}"
    return entry_cell(entry, text)
