"""Whether an outcome follows each step, is measured once at the end, or is an event."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.errors import InputError, unknown
from ..core.panel import OUTCOME_KINDS, Array, OutcomeKind
from .columns import differs_within
from .table import Table, quoted
from .timeline import Timeline

MIN_EVENTS = 5  # fewer could look like events by chance
EXCEPTIONS = 0.1  # a pattern that a smaller share of the patients break may be meant all the same
MEANINGS = {
    "each": "measured after each step",
    "final": "measured once, after the patient's last step",
    "event": "an event that ends the patient's time at risk",
}


class Outcome(NamedTuple):
    kind: OutcomeKind
    values: Array  # in the timeline's order. A final outcome is on the last row, and an event on its own row.
    copied: bool = False  # whether the table has the event on every row of a patient who had it


def read_outcome(table: Table, name: str, values: Array, line: Timeline, asked: str | None) -> Outcome:
    if asked is not None and asked not in OUTCOME_KINDS:
        raise unknown("kind of outcome", asked, OUTCOME_KINDS)
    kind = asked or _detect(table, name, values, line)
    varies = differs_within(values, line.patients)
    if kind == "each":
        return Outcome("each", values)
    if kind == "event":
        copied = not varies.any() and bool((np.bincount(line.patients, values == 1) > 1).any())
        if copied:
            table.note(f"{quoted(name)} never changes within a patient, so an event is put on the last row.")
        return Outcome("event", event_values(table, name, values, line, copied), copied)
    # A value that is the same on all of a patient's rows may stand on any of them.
    constant = np.bincount(line.patients, varies)[line.patients] == 0
    first = pd.Series(values).groupby(line.patients).transform("first").to_numpy()
    if varies.any():
        table.note(
            f"{quoted(name)} changes within patients. As a final outcome, only the last row's is used."
        )
    return Outcome("final", np.where(line.is_last, np.where(constant, first, values), np.nan))


def event_values(table: Table, name: str, values: Array, line: Timeline, copied: bool) -> Array:
    """1 on the row of a patient's event and on all after it, 0 before, and NaN where that is unknown."""
    if (other := ~np.isin(values, (0, 1)) & ~np.isnan(values)).any():
        cause = "is no event. Write 1 at the step of the event, and 0 at every step without it."
        raise table.refuse(name, line.order[other.argmax()], cause)
    if copied:
        values = np.where(line.is_last, pd.Series(values).groupby(line.patients).transform("max"), 0.0)
    next_known = pd.Series(values).groupby(line.patients).bfill().to_numpy()
    happened = pd.Series(values == 1).groupby(line.patients).cummax().to_numpy()
    # A blank is a 0 if the patient is later known to be free of the event.
    free = next_known == 0
    if (hidden := np.isnan(values) & ~happened & (next_known == 1)).any():
        table.note(
            f"{quoted(name)} is blank on {hidden.sum():,} rows just before an event. They are taken as 0."
        )
    return np.where(happened, 1.0, np.where(free | hidden, 0.0, np.nan))


def at_risk(values: Array, line: Timeline) -> Array:
    """[rows]: true up to and including the row of the event."""
    return (line.steps == 0) | (np.roll(values, 1) != 1)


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
            "--outcome-kind final."
        )
    return "each"
