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

ROWS, MIN_ROWS, MAX_ANCHORS = 3000, 60, 12
LEFT = 0.02  # of the outcome's variance that the rest leaves. With less, a covariate all but determines it
ENDS, OVERLAP, MIN_GROUP = (0.002, 0.998), 0.03, 15  # of a flag's groups; the share allows for rounding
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
    """The *anchors* are what a change may be measured from: earlier outcomes, and numbers like them."""
    layout, line, outcome = data.layout, data.timeline, data.values[data.layout.outcome.name]
    by_patient = pd.Series(outcome).groupby(line.patients)
    previous = by_patient.ffill().groupby(line.patients).shift().to_numpy()
    follows = layout.outcome_kind == "each" and (~np.isnan(previous + outcome)).sum() >= MIN_ROWS
    known = ~np.isnan(outcome + previous if follows else outcome)
    rows = np.random.default_rng(0).permutation(np.flatnonzero(known))[:ROWS]
    if len(rows) < MIN_ROWS:
        return

    def inputs(column: Column) -> Array:
        return column.encode(np.nan_to_num(data.values[column.name][rows], nan=column.fill))

    # Whatever is known at the end may have been copied to every row of a patient.
    candidates = [*layout.covariates, *(layout.static if layout.outcome_kind == "final" else ())]
    earlier = [previous[rows, None], by_patient.transform("first").to_numpy()[rows, None]] if follows else []
    target = outcome[rows] == 1 if layout.outcome_kind == "event" else outcome[rows]
    given = np.hstack([np.ones((len(rows), 1)), *earlier, *map(inputs, layout.treatments)])
    numbers = [column for column in (*layout.static, *layout.covariates) if column.kind == "continuous"]
    with np.errstate(all="ignore"):
        numbers.sort(key=lambda column: -np.nan_to_num(abs(np.corrcoef(inputs(column)[:, 0], target)[0, 1])))
    nearest = {column.name: inputs(column) for column in numbers[:MAX_ANCHORS]}
    for column in candidates:
        own = ~np.isnan(data.values[column.name][rows])
        anchors = [values for name, values in nearest.items() if name != column.name]
        anchors, values = np.hstack([given[:, 1 : 1 + len(earlier)], *anchors])[own], inputs(column)[own]
        if own.sum() >= max(MIN_ROWS, 4 * (given.shape[1] + 2 * anchors.shape[1] + values.shape[1])) and (
            _determines(1.0 * target[own], values, given[own], anchors)
            if column.kind == "continuous"
            else _separates(1.0 * target[own], values, anchors)
        ):
            yield column.name


def _determines(target: Array, values: Array, given: Array, anchors: Array) -> bool:
    """Whether the outcome is a curve of the value, or a sum or a product of it and one anchor."""

    def left(target: Array, *parts: Array) -> float:
        rows = np.column_stack([given, *parts])
        rows = rows / np.maximum(np.abs(rows).max(axis=0), 1e-300)
        products = rows.T @ rows
        return float(np.square(target - rows @ np.linalg.lstsq(products, rows.T @ target)[0]).sum())

    if (
        np.ptp(values)
        and np.ptp(target)
        and np.corrcoef(rankdata(target), rankdata(values))[0, 1] ** 2 > 0.9999
    ):
        return True
    for anchor in (given[:, :0], *anchors.T[..., None]):
        without = left(target, anchor)
        if (
            without > 1e-9 * np.square(target).sum()
            and left(target, anchor, values, values * anchor) < LEFT * without
        ):
            return True
    return False


def _separates(target: Array, flags: Array, anchors: Array) -> bool:
    """Whether a level holds just the rows on one side of a threshold for the outcome or for its change."""
    with np.errstate(all="ignore"):
        scores = np.column_stack(
            [target, target[:, None] - anchors, np.nan_to_num(target[:, None] / anchors)]
        )

    def parts(values: Array, flag: Array) -> bool:
        """The two groups' ranges hardly overlap in some column. A strong cause leaves some overlap."""
        (low, high), (other_low, other_high) = (
            np.quantile(values[own], ENDS, axis=0) for own in (flag, ~flag)
        )
        spread = np.subtract(*np.quantile(values, (0.95, 0.05), axis=0))
        return bool((np.minimum(high - other_low, other_high - low) < OVERLAP * spread).any())

    levels = np.column_stack([flags == 1, ~flags.any(axis=1)]).T
    large = (flag for flag in levels if min(flag.sum(), (~flag).sum()) >= MIN_GROUP)
    return any(parts(scores, flag) and not (anchors.size and parts(anchors, flag)) for flag in large)


def _endings(data: Trajectories) -> Iterator[str]:
    """Binary covariates that are 1 only where a patient's rows end without the event."""
    layout, line = data.layout, data.timeline
    if layout.outcome_kind != "event":
        return
    ends = line.is_last & (data.values[layout.outcome.name] != 1)
    for column in layout.covariates:
        marked = data.values[column.name] == 1
        if (
            column.kind == "binary"
            and marked.sum() >= MIN_EVENTS
            and ends[marked].all()
            and np.ptp(line.steps[marked])
        ):
            name = quoted(column.name)
            yield (
                f"{name} is 1 only where a patient's rows end without the event, so the risks are for a "
                f"world without it. If it is a competing event, --competing {name} gives the risks as they "
                f"occur. If it marks dropout, give --ignore {name}."
            )


def cluster_warnings(data: Trajectories, name: str) -> Iterator[str]:
    """A cluster is no input. It confounds if its patients' treatments differ, at a rate of its own."""
    line, clusters = data.timeline, data.clusters
    if clusters is None or name in (column.name for column in data.layout.static):
        return
    for column in data.layout.treatments:
        values = data.values[column.name]
        means = pd.Series(values).groupby(line.patients).mean()
        groups = [group for _, group in means.dropna().groupby(pd.Series(clusters))]
        mixed = np.mean([np.ptp(group) > 0 for group in groups]) > 0.5
        if mixed and f_oneway(*groups).pvalue < SIGNIFICANCE:
            yield (
                f"{quoted(column.name)} is given at different rates in different clusters, and "
                f"{quoted(name)} is not adjusted for. If the clusters' outcomes differ too, add "
                f"--categorical {quoted(name)}."
            )
