"""Columns that mislead a fit: ones that give the outcome away, marks of a stay's end, and clusters."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.stats import f_oneway, rankdata

from ....datasets.core.panel import Array
from ....datasets.tables.columns import Column
from ....datasets.tables.table import quoted
from ..table.outcomes import MIN_EVENTS
from ..table.trajectories import Trajectories

SAMPLED_ROWS = 3000
MIN_ROWS = 60
MAX_ANCHORS = 12
# A covariate nearly determines the outcome if it leaves less than this share of the unexplained variance.
DETERMINED = 0.02
MIN_GROUP = 15  # A flag is judged only if it has this many rows on each side.
RANGE_QUANTILES = (0.002, 0.998)  # They stand for the ends of a group's range.
MAX_OVERLAP = 0.03  # Two ranges count as apart if they overlap by less, which allows for rounding.
SIGNIFICANCE = 0.001


def suspect_columns(data: Trajectories) -> list[str]:
    return [*map(_leak_warning, _leaks(data)), *_endings(data)]


def _leak_warning(name: str) -> str:
    return (
        f"{quoted(name)}, with the rest of its row, all but determines that row's outcome. If it is computed "
        "from the outcome, as a change from baseline or a responder flag is, it hides the treatments' "
        f"effect: leave it out with --ignore {quoted(name)}."
    )


def _leaks(data: Trajectories) -> Iterator[str]:
    """The names of the columns that seem to be computed from their own row's outcome.

    Such a column often holds a change. The *anchors* are what that may be measured from: the patient's
    previous and first outcomes, and the continuous columns that are most correlated with the outcome.
    """
    layout = data.layout
    patients = data.timeline.patients
    outcome = data.values[layout.outcome.name]
    by_patient = pd.Series(outcome).groupby(patients)
    previous = by_patient.ffill().groupby(patients).shift().to_numpy()
    known_with_previous = ~np.isnan(previous + outcome)
    uses_earlier = layout.outcome_kind == "each" and known_with_previous.sum() >= MIN_ROWS
    known = known_with_previous if uses_earlier else ~np.isnan(outcome)
    rows = np.random.default_rng(0).permutation(np.flatnonzero(known))[:SAMPLED_ROWS]
    if len(rows) < MIN_ROWS:
        return
    target = 1.0 * (outcome[rows] == 1) if layout.outcome_kind == "event" else outcome[rows]

    def inputs(column: Column) -> Array:
        return column.encode(np.nan_to_num(data.values[column.name][rows], nan=column.fill))

    def correlation(column: Column) -> float:
        with np.errstate(all="ignore"):
            return float(np.nan_to_num(abs(np.corrcoef(inputs(column)[:, 0], target)[0, 1])))

    earlier = np.zeros((len(rows), 0))
    if uses_earlier:
        first = by_patient.transform("first").to_numpy()
        earlier = np.column_stack([previous[rows], first[rows]])
    controls = np.hstack([np.ones((len(rows), 1)), earlier, *map(inputs, layout.treatments)])
    continuous = [column for column in (*layout.static, *layout.covariates) if column.kind == "continuous"]
    continuous.sort(key=correlation, reverse=True)
    most_correlated = {column.name: inputs(column) for column in continuous[:MAX_ANCHORS]}

    candidates = list(layout.covariates)
    if layout.outcome_kind == "final":  # What is known at the end may have been copied to all of the rows.
        candidates += layout.static
    for column in candidates:
        present = ~np.isnan(data.values[column.name][rows])
        others = [values for name, values in most_correlated.items() if name != column.name]
        anchors = np.hstack([earlier, *others])[present]
        values = inputs(column)[present]
        coefficients = controls.shape[1] + 2 * anchors.shape[1] + values.shape[1]
        if present.sum() < max(MIN_ROWS, 4 * coefficients):
            continue
        if column.kind == "continuous":
            is_leak = _determines(target[present], values, controls[present], anchors)
        else:
            is_leak = _separates(target[present], values, anchors)
        if is_leak:
            yield column.name


def _determines(target: Array, values: Array, controls: Array, anchors: Array) -> bool:
    """Whether the outcome is a monotone function of the value, or a sum or a product of it and one anchor."""

    def squared_error(*regressors: Array) -> float:
        design = np.column_stack([controls, *regressors])
        design = design / np.maximum(np.abs(design).max(axis=0), 1e-300)
        coefficients, *_ = np.linalg.lstsq(design.T @ design, design.T @ target)
        return float(np.square(target - design @ coefficients).sum())

    if np.ptp(values) and np.ptp(target):
        rank_correlation = np.corrcoef(rankdata(target), rankdata(values))[0, 1]
        if rank_correlation**2 > 0.9999:
            return True
    no_anchor = np.zeros((len(target), 0))
    for anchor in (no_anchor, *anchors.T[..., None]):
        without_value = squared_error(anchor)
        is_unexplained = without_value > 1e-9 * np.square(target).sum()
        if is_unexplained and squared_error(anchor, values, values * anchor) < DETERMINED * without_value:
            return True
    return False


def _separates(target: Array, flags: Array, anchors: Array) -> bool:
    """Whether a level holds just the rows on one side of a threshold for the outcome or for its change."""
    with np.errstate(all="ignore"):
        differences = target[:, None] - anchors
        ratios = np.nan_to_num(target[:, None] / anchors)
    scores = np.column_stack([target, differences, ratios])
    is_reference = ~flags.any(axis=1)
    for level in np.column_stack([flags == 1, is_reference]).T:
        if min(level.sum(), (~level).sum()) < MIN_GROUP:
            continue
        # A level that is a threshold for an anchor alone could be known before the outcome.
        if _lie_apart(scores, level) and not (anchors.size and _lie_apart(anchors, level)):
            return True
    return False


def _lie_apart(values: Array, group: Array) -> bool:
    """Whether the group's range hardly overlaps the other rows' in some column. A true cause leaves more."""
    low, high = np.quantile(values[group], RANGE_QUANTILES, axis=0)
    other_low, other_high = np.quantile(values[~group], RANGE_QUANTILES, axis=0)
    overlap = np.minimum(high - other_low, other_high - low)
    bottom, top = np.quantile(values, (0.05, 0.95), axis=0)
    return bool((overlap < MAX_OVERLAP * (top - bottom)).any())


def _endings(data: Trajectories) -> Iterator[str]:
    """Warnings for binary covariates that are 1 only where a patient's rows end without the event."""
    layout = data.layout
    timeline = data.timeline
    if layout.outcome_kind != "event":
        return
    ends = timeline.is_last & (data.values[layout.outcome.name] != 1)
    for column in layout.covariates:
        marked = data.values[column.name] == 1
        if (
            column.kind == "binary"
            and marked.sum() >= MIN_EVENTS
            and ends[marked].all()
            and np.ptp(timeline.steps[marked])
        ):
            name = quoted(column.name)
            yield (
                f"{name} is 1 only where a patient's rows end without the event, so the risks are for a "
                f"world without it. If it is a competing event, --competing {name} gives the risks as they "
                f"occur. If it marks dropout, give --ignore {name}."
            )


def cluster_warnings(data: Trajectories, name: str) -> Iterator[str]:
    """Warnings for a cluster that may confound, since the cluster is not adjusted for unless it is an input.

    It may if a treatment varies between the patients of most clusters, and its rate differs between clusters.
    """
    timeline = data.timeline
    clusters = data.clusters
    if clusters is None or name in (column.name for column in data.layout.static):
        return
    for column in data.layout.treatments:
        values = data.values[column.name]
        means = pd.Series(values).groupby(timeline.patients).mean()
        groups = [group for _, group in means.dropna().groupby(pd.Series(clusters))]
        mixed = np.mean([np.ptp(group) > 0 for group in groups]) > 0.5
        if mixed and f_oneway(*groups).pvalue < SIGNIFICANCE:
            yield (
                f"{quoted(column.name)} is given at different rates in different clusters, and "
                f"{quoted(name)} is not adjusted for. If the clusters' outcomes differ too, add "
                f"--categorical {quoted(name)}."
            )
