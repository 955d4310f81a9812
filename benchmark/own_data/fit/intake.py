"""Reading and checking a table for `fit`. Nothing here imports torch, so a bad table is refused at once."""

from dataclasses import replace
from typing import Any

import numpy as np
from tabulate import tabulate

from ....datasets.core.errors import InputError
from ....datasets.core.panel import Array
from ....datasets.tables.columns import Column
from ....datasets.tables.reading import Source, read_table
from ....datasets.tables.table import ReadOptions, Table, folded, quoted
from ..arguments import Say, listed_names
from ..output import RESULT_NAMES
from ..screen.screening import screened
from ..table.clock import Clock
from ..table.layout import Named
from ..table.learning import learn_layout
from ..table.listing import first_few
from ..table.outcomes import MEANINGS
from ..table.sampling import read_clusters, read_weights
from ..table.trajectories import Trajectories

MAX_INPUTS = 5000
MAX_TREATMENTS = 50  # a category counts once for each level but the reference
MAX_LEVELS_SHOWN = 8  # besides the reference level


def read_trajectories(
    source: Source, named: Named, options: ReadOptions | None, max_steps: int | None, say: Say
) -> tuple[Trajectories, list[str]]:
    """Read the table and say how it was understood. The warnings about it are returned, and not yet said."""
    ids = listed_names(named.id)
    table = read_table(source, [*named.required, *ids], options)
    # A name that has a comma in it is still one column.
    if ids and folded(named.id) not in map(folded, table.columns):
        named = replace(named, id=ids[0], more_ids=ids[1:])
    layout, timeline, values = learn_layout(table, named, max_steps)
    weights = read_weights(table, named.weights, timeline) if named.weights else None
    clusters = read_clusters(table, named.cluster, timeline) if named.cluster else None
    for name in (*layout.ids, layout.time):
        if RESULT_NAMES.fullmatch(name):
            raise InputError(f"Predictions have a column {quoted(name)} of their own. Rename the table's.")
    _require_at_most(table, "treatments", len(layout.treatment_names), MAX_TREATMENTS)
    data = screened(table, named, Trajectories(layout, timeline, values, weights, clusters))
    layout = data.layout
    _require_at_most(table, "inputs", layout.width, MAX_INPUTS)

    headers = ("column", "taken for", "holds", "missing")
    say(tabulate(_column_rows(data, named), headers, disable_numparse=True) + "\n")
    verb = "is" if named.outcome_kind else "is taken to be"
    say(f"The outcome {verb} {MEANINGS[layout.outcome_kind]} (--outcome-kind {layout.outcome_kind}).")
    if layout.clock:
        say(f"The estimates adjust for {quoted(layout.time)}, by {_clock_text(layout.clock)}.")
    elif named.adjusts_time:
        say(
            "All patients start together, and neither a treatment nor the outcome depends on "
            f"{quoted(layout.time)}."
        )
    for note in table.notes:
        say(f"Note: {note}")
    return data, table.warnings


def _require_at_most(table: Table, what: str, count: int, limit: int) -> None:
    if count > limit:
        raise InputError(
            f"{table.name} gives {count:,} {what}, counting each level of a category, and the limit is "
            f"{limit:,}. Choose fewer columns, or merge rare levels."
        )


def _clock_text(clock: Clock) -> str:
    parts = ["a trend"]
    if further := len(clock.bends) + len(clock.spans):
        parts.append(f"{further} further {'term' if further == 1 else 'terms'}")
    parts += [f"the {cycle}" for cycle in clock.cycles]
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last


def _column_rows(data: Trajectories, named: Named) -> list[tuple[Any, ...]]:
    """For each column: its name, its part, what it holds, and how many of its values are missing."""
    layout = data.layout
    lengths = data.timeline.lengths
    stays = f"steps of {layout.step or 1}; stays of {lengths.min()} to {lengths.max()}"
    rows: list[tuple[Any, ...]] = [
        (", ".join(layout.ids), "id", f"{len(data):,} patients", ""),
        (layout.time, "time", stays, ""),
    ]
    if data.weights is not None:
        spread = f"{data.weights.min():.3g} to {data.weights.max():.3g} times their mean"
        rows.append((named.weights, "weights", spread, ""))
    if data.clusters is not None:
        rows.append((named.cluster, "cluster", f"{data.clusters.max() + 1:,} clusters", ""))
    for part, column in layout.parts:
        values = data.values[column.name]
        known = values[~np.isnan(values)]
        if part == "outcome" and layout.coding:
            holds = f"1 for {layout.coding.event}"
            if layout.coding.competing:
                holds += f"; {layout.coding.competing} competes"
        else:
            holds = _values_text(column, known)
        rows.append((column.name, part, holds, f"{len(values) - len(known):,}"))
    return rows


def _values_text(column: Column, known: Array) -> str:
    if column.levels:
        reference, *others = map(quoted, column.levels)
        return f"{column.kind}: {first_few(others, MAX_LEVELS_SHOWN)} against {reference}"
    if np.isin(known, (0, 1)).all():
        return "binary"
    if column.kind == "continuous":
        return f"continuous: {known.min():.4g} to {known.max():.4g}"
    return column.kind
