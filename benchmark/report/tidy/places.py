"""A *place* is one dataset at one gamma and one tau. Here places are grouped, ordered and named."""

from functools import partial

import pandas as pd

from ...storage.runs_table import setting_columns
from .entries import on_every_backbone

PLACE = ["data_id", "gamma", "tau"]
PLACE_AND_BACKBONE = ["data_id", "source", "backbone", "gamma", "tau"]
SYMBOLS = {"gamma": "\N{GREEK SMALL LETTER GAMMA}", "tau": "\N{GREEK SMALL LETTER TAU}"}
PLAIN = "plain data"


def other_axis(axis: str) -> str:
    return "tau" if axis == "gamma" else "gamma"


def axis_values(runs: pd.DataFrame, axis: str) -> list[float]:
    """The gammas or the taus to show: those of the runs and, if they are known, those of their suite."""
    values = set(runs[axis])
    if f"planned_{axis}" in runs and len(runs):
        values.update(runs[f"planned_{axis}"].iloc[0])
    return sorted(values)


def by_data(runs: pd.DataFrame, *keys: str) -> list[pd.DataFrame]:
    """The runs of each dataset and each value of `keys`. Synthetic vitals come last."""
    groups = (group for _, group in runs.groupby(["data_id", *keys]))
    return sorted(groups, key=lambda group: group["source"].iloc[0] == "synthetic")


def groups_along(runs: pd.DataFrame, axis: str) -> list[pd.DataFrame]:
    """Groups within which the runs differ only in the method, the seed and `axis`."""
    return by_data(on_every_backbone(runs), "backbone", other_axis(axis))


def swept_data_keys(runs: pd.DataFrame) -> list[str]:
    return [key for key in setting_columns(runs) if key.startswith("dataset.")]


def place_names(runs: pd.DataFrame, *, brief: bool = False) -> pd.Series:
    """For each run, the shortest name that tells its place from the others.

    A `brief` name is for a table's heading, and leaves out the dataset if all runs share it.
    """
    datasets = runs["dataset"].astype(str)
    if "patients" in runs:
        datasets = (datasets + " " + runs["patients"].fillna("").astype(str)).str.strip()
    names = datasets
    if brief and datasets.nunique() == 1:
        names = pd.Series("", runs.index)
    for detail in _details(runs, brief):
        tells_apart = detail.groupby(names).transform("nunique") > 1
        names = names.mask(tells_apart, names + detail)
    names = names.str.lstrip(", ")
    return names.mask(names == "", PLAIN if names.nunique() > 1 else datasets)


def _details(runs: pd.DataFrame, brief: bool) -> list[pd.Series]:
    """The texts that can be added to a place's name, in the order in which they are tried."""
    details = [runs[key].fillna("").map(partial(_setting_text, key)) for key in swept_data_keys(runs)]
    details.append(runs["source"].map(" ({})".format))
    for axis in ("gamma", "tau"):
        start = f", {SYMBOLS[axis]} = " if brief else f", {axis} "
        details.append(start + runs[axis].map("{:g}".format))
    details.append(runs["data_id"].map(" [{}]".format))
    return details


def _setting_text(key: str, value: object) -> str:
    is_plain = key.startswith("dataset.harder.") and pd.to_numeric(str(value), errors="coerce") == 0
    if value == "" or is_plain:
        return ""
    return f", {key.rpartition('.')[2]} {value}"


def in_order(runs: pd.DataFrame) -> pd.DataFrame:
    """Sort by dataset, with the larger cohort first, and then by each swept value."""
    swept = {key: pd.to_numeric(runs[key], errors="coerce") for key in reversed(swept_data_keys(runs))}
    patients = pd.to_numeric(runs.get("patients", pd.Series(0, runs.index)), errors="coerce")
    keys = pd.DataFrame({"dataset": runs["dataset"], "larger_first": -patients, **swept})
    keys = keys.join(runs[["source", *PLACE]])
    return runs.loc[keys.sort_values(list(keys), kind="stable").index]
