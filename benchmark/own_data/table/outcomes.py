"""Whether an outcome follows each step, is measured once at the end, or is an event."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....datasets.core.errors import InputError, unknown
from ....datasets.core.panel import OUTCOME_KINDS, Array, OutcomeKind
from ....datasets.tables.columns import differs_within
from ....datasets.tables.table import Table, folded, quoted
from ....datasets.tables.timeline import Timeline
from ....datasets.tables.values import numbers
from .codings import COMPETING, Coding

MIN_EVENTS = 5  # fewer could look like events by chance
EXCEPTIONS = 0.1  # a pattern that a smaller share of the patients break may be meant all the same
FEW_VALUES = 8
MEANINGS = {
    "each": "measured after each step",
    "final": "measured once, after the patient's last step",
    "event": "an event that ends the patient's time at risk",
}


class OutcomeColumn(NamedTuple):
    kind: OutcomeKind
    values: Array  # in the timeline's order. A final outcome is on the last row, and an event on its own row.
    copied: bool = False  # whether the table has the event on every row of a patient who had it


def read_outcome(
    table: Table,
    name: str,
    values: Array,
    line: Timeline,
    asked: str | None,
    coding: Coding | None = None,
    expects_event: bool = False,
) -> OutcomeColumn:
    """With `expects_event`, a table that leaves the kind in doubt is taken to hold an event."""
    if asked is not None and asked not in OUTCOME_KINDS:
        raise unknown("kind of outcome", asked, OUTCOME_KINDS)
    if coding and coding.competing:
        if asked not in (None, "event"):
            raise InputError(f"Only an event can have a competing one. Leave out --outcome-kind {asked}.")
        asked = "event"
    if status := _status(table, name, np.where(values == COMPETING, 1.0, values) if coding else values, line):
        if asked in (None, "event"):
            raise InputError(f"{table.name}: {status} If it is no event, give --outcome-kind each or final.")
        table.warnings.append(f"The outcome is read as numbers, but {status}")
    kind = asked or (_expected_event if expects_event else _detect)(table, name, values, line)
    varies = differs_within(values, line.patients)
    if kind == "each":
        return OutcomeColumn("each", values)
    if kind == "event":
        copied = _is_copied(values, line)
        if copied:
            table.note(f"{quoted(name)} never changes within a patient, so an event is put on the last row.")
        events = event_values(table, name, values, line, copied, coding)
        _warn_of_other_endings(table, name, events, line, coding)
        return OutcomeColumn("event", events, copied)
    # A value that is the same on all of a patient's rows may stand on any of them.
    constant = np.bincount(line.patients, varies)[line.patients] == 0
    first = pd.Series(values).groupby(line.patients).transform("first").to_numpy()
    if varies.any():
        table.note(
            f"{quoted(name)} changes within patients. As a final outcome, only the last row's is used."
        )
    return OutcomeColumn("final", np.where(line.is_last, np.where(constant, first, values), np.nan))


def event_values(
    table: Table, name: str, values: Array, line: Timeline, copied: bool, coding: Coding | None = None
) -> Array:
    """1 or COMPETING from the row of a patient's first event on, 0 before, and NaN where that is unknown."""
    if coding is None:
        _require_binary(table, name, values, line)
    if copied:
        values = _on_last_rows(values, line)
    if coding and coding.column and folded(coding.column) in map(folded, table.columns):
        other = numbers(table, column := table.find(coding.column, "the competing event"))[line.order]
        _require_binary(table, column, other, line)
        competes = (_on_last_rows(other, line) if _is_copied(other, line) else other) == 1
        values = np.where(competes & (values != 1), COMPETING, values)
    next_known = pd.Series(values).groupby(line.patients).bfill().to_numpy()
    events = pd.Series(values).where(values > 0).groupby(line.patients)
    happened = events.ffill().notna().to_numpy()
    # A blank is a 0 if the patient is later known to be free of the event.
    if (hidden := np.isnan(values) & ~happened & (next_known == 1)).any():
        table.note(
            f"{quoted(name)} is blank on {hidden.sum():,} rows just before an event. They are taken as 0."
        )
    return np.where(happened, events.transform("first"), np.where(np.isnan(next_known), np.nan, 0.0))


def at_risk(values: Array, line: Timeline) -> Array:
    """[rows]: true up to and including the row of the event, or of a competing one."""
    return (line.steps == 0) | ~(np.roll(values, 1) > 0)


def _require_binary(table: Table, name: str, values: Array, line: Timeline) -> None:
    if (other := ~np.isin(values, (0, 1)) & ~np.isnan(values)).any():
        cause = (
            "is no event. Write 1 at the step of the event and 0 elsewhere, or name its value with --event."
        )
        raise table.refuse(name, line.order[other.argmax()], cause)


def _is_copied(values: Array, line: Timeline) -> bool:
    repeated = (np.bincount(line.patients, values > 0) > 1).any()
    return bool(repeated and not differs_within(values, line.patients).any())


def _on_last_rows(values: Array, line: Timeline) -> Array:
    return np.where(line.is_last, pd.Series(values).groupby(line.patients).transform("max"), 0.0)


