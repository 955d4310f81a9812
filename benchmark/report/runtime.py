"""The `runtime` suite's figure and table."""

import pandas as pd

from ..measures import TIME_COLUMNS
from .curves import BANDS, draw_curves
from .item import Item
from .style import new_figure
from .summary import GROUP, SYMBOLS, caveats, device_notes, gaps, method_labels, seed_count, seeds_run
from .sweeps import MISSING, absence, fewer_seeds, setting, sweeps
from .table import Table

TWO_STAGE = ("deepblip", "dynamic_dml", "deepblip_sequential")
SHOWN = {
    "epoch_seconds": "an epoch",
    "fit_seconds": "the whole fit",
    "inference_seconds": "inference",
    "plan_seconds": "the best plan",
}


def with_times(runs: pd.DataFrame) -> pd.DataFrame:
    return runs.assign(**{column: float("nan") for column in TIME_COLUMNS if column not in runs})


def fullest_horizon(runs: pd.DataFrame) -> int:
    """The tau at which most methods ran, and the longest of those."""
    return int(runs.groupby("tau")["method"].nunique()[::-1].idxmax())


def _means(runs: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    groups = runs[runs["status"] == "ok"].groupby([*GROUP, *["device"] * ("device" in runs)], dropna=False)
    spread = groups[columns].std().add_suffix("_sd")
    return pd.concat(
        [groups["seed"].count().rename("seeds"), groups[columns].mean(), spread], axis=1
    ).reset_index()


def stage2_item(runs: pd.DataFrame) -> Item | None:
    runs = with_times(runs[runs["method"].isin(TWO_STAGE)])
    if not (panels := sweeps(runs, "tau")):
        return None
    notes = ["The time to train the second stage.", BANDS, *(setting(panel, "tau") for panel in panels)]
    notes += caveats(runs) + device_notes(runs) + gaps(runs, "tau")
    with new_figure(5, 3.4 * len(panels), notes) as figure:
        for axes, panel in zip(figure.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True):
            draw_curves(axes, panel, "tau", "stage2_seconds")
            axes.set(ylabel="Stage-2 training time (seconds)", ylim=(0, None))
            axes.legend(frameon=False)
    return Item(_means(runs, ["stage2_seconds"]), figure=figure)


def runtime_item(runs: pd.DataFrame) -> Item:
    runs = with_times(runs)
    numbers = _means(runs, [*SHOWN, "plans", "plan_extrapolated"]).drop(
        columns=["plans_sd", "plan_extrapolated_sd"]
    )
    return Item(numbers, [_runtime_table(sweep) for sweep in sweeps(runs, "tau")])


def _runtime_table(sweep: pd.DataFrame) -> Table:
    runs = sweep[sweep["tau"] == (tau := fullest_horizon(sweep))]
    rows = []
    for name, label in method_labels(sweep)["label"].items():
        own = runs[runs["method"] == name]
        done = own[own["status"] == "ok"]
        cells = [_seconds(done[column]) if len(done) else absence(own) for column in SHOWN]
        how = {0: "measured", 1: "extrapolated"}.get(done["plan_extrapolated"].max(), "")
        rows.append([label + fewer_seeds(own, runs) + seed_count(len(done), len(own)), *cells, how])
    plans = "" if pd.isna(count := runs["plans"].max()) else f" among {count:,.0f}"
    caption = (
        f"Seconds at {SYMBOLS['tau']} = {tau}: mean ± standard deviation over {seeds_run(runs)}. An epoch "
        f"is one of every network that the method trains. Inference is one contrast, and the best plan "
        f"is the best{plans}, each for every hour of every test patient. {setting(sweep, 'tau')}"
    )
    extrapolated = (
        "An extrapolated time was not run in full. It scales up the time to predict some of the plans or, "
        "where each plan needs a fit, the time to fit a few."
    )
    return Table(
        caption,
        ["method", *SHOWN.values(), "planning time"],
        rows,
        [extrapolated, *caveats(runs), *device_notes(runs)],
    )


def _seconds(values: pd.Series) -> str:
    mean, deviation = values.mean(), values.std()
    if pd.isna(mean):
        return MISSING
    form = f",.{sum(mean < limit for limit in (1, 10, 100))}f"
    return f"{mean:{form}}" + ("" if pd.isna(deviation) else f" ± {deviation:{form}}")
