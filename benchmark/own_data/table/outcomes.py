"""Whether an outcome follows each step, is measured once at the end, or is an event."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ....datasets.core.endings import COMPETING
from ....datasets.core.errors import InputError, unknown
from ....datasets.core.panel import OUTCOME_KINDS, Array, OutcomeKind
from ....datasets.tables.columns import differs_within
from ....datasets.tables.table import Table, folded, quoted
from ....datasets.tables.timeline import Timeline
from ....datasets.tables.values import numbers
from .codings import Coding

MIN_EVENTS = 5  # fewer could look like events by chance
EXCEPTIONS = 0.1  # If a smaller share of the patients break a pattern, they may be errors in the table.
FEW_VALUES = 8
COMMON_END = 0.9  # A step is the study's end if it has at least this share of the final outcomes.
MAX_ENDINGS = 5  # An outcome with no more values may code the ways in which a stay can end.
MEANINGS = {
    "each": "measured after each step",
    "final": "measured once, after the patient's last step",
    "event": "an event that ends the patient's time at risk",
}


class OutcomeColumn(NamedTuple):
    kind: OutcomeKind
    values: Array  # in the timeline's order. A final outcome is on the last row, and an event on its own row.
    copied: bool = False  # whether the table has the event on every row of a patient who had it
    ends_stay: bool = False  # as `Layout.outcome_ends_stay`
    counts_events: bool = False  # as `Layout.counts_events`


def read_outcome(
    table: Table,
    name: str,
    values: Array,
    timeline: Timeline,
    *,
    asked: str | None,
    coding: Coding | None,
    names_event: bool,
    has_stops: bool,
) -> OutcomeColumn:
    """`names_event` says that the user named the event's value, which wins over any guess."""
    if asked is not None and asked not in OUTCOME_KINDS:
        raise unknown("kind of outcome", asked, OUTCOME_KINDS)
    if coding and coding.competing:
        if asked not in (None, "event"):
            raise InputError(f"Only an event can have a competing one. Leave out --outcome-kind {asked}.")
        asked = "event"
    either_event = np.where(values == COMPETING, 1.0, values) if coding else values
    recurs = has_stops and _recurs(either_event, timeline)
    if recurs and not names_event and asked is None:
        raise InputError(
            f"{table.name}, column {quoted(name)}, is 1 at the stop of several of a patient's rows. For the "
            "risk of a first such event, give --event 1. For their expected number in the window's last "
            "step, give --outcome-kind each. If 0 is the event, as in a column of being alive, give --event "
            "0."
        )
    if (
        not names_event
        and not recurs
        and (advice := _unnamed_event_advice(table, name, either_event, timeline))
    ):
        if asked in (None, "event"):
            raise InputError(f"{table.name}: {advice} If it is no event, give --outcome-kind each or final.")
        table.warnings.append(f"The outcome is read as numbers, but {advice}")
    if asked:
        kind = asked
    elif names_event or has_stops:
        kind = _expected_event(table, name, values, timeline)
    else:
        kind = _detect(table, name, values, timeline)

    if kind == "each":
        return OutcomeColumn("each", values, counts_events=has_stops and _is_binary(values))
    if kind == "final":
        return OutcomeColumn("final", _final_values(table, name, values, timeline))
    copied = _is_copied(values, timeline)
    if copied:
        table.note(f"{quoted(name)} never changes within a patient, so an event is put on the last row.")
    events = event_values(table, name, values, timeline, copied=copied, coding=coding)
    _warn_of_other_endings(table, name, events, timeline, coding)
    return OutcomeColumn("event", events, copied)


def _is_binary(values: Array) -> bool:
    return bool(np.isin(values[~np.isnan(values)], (0, 1)).all())


def _recurs(values: Array, timeline: Timeline) -> bool:
    """Whether an outcome of 0 and 1 returns to 0 in some patient's rows."""
    filled = pd.Series(values).groupby(timeline.patients).ffill()
    return _is_binary(values) and bool(((np.diff(filled) < 0) & ~timeline.is_last[:-1]).any())


def stays_end_apart(final_values: Array, timeline: Timeline) -> bool:
    """Whether the final outcomes come at many steps, and not at one end of the study."""
    by_step = np.bincount(timeline.steps[~np.isnan(final_values)], minlength=1)
    return bool(by_step.max() < COMMON_END * by_step.sum())


