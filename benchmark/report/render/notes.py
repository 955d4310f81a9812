"""The phrases and notes that captions share."""

import pandas as pd

from ...measures.metrics import Metric
from ...storage.runs_table import INAPPLICABLE
from ..tidy.entries import amended_gnets, lacks_backbone
from ..tidy.means import GROUP, timing_devices
from ..tidy.places import SYMBOLS, axis_values, other_axis
from .report_table import Provenance

UNITS = "divided by the standard deviation of the training outcome"
_STANDARDISED = ("authors_tumor", "authors_icu")  # the datasets whose errors are not scaled again
GAPS_NAMED = 6
_PHRASES = {
    "patients": "{} patients",
    "steps": "{} steps",
    "held_out": "{} patients held out",
    "sampled_plans": "{} sampled plans",
    "test_policy": "the {} test policy",
    "preset": "the {} preset",
    "revision": "version {} of the simulator",
}


def units_of(runs: pd.DataFrame) -> str:
    return "in the data's standardised units" if runs["dataset"].isin(_STANDARDISED).all() else UNITS


def metric_name(metric: Metric, runs: pd.DataFrame) -> str:
    return f"{metric.title}, {units_of(runs)}" if metric.has_units else metric.title


def data_name(runs: pd.DataFrame) -> str:
    """The data and its settings, in words.

    The item's CSV file has their keys and the cohort's fingerprint.
    """
    name, *details = str(runs["data"].iloc[0]).split("; ")
    settings = [", ".join(filter(None, map(_in_words, text.split(", ")))) for text in details]
    return "; ".join([name, *filter(None, settings)])


def _in_words(setting: str) -> str:
    key, _, value = setting.partition(" ")
    if key == "cohort" or value == "False":
        return ""
    words = key.replace("_", " ")
    if value == "True":
        return words
    value = f"{int(value):,}" if value.isdigit() else value
    return _PHRASES[key].format(value) if key in _PHRASES else f"{words} {value}".strip()


def short_data_name(runs: pd.DataFrame) -> str:
    """The data without its settings."""
    return data_name(runs).partition(";")[0]


def backbone_name(runs: pd.DataFrame) -> str:
    backbone = str(runs["backbone"].iloc[0])
    return "LSTM" if backbone == "lstm" else backbone


def fixed_along(runs: pd.DataFrame, axis: str) -> str:
    """Two sentences on what these runs hold fixed while `axis` varies."""
    fixed = other_axis(axis)
    value = f"{SYMBOLS[fixed]} = {runs[fixed].iloc[0]:g}"
    return f"The backbone is the {backbone_name(runs)}, and {value}. Data: {data_name(runs)}."


def caveats(runs: pd.DataFrame) -> list[str]:
    """What a reader must know before comparing these runs' means."""
    notes: list[str] = []
    if "origin" in runs:
        notes += [Provenance(origin) for origin in runs["origin"].unique()]
    if failed := int((runs["status"] == "failed").sum()):
        notes.append(f"Failed runs, left out of the means: {failed}.")
    for reason, methods in runs[runs["status"] == INAPPLICABLE].groupby("error")["method"]:
        notes.append(f"Not applicable, because {reason}: {_labels(runs, methods)}.")
    notes += _seed_notes(runs)
    notes += _addition_notes(runs)
    versions = runs.groupby(["method", "backbone", "data_id"])["settings_id"].nunique()
    mixed = versions[versions > 1].index.unique("method")
    if len(mixed):
        notes.append(f"Runs with different settings or code are mixed for: {', '.join(sorted(mixed))}.")
    return notes


def _labels(runs: pd.DataFrame, methods: pd.Series) -> str:
    return ", ".join(sorted(set(runs.loc[runs["method"].isin(methods), "label"])))


def _seed_notes(runs: pd.DataFrame) -> list[str]:
    """Say how the entries differ in their seeds. If they do not, list the seeds as provenance."""
    seeds = runs[runs["status"] == "ok"].groupby(GROUP)["seed"].agg(lambda values: tuple(sorted(values)))
    if seeds.nunique() <= 1:
        return [Provenance(_seed_list(own)) for own in seeds.unique()]
    counts = seeds.map(len)
    differ_within_a_method = (seeds.groupby("method").nunique() > 1).any()
    differ_at_one_count = counts.nunique() < seeds.nunique()
    if differ_within_a_method or differ_at_one_count:
        return [f"The entries do not all have the same seeds (from {counts.min()} to {counts.max()} each)."]
    by_method = counts.groupby("method").first()
    *rare, usual = by_method.value_counts().sort_index().sort_values(kind="stable").index
    named = [f"{count} for {_labels(runs, by_method.index[by_method == count])}" for count in rare]
    return [f"The number of seeds is {'; '.join(named)}; and {usual} for each other method."]


def _seed_list(seeds: tuple[int, ...]) -> str:
    if len(seeds) == 1:  # "Seeds: 5" would read as a count
        return f"The only seed is {seeds[0]}."
    return f"Seeds: {', '.join(map(str, seeds))}."


def _addition_notes(runs: pd.DataFrame) -> list[str]:
    """Name what this project has added to the paper's methods."""
    notes = []
    extensions = runs.loc[runs["role"] == "extension", "method"]
    if len(extensions):
        notes.append(f"This project's extensions, which are not in the paper: {_labels(runs, extensions)}.")
    if "direct_path" in runs and runs["direct_path"].eq(True).any():
        with_path = runs.loc[runs["direct_path"].eq(True), ["label", "backbone"]].drop_duplicates()
        names = with_path["label"]
        if runs.loc[~lacks_backbone(runs), "backbone"].nunique() > 1:
            names = names + " (" + with_path["backbone"] + ")"
        notes.append(f"With the direct path, which is this project's addition: {', '.join(sorted(names))}.")
    if len(gnets := amended_gnets(runs)):
        addition = "a linear path from each variable's latest value, which is this project's addition"
        notes.append(f"With {addition}: {_labels(runs, gnets)}.")
    return notes


def device_notes(runs: pd.DataFrame) -> list[str]:
    """What a reader must know before comparing these runs' times."""
    devices = sorted(set(timing_devices(runs).dropna()))
    if len(devices) <= 1:
        return [f"Device: {device}." for device in devices]
    return [f"Devices: {', '.join(devices)}. Times are never averaged over devices."]


def gap_notes(runs: pd.DataFrame, axis: str) -> list[str]:
    """Say where a figure's lines break, if they do."""
    gaps = []
    for _, group in runs.groupby(["data_id", other_axis(axis)]):
        values = set(axis_values(group, axis))
        for (method, _), own in group.groupby(["method", "backbone"]):
            for value in sorted(values - set(own.loc[own["status"] != "failed", axis])):
                reason = "failed" if value in set(own[axis]) else "is missing"
                gaps.append(f"{method} at {axis} {value:g} {reason}")
    if not gaps:
        return []
    if len(gaps) > GAPS_NAMED:
        gaps = [*gaps[:GAPS_NAMED], f"and {len(gaps) - GAPS_NAMED} more"]
    return [f"Gaps: {'; '.join(gaps)}."]
