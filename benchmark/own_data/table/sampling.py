"""How the patients were sampled: their weights in the population, and the clusters that they came in."""

import numpy as np
import pandas as pd

from ....datasets.core.errors import InputError
from ....datasets.core.panel import Array
from ....datasets.tables.columns import differs_within
from ....datasets.tables.table import Table, quoted
from ....datasets.tables.timeline import Timeline
from ....datasets.tables.values import categories, numbers

MIN_CLUSTERS = 6


def read_weights(table: Table, name: str, timeline: Timeline) -> Array:
    """[rows], with a mean of 1. An empty cell takes the patient's previous weight, or else their next."""
    name = table.find(name, "the weights")
    weights = _filled(table, name, numbers(table, name), timeline, "weight")
    if (weights < 0).any():
        raise table.refusal(name, timeline.order[(weights < 0).argmax()], "is no weight. Give 0 or more.")
    if len(np.unique(timeline.patients[weights > 0])) < MIN_CLUSTERS:
        raise InputError(f"Column {quoted(name)} is 0 for nearly all patients. Name another as the weights.")
    weights = weights / weights.max()
    return weights / weights.mean()


def read_clusters(table: Table, name: str, timeline: Timeline) -> Array:
    """[patients]: the number of each one's cluster, counted from 0."""
    name = table.find(name, "the cluster")
    codes = categories(table, name).codes
    codes = _filled(table, name, np.where(codes < 0, np.nan, codes), timeline, "cluster")
    moved = differs_within(codes, timeline.patients)
    if moved.any():
        raise table.refusal(
            name,
            timeline.order[moved.argmax()],
            "is not the cluster of this patient's earlier rows. Give each patient one cluster. If ids start "
            "again in each cluster, name both columns in --id.",
        )
    distinct, clusters = np.unique(codes[timeline.starts], return_inverse=True)
    if len(distinct) < MIN_CLUSTERS:
        raise InputError(
            f"Column {quoted(name)} has {len(distinct)} clusters, and an interval needs {MIN_CLUSTERS}. To "
            "adjust for these few instead, leave out --cluster and name the column in --categorical."
        )
    return clusters


def _filled(table: Table, name: str, values: Array, timeline: Timeline, what: str) -> Array:
    filled = (
        pd.Series(values[timeline.order])
        .groupby(timeline.patients)
        .ffill()
        .groupby(timeline.patients)
        .bfill()
    )
    if filled.isna().any():
        raise table.refusal(
            name, timeline.order[filled.isna().argmax()], f"is no {what}. Give every patient one."
        )
    return np.asarray(filled)