def _final_values(table: Table, name: str, values: Array, timeline: Timeline) -> Array:
    """Each patient's outcome on their last row, and NaN on the others."""
    varies = differs_within(values, timeline.patients)
    if varies.any():
        table.note(
            f"{quoted(name)} changes within patients. As a final outcome, only the last row's is used."
        )
    # A value that is the same wherever a patient has it may stand on any of their rows.
    constant = np.bincount(timeline.patients, varies)[timeline.patients] == 0
    first = pd.Series(values).groupby(timeline.patients).transform("first").to_numpy()
    return np.where(timeline.is_last, np.where(constant, first, values), np.nan)


def event_values(
    table: Table, name: str, values: Array, timeline: Timeline, *, copied: bool, coding: Coding | None
) -> Array:
    """1 or COMPETING from the row of a patient's first event on, 0 before, and NaN where that is unknown."""
    if coding is None:
        _require_binary(table, name, values, timeline)
    if copied:
        values = _on_last_rows(values, timeline)
    if coding and coding.column and folded(coding.column) in map(folded, table.columns):
        column = table.find(coding.column, "the competing event")
        competing = numbers(table, column)[timeline.order]
        _require_binary(table, column, competing, timeline)
        if _is_copied(competing, timeline):
            competing = _on_last_rows(competing, timeline)
        values = np.where((competing == 1) & (values != 1), COMPETING, values)
    next_known = pd.Series(values).groupby(timeline.patients).bfill().to_numpy()
    events = pd.Series(values).where(values > 0).groupby(timeline.patients)
    happened = events.ffill().notna().to_numpy()
    # A blank before the event is a 0 if the patient has any later value.
    before_event = np.where(np.isnan(next_known), np.nan, 0.0)
    doubtful = np.isnan(values) & ~happened & (next_known == 1)
    if doubtful.any():
        table.note(
            f"{quoted(name)} is blank on {doubtful.sum():,} rows just before an event. They are taken as 0."
        )
    return np.where(happened, events.transform("first"), before_event)


def at_risk(values: Array, timeline: Timeline) -> Array:
    """[rows]: true up to and including the row of the event, or of a competing one."""
    return (timeline.steps == 0) | ~(np.roll(values, 1) > 0)


def _require_binary(table: Table, name: str, values: Array, timeline: Timeline) -> None:
    other = ~np.isin(values, (0, 1)) & ~np.isnan(values)
    if other.any():
        cause = (
            "is no event. Write 1 at the step of the event and 0 elsewhere, or name its value with --event."
        )
        raise table.refusal(name, timeline.order[other.argmax()], cause)


def _is_copied(values: Array, timeline: Timeline) -> bool:
    """Whether a patient who had the event has it on every row, and not only on the row where it happened."""
    repeated = (np.bincount(timeline.patients, values > 0) > 1).any()
    return bool(repeated and not differs_within(values, timeline.patients).any())


def _on_last_rows(values: Array, timeline: Timeline) -> Array:
    return np.where(timeline.is_last, pd.Series(values).groupby(timeline.patients).transform("max"), 0.0)


def _unnamed_event_advice(table: Table, name: str, values: Array, timeline: Timeline) -> str:
    """Advice for an outcome that looks like an event in other codes than 0 and 1, and else no text.

    Such an outcome has few values, and a patient's rows end when it leaves its usual one.
    """
    rows = np.flatnonzero(~np.isnan(values))
    is_last = np.diff(timeline.patients[rows], append=-1) != 0
    distinct = np.unique(values[rows])
    levels, counts = np.unique(values[rows[~is_last]], return_counts=True)
    if not len(levels) or len(distinct) > FEW_VALUES:
        return ""
    usual = levels[counts.argmax()]
    changed = values[rows] != usual
    ends = rows[changed & is_last]
    exceptions = len(np.unique(timeline.patients[rows[changed & ~is_last]]))
    if len(ends) < MIN_EVENTS or exceptions >= EXCEPTIONS * len(ends):
        return ""
    is_plain_event = usual == 0 and set(distinct) == {0, 1}
    ends_no_stay_early = timeline.steps[ends].min() == timeline.steps[rows].max()
    if is_plain_event or ends_no_stay_early:
        return ""

    def shown(row: int) -> str:
        return quoted(table.shown(name, timeline.order[row]))

    before = shown(rows[changed.argmin()])
    _, first_of_each = np.unique(values[ends], return_index=True)
    after = [shown(row) for row in ends[first_of_each]]
    flags = f"--event {after[0]}"
    if len(after) > 1:
        flags += f", and any competing one with --competing {after[1]}"
    return (
        f"{quoted(name)} is {before} until a patient's rows end with {' or '.join(after)}, as an event would "
        f"be. Name the event, as in {flags}."
    )


