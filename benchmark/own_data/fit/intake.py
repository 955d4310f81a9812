"""Reading and checking a table for `fit`. Nothing here imports torch, so a bad table is refused at once."""

from dataclasses import replace
from typing import NamedTuple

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
from ..table.layout import Layout, Named
from ..table.learning import learn_layout
from ..table.listing import first_few
from ..table.outcomes import MEANINGS
from ..table.sampling import read_clusters, read_weights
from ..table.trajectories import Trajectories

MAX_INPUTS = 5000
MAX_TREATMENTS = 50  # a category counts once for each level but the reference
MAX_LEVELS_SHOWN = 8  # besides the reference level
MAX_ROWS_SHOWN = 6  # With more covariates and static columns, the terminal only names them.
MAX_NAMES_SHOWN = 20


class Intake(NamedTuple):
    data: Trajectories
    columns: list[tuple[str, str]]  # each one's name, and what it was taken for
    warnings: list[str]  # They are not yet said.


def read_trajectories(
    source: Source, named: Named, options: ReadOptions | None, max_steps: int | None, say: Say
) -> Intake:
    """Read the table and say how it was understood."""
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

    say(_columns_text(data, named))
    verb = "is" if named.outcome_kind else "is taken to be"
    say(f"The outcome {verb} {MEANINGS[layout.outcome_kind]} (--outcome-kind {layout.outcome_kind}).")
    if layout.clock:
        say(f"The estimates adjust for {quoted(layout.time)}, by {_clock_text(layout.clock)}.")
    for note in table.notes:
        say(f"Note: {note}")
    return Intake(data, _parts_in_words(table, layout, named), table.warnings)


def _columns_text(data: Trajectories, named: Named) -> str:
    layout = data.layout
    rows = _column_rows(data, named)
    lists = []
    if (count := len(layout.covariates) + len(layout.static)) > MAX_ROWS_SHOWN:
        rows = rows[:-count]
        for part, columns in (("Covariates", layout.covariates), ("Static", layout.static)):
            if columns:
                lists.append(f"{part}: {first_few([column.name for column in columns], MAX_NAMES_SHOWN)}")
    headers = ("column", "taken for", "holds", "missing")
    return "\n".join([tabulate(rows, headers, tablefmt="plain", disable_numparse=True), *lists])


def _parts_in_words(table: Table, layout: Layout, named: Named) -> list[tuple[str, str]]:
    """For the page, so without any range or count, which might be one patient's."""
    time = f"time, adjusted for by {_clock_text(layout.clock)}" if layout.clock else "time"
    rows = [*((name, "id") for name in layout.ids), (layout.time, time)]
    for name, part in (
        (layout.stop, "end of each row"),
        (named.weights, "weights"),
        (named.cluster, "cluster"),
    ):
        if name:
            rows.append((name, part))
    for part, column in layout.parts:
        kind = _levels_text(column) if column.levels else column.kind
        if part == "outcome":
            kind = MEANINGS[layout.outcome_kind]
        rows.append((column.name, f"{part}, {kind}"))
    used = {folded(name) for name in (*layout.names, *(name for name, _ in rows))}
    return rows + [(name, "not adjusted for") for name in table.columns if folded(name) not in used]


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


def _column_rows(data: Trajectories, named: Named) -> list[tuple[str | None, ...]]:
    """For each column: its name, its part, what it holds, and how many of its values are missing."""
    layout = data.layout
    lengths = data.timeline.lengths
    stays = f"steps of {layout.step or 1}; stays of {lengths.min()} to {lengths.max()}"
    rows: list[tuple[str | None, ...]] = [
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


def _levels_text(column: Column) -> str:
    reference, *others = map(quoted, column.levels)
    return f"{column.kind}: {first_few(others, MAX_LEVELS_SHOWN)} against {reference}"


def _values_text(column: Column, known: Array) -> str:
    if column.levels:
        return _levels_text(column)
    if np.isin(known, (0, 1)).all():
        return "binary"
    if column.kind == "continuous":
        return f"continuous: {known.min():.4g} to {known.max():.4g}"
    return column.kind
