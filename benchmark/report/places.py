"""Short names for the datasets and settings of a suite."""

import pandas as pd

from ..storage.store import setting_columns
from .summary import SYMBOLS

PLAIN = "plain data"


def data_axes(runs: pd.DataFrame) -> list[str]:
    return [key for key in setting_columns(runs) if key.startswith("dataset.")]


def place_names(runs: pd.DataFrame, brief: bool = False) -> pd.Series:
    """For each row, the shortest name that tells its data and setting from the others'.

    A `brief` name is for a table's heading, and leaves out what all rows share.
    """
    names = runs["dataset"].astype(str)
    if "patients" in runs:
        names = (names + " " + runs["patients"].fillna("").astype(str)).str.strip()
    whole, names = names, names.mask(pd.Series(brief and names.nunique() == 1, names.index), "")
    parts = [runs[key].fillna("").map(lambda value, k=key: _setting(k, value)) for key in data_axes(runs)]
    parts.append(runs["source"].map(" ({})".format))
    for axis in ("gamma", "tau"):
        parts.append((f", {SYMBOLS[axis]} = " if brief else f", {axis} ") + runs[axis].map("{:g}".format))
    for part in (*parts, runs["data_id"].map(" [{}]".format)):
        names = names.mask(part.groupby(names).transform("nunique") > 1, names + part)
    names = names.str.lstrip(", ")
    return names.mask(names == "", PLAIN if names.nunique() > 1 else whole)


def _setting(key: str, value: object) -> str:
    is_plain = key.startswith("dataset.harder.") and pd.to_numeric(str(value), errors="coerce") == 0
    return "" if value == "" or is_plain else f", {key.rpartition('.')[2]} {value}"


def in_order(runs: pd.DataFrame) -> pd.DataFrame:
    """By dataset, with the larger cohort first, and then by each swept value."""
    numbers = {key: pd.to_numeric(runs[key], errors="coerce") for key in data_axes(runs)[::-1]}
    patients = pd.to_numeric(runs.get("patients", pd.Series(0, runs.index)), errors="coerce")
    keys = pd.DataFrame({"dataset": runs["dataset"], "fewer": -patients, **numbers})
    keys = keys.join(runs[["source", "data_id", "gamma", "tau"]])
    return runs.loc[keys.sort_values(list(keys), kind="stable").index]
