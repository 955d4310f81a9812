"""Bias beside RMSE, and paired differences between methods."""

import itertools

import pandas as pd

from ..render.item import Item
from ..render.notes import caveats, fixed_along, units_of
from ..render.report_table import ReportTable
from ..render.score_cells import axis_table, difference_cell, entry_cell, extended, lacking_seeds
from ..tidy.entries import of_methods, on_every_backbone
from ..tidy.means import over_seeds
from ..tidy.pivot import ScorePivot, paired
from ..tidy.places import PLACE_AND_BACKBONE, groups_along
from ..tidy.statistics import LEVEL

_SUBJECT_NAMES = {"deepblip": "DeepBlip", "deepblip_plus": "DeepBlip+"}


def bias_item(runs: pd.DataFrame, axis: str) -> Item:
    tables = [_bias_table(group, axis, units_of(runs)) for group in groups_along(runs, axis)]
    return Item(over_seeds(runs), tables)


def _bias_table(runs: pd.DataFrame, axis: str, units: str) -> ReportTable:
    errors = ScorePivot(runs, score="rmse", column=axis)
    biases = ScorePivot(runs, score="bias", column=axis)

    def cell(method: str, value: float) -> str:
        error = errors.entry(method, value)
        text = f"{error.mean:.2f} ({biases.entry(method, value).mean:+z.2f})"
        return entry_cell(error, text + lacking_seeds(len(error.scores), error.seeds_run))

    caption = (
        f"Mean RMSE, and in brackets the mean bias (estimate minus truth), both {units}. "
        f"{fixed_along(runs, axis)}"
    )
    return axis_table(runs, axis, cell, caption=caption, notes=caveats(runs))


def differences_item(runs: pd.DataFrame, axis: str, base: str = "deepblip") -> Item:
    """Each method's error minus that of the method `base`."""
    tables = [
        _differences_table(group, axis, base, subject)
        for group in groups_along(runs, axis)
        for subject in _subjects(group, base)
    ]
    return Item(_all_differences(runs, base), tables)


def _subjects(runs: pd.DataFrame, base: str) -> list[str]:
    """That method, or each of its variants if only those were run."""
    names = sorted(set(of_methods(runs, [base])["method"]))
    return names if names and base not in names else [base]


def _all_differences(runs: pd.DataFrame, base: str) -> pd.DataFrame:
    """For each two methods at each place, one's RMSE minus the other's. `base` is the one subtracted."""
    rows = []
    for place, own in on_every_backbone(runs[runs["status"] == "ok"]).groupby(PLACE_AND_BACKBONE):
        pivot = ScorePivot(own, score="rmse", column="tau")
        tau = own["tau"].iloc[0]
        subjects = _subjects(own, base)
        methods = sorted(set(own["method"]), key=lambda name: (name in subjects, name))
        for method, minus in itertools.combinations(methods, 2):
            pair = paired(pivot.entry(method, tau), pivot.entry(minus, tau))
            rows.append((*place, method, minus, *pair.interval))
    columns = [*PLACE_AND_BACKBONE, "method", "minus", "difference", "low", "high", "seeds"]
    return pd.DataFrame(rows, columns=columns)


def _differences_table(runs: pd.DataFrame, axis: str, base: str, subject: str) -> ReportTable:
    pivot = ScorePivot(runs, score="rmse", column=axis)
    label = _SUBJECT_NAMES[base]
    name = label + subject.removeprefix(base)

    def cell(method: str, value: float) -> str:
        pair = paired(pivot.entry(method, value), pivot.entry(subject, value))
        seeds = lacking_seeds(pair.interval.seeds, pair.entry.seeds_run)
        return extended(difference_cell(pair, name), after=seeds)

    minus = f"{label}'s" if subject == base else f"that of {name}"
    caption = (
        f"Each method's RMSE minus {minus} on the same data, {units_of(runs)}: the mean and its "
        f"{LEVEL:.0%} paired t interval over seeds. Above zero, {label} is better. Bold intervals leave out "
        f"zero; they are not corrected for their number. {fixed_along(runs, axis)}"
    )
    return axis_table(runs[runs["method"] != subject], axis, cell, caption=caption, notes=caveats(runs))
