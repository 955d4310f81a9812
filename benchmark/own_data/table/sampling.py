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


def read_weights(table: Table, name: str, line: Timeline) -> Array:
    """[rows], with a mean of 1. An empty cell takes the weight of the patient's nearest row."""
    weights = _filled(table, name := table.find(name, "the weights"), numbers(table, name), line, "weight")
    if (weights < 0).any():
        raise table.refuse(name, line.order[(weights < 0).argmax()], "is no weight. Give 0 or more.")
    if len(np.unique(line.patients[weights > 0])) < MIN_CLUSTERS:
        raise InputError(f"Column {quoted(name)} is 0 for nearly all patients. Name another as the weights.")
    weights = weights / weights.max()
    return weights / weights.mean()


def read_clusters(table: Table, name: str, line: Timeline) -> Array:
    """[patients], counted from 0."""
    codes = categories(table, name := table.find(name, "the cluster")).codes
    codes = _filled(table, name, np.where(codes < 0, np.nan, codes), line, "cluster")
    if (moved := differs_within(codes, line.patients)).any():
        raise table.refuse(
            name,
            line.order[moved.argmax()],
            "is not the cluster of this patient's earlier rows. Give each patient one cluster. If ids start "
            "again in each cluster, name both columns in --id.",
        )
    distinct, clusters = np.unique(codes[line.starts], return_inverse=True)
    if len(distinct) < MIN_CLUSTERS:
        raise InputError(
            f"Column {quoted(name)} has {len(distinct)} clusters, and an interval needs {MIN_CLUSTERS}. To "
            "adjust for these few instead, leave out --cluster and name the column in --categorical."
        )
    return clusters


def _filled(table: Table, name: str, values: Array, line: Timeline, what: str) -> Array:
    filled = pd.Series(values[line.order]).groupby(line.patients).ffill().groupby(line.patients).bfill()
    if filled.isna().any():
        raise table.refuse(name, line.order[filled.isna().argmax()], f"is no {what}. Give every patient one.")
    return np.asarray(filled)
