"""Reading and checking a table for `fit`. Nothing here imports torch, so a bad table is refused at once."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from tabulate import tabulate

from ....datasets.core.errors import InputError
from ....datasets.core.panel import Array
from ....datasets.core.simulation import HELD_OUT_SHARE
from ....datasets.tables.reading import Source, read_table
from ....datasets.tables.table import ReadOptions, folded, quoted
from ..arguments import Say, listed_names
from ..table.layout import Layout, Named
from ..table.learning import learn_layout
from ..table.outcomes import MEANINGS
from ..table.sampling import read_clusters, read_weights
from ..table.trajectories import Trajectories
from .suspects import cluster_warnings, suspect_columns

RESULT_NAMES = re.compile(r"effect|best_effect|outside_training|(blip|best)_\d+_.+")


def read_trajectories(
    source: Source, named: Named, options: ReadOptions | None, cut: int | None, say: Say
) -> tuple[Trajectories, list[str]]:
    """With the warnings about the table itself."""
    table = read_table(source, [*named.required, *listed_names(named.id)], options)
    # A name that has a comma in it is still one column.
    if folded(named.id) not in map(folded, table.columns) and (ids := listed_names(named.id)):
        named = replace(named, id=ids[0], more_ids=ids[1:])
    layout, line, values = learn_layout(table, named, cut)
    weights = read_weights(table, named.weights, line) if named.weights else None
    data = Trajectories(
        layout, line, values, weights, read_clusters(table, named.cluster, line) if named.cluster else None
    )
    for name in (*layout.ids, layout.time):
        if RESULT_NAMES.fullmatch(name):
            raise InputError(f"Predictions have a column {quoted(name)} of their own. Rename the table's.")
    say(
        tabulate(_columns(data, named), ("column", "taken for", "holds", "missing"), disable_numparse=True)
        + "\n"
    )
    found = "is" if named.outcome_kind else "is taken to be"
    say(f"The outcome {found} {MEANINGS[layout.outcome_kind]} (--outcome-kind {layout.outcome_kind}).")
    if layout.clock:
        more = len(layout.clock.names(layout.time)) - 1
        terms = f" and {more} further term{'s' * (more > 1)}" * bool(more)
        say(f"The estimates adjust for {quoted(layout.time)}, by a trend{terms}.")
    elif named.adjusts_time:
        say(
            "All patients start together, and neither a treatment nor the outcome depends on "
            f"{quoted(layout.time)}."
        )
    for note in table.notes:
        say(f"Note: {note}")
    cluster = table.find(named.cluster, "the cluster") if named.cluster else ""
    return data, [*table.warnings, *suspect_columns(data), *cluster_warnings(data, cluster)]


def _columns(data: Trajectories, named: Named) -> list[tuple[Any, ...]]:
    layout, lengths = data.layout, data.timeline.lengths
    rows: list[tuple[Any, ...]] = [
        (", ".join(layout.ids), "id", f"{len(data):,} patients", ""),
        (
            layout.time,
            "time",
            f"steps of {layout.step or 1}; stays of {lengths.min()} to {lengths.max()}",
            "",
        ),
    ]
    if data.weights is not None:
        rows.append(
            (
                named.weights,
                "weights",
                f"{data.weights.min():.3g} to {data.weights.max():.3g} times their mean",
                "",
            )
        )
    if data.clusters is not None:
        rows.append((named.cluster, "cluster", f"{data.clusters.max() + 1:,} clusters", ""))
    for part, column in layout.parts:
        values = data.values[column.name]
        known = values[~np.isnan(values)]
        holds: str = column.kind
        if part == "outcome" and (coding := layout.coding):
            holds = f"1 for {coding.event}" + (f"; {coding.competing} competes" if coding.competing else "")
        elif column.levels:
            holds += f": {', '.join(map(quoted, column.levels[1:9])) + ', ...' * (len(column.levels) > 9)}"
            holds += f" against {quoted(column.levels[0])}"
        elif np.isin(known, (0, 1)).all():
            holds = "binary"
        elif column.kind == "continuous":
            holds += f": {known.min():.4g} to {known.max():.4g}"
        rows.append((column.name, part, holds, f"{len(values) - len(known):,}"))
    return rows


def split_patients(windows: Array, seed: int) -> tuple[Array, Array]:
    """The training and the validation patients, among those who have a window."""
    patients = np.random.default_rng(seed).permutation(np.flatnonzero(windows))
    held_out = round(HELD_OUT_SHARE * len(patients))
    return patients[held_out:], patients[:held_out]


def check_treatments(layout: Layout, by_step: Iterable[Array]) -> None:
    """Each must vary, apart from the others, in the [windows, treatments] of every step."""
    for k, given in enumerate(by_step):
        standard = (given - given.mean(axis=0)) / np.where(
            np.ptp(given, axis=0) > 0, given.std(axis=0), np.inf
        )
        products = standard.T @ standard / len(given)
        for i, name in enumerate(layout.treatment_names):
            if np.linalg.eigvalsh(products[: i + 1, : i + 1])[0] < 1e-9:
                cause = "follows from the other treatments" if products[i, i] else "never varies"
                raise InputError(
                    f"{quoted(name)} {cause} at step {k} of the training windows, so its effect "
                    "cannot be learned. Drop it, merge it with another, or choose a shorter horizon."
                )
