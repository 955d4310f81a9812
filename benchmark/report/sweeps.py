"""A sweep is the runs on one dataset and backbone that differ in the method, the seed and one axis."""

from collections.abc import Callable

import pandas as pd

from ..storage.store import INAPPLICABLE
from .entries import on_every_backbone
from .summary import SYMBOLS, by_data, data_name, method_labels, over_seeds, places_along, seed_count
from .table import Bold

MISSING, FAILED = "missing", "failed"


def absence(runs: pd.DataFrame) -> str:
    """Why these runs of one entry give no score."""
    return MISSING if runs.empty else INAPPLICABLE if (runs["status"] == INAPPLICABLE).all() else FAILED


def other_axis(axis: str) -> str:
    return "tau" if axis == "gamma" else "gamma"


def sweeps(runs: pd.DataFrame, axis: str) -> list[pd.DataFrame]:
    return by_data(on_every_backbone(runs), "backbone", other_axis(axis))


def setting(sweep: pd.DataFrame, axis: str) -> str:
    first, fixed = sweep.iloc[0], other_axis(axis)
    place = f"{SYMBOLS[fixed]} = {first[fixed]:g}"
    return f"The backbone is the {backbone_name(sweep)}, and {place}. Data: {data_name(sweep)}."


def backbone_name(runs: pd.DataFrame) -> str:
    backbone = str(runs["backbone"].iloc[0])
    return "LSTM" if backbone == "lstm" else backbone


def fewer_seeds(own: pd.DataFrame, runs: pd.DataFrame) -> str:
    """What follows the name of a method whose `own` runs have only some of a table's seeds."""
    count = own["seed"].nunique()
    return f", {count} seed{'s' * (count != 1)}" if 0 < count < runs["seed"].nunique() else ""


def sweep_rows(
    sweep: pd.DataFrame, axis: str, cell: Callable[[pd.Series], str]
) -> tuple[list[str], list[list[str]]]:
    """A header, and a row for each method. `cell` is given each entry of `over_seeds` that has a score.

    It may lower the entry's `seeds`, if it uses fewer. A method that was run with fewer seeds than others
    says so once, and an entry says if it has fewer than its method.
    """
    places, seeds = places_along(sweep, axis), sweep.groupby("method")["seed"].nunique().to_dict()
    cells = {}
    for _, entry in over_seeds(sweep).iterrows():
        text = cell(entry) if entry["seeds"] else INAPPLICABLE if entry.get("not_applicable") else FAILED
        kind = Bold if isinstance(text, Bold) else str
        cells[entry["method"], entry[axis]] = kind(text + seed_count(entry["seeds"], seeds[entry["method"]]))
    rows = [
        [
            label + fewer_seeds(sweep[sweep["method"] == name], sweep),
            *(cells.get((name, place), MISSING) for place in places),
        ]
        for name, label in method_labels(sweep)["label"].items()
    ]
    return ["method", *(f"{SYMBOLS[axis]} = {place:g}" for place in places)], rows