def _warn_of_other_endings(
    table: Table, name: str, events: Array, timeline: Timeline, coding: Coding | None
) -> None:
    """Warn of a value that was not named as an event, occurs only on last rows, and ends some stays early."""
    if coding is None:
        return
    rows = np.flatnonzero(events == 0)
    codes = table.columns[name].take(timeline.order[rows]).dictionary_encode(null_encoding="encode").indices
    by_value = pd.Series(rows).groupby(codes.to_numpy()).agg(list)
    for own in (
        by_value if len(by_value) > 1 else ()
    ):  # A single value besides the event's is just its absence.
        if (
            len(own) >= MIN_EVENTS
            and timeline.is_last[own].all()
            and timeline.steps[own].min() < timeline.steps.max()
        ):
            value = quoted(table.shown(name, timeline.order[own[0]]))
            table.warnings.append(
                f"{len(own):,} patients' rows end where {quoted(name)} is {value}, which counts as no event "
                f"and then as dropout. If it is a competing event, give --competing {value}."
            )


def _expected_event(table: Table, name: str, values: Array, timeline: Timeline) -> OutcomeKind:
    """An outcome of 0 and 1 is an event, unless it is one value after stays of equal length."""
    if not _is_binary(values):
        return _detect(table, name, values, timeline)
    try:
        return "final" if _detect(table, name, values, timeline) == "final" else "event"
    except InputError:  # The table leaves the kind in doubt.
        return "event"


def _detect(table: Table, name: str, values: Array, timeline: Timeline) -> OutcomeKind:
    """The kind that the values show. A table that leaves it in doubt is refused."""
    known = ~np.isnan(values)
    patients = timeline.patients[known]
    given = values[known]
    if timeline.lengths.max() == 1:
        return "each"

    def doubt(observation: str, *kinds: str) -> InputError:
        choices = ", or ".join(f"--outcome-kind {kind} if it is {MEANINGS[kind]}" for kind in kinds)
        return InputError(f"{table.name}, column {quoted(name)}, {observation}. Give {choices}.")

    changes = np.where(np.diff(patients) == 0, np.diff(given), 0.0)
    binary = bool(np.isin(given, (0, 1)).all())
    if not changes.any():
        if binary and np.ptp(timeline.lengths[patients]):
            raise doubt("has one 0 or 1 for each patient, and their stays differ in length", "event", "final")
        if len(patients) == len(np.unique(patients)) and not timeline.is_last[known].all():
            raise doubt(
                "has one value for each patient, which is not always on the last row", "final", "each"
            )
        if (count := len(np.unique(given))) <= MAX_ENDINGS and np.ptp(timeline.lengths[patients]):
            raise InputError(
                f"{table.name}, column {quoted(name)}, has one of {count} values for each patient, and their "
                "stays differ in length. If it says how the stay ended, name the event's value with --event, "
                "and a competing one's with --competing. Give --outcome-kind final if it is "
                f"{MEANINGS['final']}."
            )
        return "final"
    if binary:
        events = len(np.unique(patients[given == 1]))
        relapses = len(np.unique(patients[1:][changes < 0]))
        if not relapses and events >= MIN_EVENTS:
            return "event"
        if relapses < EXCEPTIONS * events:
            raise doubt(f"returns from 1 to 0 in only {relapses} of {events} patients", "event", "each")
        return "each"
    levels, counts = np.unique(given, return_counts=True)
    unusual = np.unique(patients[given != levels[counts.argmax()]])
    repeated = (np.bincount(patients)[unusual] > 1).sum()
    changing = len(np.unique(patients[1:][changes != 0]))
    if changing < EXCEPTIONS * repeated:
        raise doubt(f"changes within only {changing} of {repeated} patients", "final", "each")
    if len(np.unique(values[known & ~timeline.is_last])) == 1:
        table.note(
            f"{quoted(name)} has one value on all rows but the last. If it is measured only at the end, give "
            "--outcome-kind final. If it is an event, name its value with --event."
        )
    return "each"