def _status(table: Table, name: str, values: Array, line: Timeline) -> str:
    """What to say of an outcome with few values whose rows end when it changes, unless from 0 to 1."""
    rows = np.flatnonzero(~np.isnan(values))
    last = np.diff(line.patients[rows], append=-1) != 0
    levels, counts = np.unique(values[rows[~last]], return_counts=True)
    if not len(levels) or len(distinct := np.unique(values[rows])) > FEW_VALUES:
        return ""
    resting = levels[counts.argmax()]
    changed = values[rows] != resting
    ends, exceptions = rows[changed & last], len(np.unique(line.patients[rows[changed & ~last]]))
    if len(ends) < MIN_EVENTS or exceptions >= EXCEPTIONS * len(ends):
        return ""
    if (resting == 0 and set(distinct) == {0, 1}) or line.steps[ends].min() == line.steps[rows].max():
        return ""
    examples = [rows[changed.argmin()], *ends[np.unique(values[ends], return_index=True)[1]]]
    before, *after = (quoted(table.shown(name, line.order[row])) for row in examples)
    flags = f"--event {after[0]}" + (
        f", and any competing one with --competing {after[1]}" if after[1:] else ""
    )
    return (
        f"{quoted(name)} is {before} until a patient's rows end with {' or '.join(after)}, as an event would "
        f"be. Name the event, as in {flags}."
    )


def _warn_of_other_endings(
    table: Table, name: str, events: Array, line: Timeline, coding: Coding | None
) -> None:
    """Of a value that was not named, and that only ever ends a stay early."""
    if coding is None:
        return
    rows = np.flatnonzero(events == 0)
    codes = table.columns[name].take(line.order[rows]).dictionary_encode(null_encoding="encode").indices
    for own in pd.Series(rows).groupby(codes.to_numpy()).agg(list):
        if len(own) >= MIN_EVENTS and line.is_last[own].all() and line.steps[own].min() < line.steps.max():
            value = quoted(table.shown(name, line.order[own[0]]))
            table.warnings.append(
                f"{len(own):,} patients' rows end where {quoted(name)} is {value}, which counts as no event "
                f"and then as dropout. If it is a competing event, give --competing {value}."
            )


def _expected_event(table: Table, name: str, values: Array, line: Timeline) -> OutcomeKind:
    """Unless it is clearly something else: it often returns to 0, or it is one value after equal stays."""
    if not np.isin(values[~np.isnan(values)], (0, 1)).all():
        return _detect(table, name, values, line)
    with suppress(InputError):
        returns = ((np.diff(pd.Series(values).groupby(line.patients).ffill()) < 0) & ~line.is_last[:-1]).any()
        if (kind := _detect(table, name, values, line)) == "final" or returns:
            return kind
    return "event"


def _detect(table: Table, name: str, values: Array, line: Timeline) -> OutcomeKind:
    known = ~np.isnan(values)
    patients, given = line.patients[known], values[known]
    if line.lengths.max() == 1:
        return "each"

    def doubt(observation: str, *kinds: str) -> InputError:
        choices = ", or ".join(f"--outcome-kind {kind} if it is {MEANINGS[kind]}" for kind in kinds)
        return InputError(f"{table.name}, column {quoted(name)}, {observation}. Give {choices}.")

    changes = np.where(np.diff(patients) == 0, np.diff(given), 0.0)
    binary = bool(np.isin(given, (0, 1)).all())
    if not changes.any():
        if binary and np.ptp(line.lengths[patients]):
            raise doubt("has one 0 or 1 for each patient, and their stays differ in length", "event", "final")
        if len(patients) == len(np.unique(patients)) and not line.is_last[known].all():
            raise doubt(
                "has one value for each patient, which is not always on the last row", "final", "each"
            )
        if len(np.unique(given)) == 3 and np.ptp(line.lengths[patients]):
            table.warnings.append(
                f"{quoted(name)} has one of three values for each patient, and is read as a number. If it "
                "says how the stay ended, name the event with --event, and a competing one with "
                "--competing."
            )
        return "final"
    if binary:
        events, relapses = len(np.unique(patients[given == 1])), len(np.unique(patients[1:][changes < 0]))
        if not relapses and events >= MIN_EVENTS:
            return "event"
        if relapses < EXCEPTIONS * events:
            raise doubt(f"returns from 1 to 0 in only {relapses} of {events} patients", "event", "each")
        return "each"
    levels, counts = np.unique(given, return_counts=True)
    unusual = np.unique(patients[given != levels[counts.argmax()]])
    repeated = (np.bincount(patients)[unusual] > 1).sum()
    if (changing := len(np.unique(patients[1:][changes != 0]))) < EXCEPTIONS * repeated:
        raise doubt(f"changes within only {changing} of {repeated} patients", "final", "each")
    if len(np.unique(values[known & ~line.is_last])) == 1:
        table.note(
            f"{quoted(name)} has one value on all rows but the last. If it is measured only at the end, give "
            "--outcome-kind final. If it is an event, name its value with --event."
        )
    return "each"
