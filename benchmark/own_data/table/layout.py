"""Which column of a table plays which part. It is learned once, and a model keeps it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ....datasets.core.panel import Array, OutcomeKind
from ....datasets.tables.columns import Column, differs_within
from ....datasets.tables.table import Table, folded, quoted
from ....datasets.tables.timeline import Step, Timeline, read_timeline, read_visits
from ....datasets.tables.values import numbers
from .clock import Clock
from .codings import Coding, Events
from .gaps import require_short_stays, shorten_gaps
from .intervals import expand
from .outcomes import event_values
from .wide import refuse_wide

Values = dict[str, Array]  # by column, in the timeline's order


@dataclass(frozen=True)
class Named:
    """The columns as the user named them. What is None is taken from the table."""

    id: str
    time: str
    outcome: str
    treatments: Sequence[str]
    covariates: Sequence[str] | None = None
    static: Sequence[str] | None = None
    categorical: Sequence[str] = ()
    ignore: Sequence[str] = ()
    outcome_kind: str | None = None
    more_ids: Sequence[str] = ()  # where the id has several columns
    stop: str | None = None
    events: Events = field(default_factory=Events)
    weights: str | None = None
    cluster: str | None = None
    adjusts_time: bool = False

    @property
    def required(self) -> list[str]:
        return [
            self.id,
            *self.more_ids,
            self.time,
            self.outcome,
            *self.treatments,
            *(self.covariates or ()),
            *(self.static or ()),
        ]


@dataclass(frozen=True)
class Layout:
    """How a table's columns are read. A model keeps it, and reads other tables in the same way."""

    id: str
    time: str
    step: Step | None
    outcome: Column
    treatments: tuple[Column, ...]
    covariates: tuple[Column, ...]
    static: tuple[Column, ...]
    marks_gaps: bool  # whether an input marks the steps that have no row
    outcome_kind: OutcomeKind = "each"
    copies_events: bool = False  # the table has an event on every row of the patient, and it ends the stay
    rounds_times: bool = False
    more_ids: tuple[str, ...] = ()
    stop: str | None = None
    coding: Coding | None = None
    clock: Clock | None = None
    longest_gap: int | None = None
    outcome_ends_stay: bool = False  # A final outcome follows stays of unequal length. Every row then has it.
    counts_events: bool = False  # The outcome after each step is 1 where a row stops with a recurrent event.

    @property
    def ids(self) -> list[str]:
        return [self.id, *self.more_ids]

    @property
    def parts(self) -> list[tuple[str, Column]]:
        """Each column with the name of the part that it plays."""
        parts = [("outcome", self.outcome)]
        parts += [("treatment", column) for column in self.treatments]
        parts += [("covariate", column) for column in self.covariates]
        parts += [("static", column) for column in self.static]
        return parts

    @property
    def history_parts(self) -> list[tuple[str, Column]]:
        """The `parts` that a history holds. The outcome is among them only if it follows each step."""
        if self.outcome_kind == "each":
            return self.parts
        return [(part, column) for part, column in self.parts if part != "outcome"]

    @property
    def keeps_competing(self) -> bool:
        """Whether there is a competing event that stays an event, and is not taken for dropout."""
        return self.coding is not None and bool(self.coding.competing) and not self.coding.direct

    @property
    def names(self) -> list[str]:
        """The table's columns that it reads."""
        inputs = [column.origin for _, column in self.parts]
        return list(dict.fromkeys([*self.ids, self.time, *inputs]))

    @property
    def treatment_names(self) -> list[str]:
        return [name for column in self.treatments for name in column.inputs]

    @property
    def width(self) -> int:
        """How many numbers stand for one step in a panel."""
        clock = len(self.clock.names(self.time)) if self.clock else 0
        return self.marks_gaps + clock + sum(len(column.inputs) + column.marked for _, column in self.parts)

    def read(self, table: Table) -> tuple[Timeline, Values]:
        """Read another table that has these columns."""
        refuse_wide(table, self.id, self.time, self.outcome.name, [column.name for column in self.treatments])
        ids = [table.find(name, "the id") for name in self.ids]
        time = table.find(self.time, "the time")
        parts = self.history_parts
        names = [table.find(column.origin, f"the model's {part} column") for part, column in parts]
        if self.rounds_times:
            table.options = replace(table.options, round_times=True)
        if self.stop:
            visits, _ = read_visits(table, ids, time)
            outcomes = self._outcomes(table, visits)
            expanded = expand(table, visits, time, table.find(self.stop, "the rows' stop"), self.step)
            timeline = expanded.timeline
            outcomes = expanded.outcomes(
                outcomes, is_event=self.outcome_kind == "event" or self.counts_events
            )
        else:
            timeline = read_timeline(table, ids, time, self.step)
            outcomes = self._outcomes(table, timeline)
        require_short_stays(table, time, timeline)
        if self.clock:
            timeline = replace(timeline, times=self.clock.times_of(time, timeline, self.step))
        timeline = shorten_gaps(table, timeline, self.longest_gap)
        values = {self.outcome.name: outcomes}
        for name, (part, column) in zip(names, parts, strict=True):
            if part != "outcome":
                values[column.name] = column.read(table, name)[timeline.order]
            if part == "static":
                require_constant(table, name, values[column.name], timeline, "Correct it.")
            if not column.marked and has_holes(part, values[column.name], timeline):
                table.note(f"{quoted(name)} has missing values, and had none in training. They are filled.")
        if not self.marks_gaps and len(timeline.order) < timeline.lengths.sum():
            table.note("There are gaps in time, and were none in training. They are filled.")
        return timeline, values

    def _outcomes(self, table: Table, timeline: Timeline) -> Array:
        if self.outcome_kind == "final" or folded(self.outcome.name) not in map(folded, table.columns):
            return np.full(len(timeline.order), np.nan)
        name = table.find(self.outcome.name, "the outcome")
        given = (self.coding.read(table, name) if self.coding else numbers(table, name))[timeline.order]
        if self.outcome_kind == "event":
            return event_values(table, name, given, timeline, copied=self.copies_events, coding=self.coding)
        return given


def known_inputs(columns: Sequence[Column], values: Values) -> Array:
    """[rows, inputs]: the columns as a method takes them, with NaN where they are unknown."""
    parts = []
    for column in columns:
        own = values[column.name]
        parts.append(np.where(np.isnan(own)[:, None], np.nan, column.encode(own)))
    return np.hstack(parts)


def has_holes(part: str, values: Array, timeline: Timeline) -> bool:
    """Whether a value that the history would hold is missing."""
    missing = np.isnan(values)
    if part == "static":
        return bool(np.logical_and.reduceat(missing, timeline.starts).any())
    if part == "covariate":
        return bool(missing.any())
    return bool((missing & (timeline.steps + 1 < timeline.lengths[timeline.patients])).any())


def require_constant(table: Table, name: str, values: Array, timeline: Timeline, remedy: str) -> None:
    differs = differs_within(values, timeline.patients)
    if differs.any():
        cause = f"differs from this patient's earlier rows, and the column is static. {remedy}"
        raise table.refusal(name, timeline.order[differs.argmax()], cause)
