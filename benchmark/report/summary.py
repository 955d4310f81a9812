"""Every score and time of a suite in one table, for the terminal and for the report."""

from typing import Any

import pandas as pd

from ..measures import FURTHER_SCORES
from ..storage.runs_table import as_table
from ..storage.store import Record
from .render.notes import caveats, data_name, device_notes, units_of
from .render.report_table import ReportTable
from .render.score_cells import mean_and_deviation
from .tidy.entries import name_variants, own_backbones
from .tidy.means import GROUP, over_seeds, timing_devices, timing_machines
from .tidy.pivot import absence

_PERCENT = "outcome_rmse_percent"


def printed_summary(records: list[Record]) -> str:
    """The table of runs that have just finished."""
    rows = [
        record["row"]
        | {
            "has_backbone": "backbone" in record["config"]["method"],
            "machine": record["provenance"].get("hardware", ""),
        }
        for record in records
    ]
    return summary_table(as_table(rows)).plain()


def summary_table(runs: pd.DataFrame) -> ReportTable:
    """The runs of one dataset. At each gamma and tau, the lowest error comes first."""
    runs = name_variants(runs).assign(backbone=own_backbones(runs))
    marks = {name: f"M{i}" for i, name in enumerate(sorted(set(timing_machines(runs).dropna())), start=1)}
    if len(marks) > 1:
        runs = runs.assign(machine=runs["machine"].map(marks))
    statuses = runs.groupby(GROUP)["status"].unique().rename("statuses")
    means = over_seeds(runs).join(statuses, on=GROUP)
    means = means.sort_values(["gamma", "tau", _PERCENT if _PERCENT in means else "backbone", "rmse"])
    further = [name for name in FURTHER_SCORES if name in means and name != "on_plan_windows"]
    header = [
        "method",
        "backbone",
        "gamma",
        "tau",
        "seeds",
        "rmse",
        "bias",
        *further,
        "fit (s)",
        "predict (s)",
    ]
    rows = [_row(entry, further) for entry in means.to_dict("records")]
    if timing_devices(runs).nunique() > 1:
        header.append("device")
        rows = [[*row, device] for row, device in zip(rows, means["device"], strict=True)]

    notes = caveats(runs) + device_notes(runs)
    if len(marks) > 1:
        header.append("machine")
        rows = [[*row, mark] for row, mark in zip(rows, means["machine"], strict=True)]
        legend = "; ".join(f"{mark} is {name}" for name, mark in marks.items())
        notes.append(f"Compare only the times of one machine. {legend}.")
    if _PERCENT in means:
        notes.append(f"{_PERCENT} is in percent of the published protocol's scale.")
    if "on_plan_windows" in means:
        windows = means.groupby(["gamma", "tau"])["on_plan_windows"].mean().dropna()
        counts = [f"{count:,.0f} at gamma {gamma:g} and tau {tau}" for (gamma, tau), count in windows.items()]
        notes.append(f"Training windows in which every treatment is on throughout: {', '.join(counts)}.")
    caption = f"Errors are {units_of(runs)}. Data: {data_name(runs)}."
    return ReportTable(caption, header, rows, notes, key_columns=4)


def _row(entry: dict[str, Any], further: list[str]) -> list[str]:
    def score(name: str) -> str:
        if pd.isna(entry[name]):
            return ""
        return mean_and_deviation(entry[name], entry[f"{name}_sd"], digits=3, signed=name == "bias")

    def seconds(name: str) -> str:
        return "" if pd.isna(entry[name]) else f"{entry[name]:.1f}"

    return [
        entry["method"],
        entry["backbone"],
        f"{entry['gamma']:g}",
        str(entry["tau"]),
        str(entry["seeds"]),
        score("rmse") if entry["seeds"] else absence(entry["statuses"]),
        *map(score, ["bias", *further]),
        seconds("fit_seconds"),
        seconds("predict_seconds"),
    ]
