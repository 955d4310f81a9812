"""Which column of a table plays which part. It is learned once, and a model keeps it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.errors import InputError
from ..core.panel import Array, OutcomeKind
from .columns import Column, as_arms, constant_within, differs_within, type_column
from .outcomes import at_risk, event_values, read_outcome
from .table import Table, folded, quoted
from .timeline import Step, Timeline, read_timeline
from .values import numbers
from .wide import refuse_wide

MAX_STEPS = 20_000  # of one stay, gaps included: over two years of hours
MAX_INPUTS = 5000
MAX_TREATMENTS = 50  # a category counts once for each level but the reference
_ROW_NAMES = re.compile(r"x\.?\d?|v1|\.\.\.1|_n_?|index|obs|row.?(names?|numbers?)?")
_MIN_NUMBERED_ROWS = 20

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

    @property
    def required(self) -> list[str]:
        return [
            self.id,
            self.time,
            self.outcome,
            *self.treatments,
            *(self.covariates or ()),
            *(self.static or ()),
        ]


@dataclass(frozen=True)
class Layout:
    id: str
    time: str
    step: Step | None
    outcome: Column
    treatments: tuple[Column, ...]
    covariates: tuple[Column, ...]
    static: tuple[Column, ...]
    marks_gaps: bool
    outcome_kind: OutcomeKind = "each"
    copies_events: bool = False  # the table has an event on every row of the patient, and it ends the stay
    rounds_times: bool = False

    @property
    def parts(self) -> list[tuple[str, Column]]:
        groups = {"treatment": self.treatments, "covariate": self.covariates, "static": self.static}
        return [("outcome", self.outcome), *((part, c) for part, group in groups.items() for c in group)]

    @property
    def names(self) -> list[str]:
        return [self.id, self.time, *(column.name for _, column in self.parts)]

    @property
    def treatment_names(self) -> list[str]:
        return [name for column in self.treatments for name in column.inputs]

    @property
    def width(self) -> int:
        """The numbers that stand for one step."""
        return self.marks_gaps + sum(len(column.inputs) + column.marked for _, column in self.parts)

    def read(self, table: Table) -> tuple[Timeline, Values]:
        """Another table with these columns."""
        refuse_wide(table, self.id, self.time, self.outcome.name)
        keys = table.find(self.id, "the id"), table.find(self.time, "the time")
        # Only an outcome that follows each step is part of the history.
        parts = self.parts[self.outcome_kind != "each" :]
        names = [table.find(column.name, f"the model's {part} column") for part, column in parts]
        if self.rounds_times:
            table.options = replace(table.options, round_times=True)
        line = _within_limit(table, keys[1], read_timeline(table, *keys, self.step))
        values = {self.outcome.name: np.full(len(line.order), np.nan)}
        if self.outcome_kind == "event" and folded(self.outcome.name) in map(folded, table.columns):
            name = table.find(self.outcome.name, "the event")
            given = numbers(table, name)[line.order]
            values[self.outcome.name] = event_values(table, name, given, line, self.copies_events)
        for name, (part, column) in zip(names, parts, strict=True):
            values[column.name] = column.read(table, name)[line.order]
            if part == "static":
                _require_constant(table, name, values[column.name], line, "Correct it.")
            if not column.marked and _has_holes(part, values[column.name], line):
                table.note(f"{quoted(name)} has missing values, and had none in training. They are filled.")
        if not self.marks_gaps and len(line.order) < line.lengths.sum():
            table.note("There are gaps in time, and were none in training. They are filled.")
        return line, values


def learn_layout(table: Table, named: Named, max_steps: int | None = None) -> tuple[Layout, Timeline, Values]:
    """With `max_steps`, only the first steps of each stay are kept."""
    refuse_wide(table, named.id, named.time, named.outcome)
    parts = _named_parts(table, named)
    id_name, time_name, outcome_name = list(parts)[:3]
    categorical = {table.find(name, "a categorical column") for name in named.categorical}
    line = read_timeline(table, id_name, time_name)
    given = numbers(table, outcome_name)[line.order]
    _require_variation(outcome_name, given, "the outcome")
    outcome = read_outcome(table, outcome_name, given, line, named.outcome_kind)
    kept = at_risk(outcome.values, line) if outcome.kind == "event" else np.ones(len(given), dtype=bool)
    if not kept.all():
        table.note(f"{(~kept).sum():,} rows after their patient's event are left out.")
    if max_steps is not None and (late := kept & (line.steps >= max_steps)).any():
        table.note(f"{late.sum():,} rows after step {max_steps:,} of their stay are left out.")
        kept &= ~late
    line, values = _within_limit(table, time_name, line.keep(kept)), {outcome_name: outcome.values[kept]}
    _require_variation(outcome_name, values[outcome_name], "the outcome")
    typed = {outcome_name: Column(outcome_name, "continuous", fill=float(np.nanmedian(values[outcome_name])))}
    # Sorted, so that the order of a file's columns does not change the fit.
    others = [] if named.covariates is not None and named.static is not None else table.columns
    for name in [*list(parts)[3:], *sorted(set(others) - set(parts), key=lambda n: (folded(n), n))]:
        part = parts.get(name)
        if part == "ignored":
            continue
        found = type_column(table, name, categorical=name in categorical, needed=part is not None)
        if found is None:
            continue
        column, own = found[0], found[1][line.order]
        if part == "treatment":
            _require_variation(name, own, "a treatment")
            column, own = as_arms(table, column, own)
            if outcome.kind == "event":
                own = _carried_to_events(table, name, own, values[outcome_name] == 1, line)
        elif part == "static":
            _require_constant(table, name, own, line, "Correct it, or name the column in --covariates.")
        elif part is None:
            part = "static" if _is_static(own, line) else "covariate"
            if (named.static if part == "static" else named.covariates) is not None:
                table.note(f"Column {quoted(name)} is left out: it is not among the named columns.")
                continue
            if np.isnan(own).all() or (own == own[0]).all():
                table.note(f"Column {quoted(name)} is left out: it is empty or never changes.")
                continue
            if _numbers_rows(name, found[1]):
                table.note(f"Column {quoted(name)} is left out: it numbers the rows.")
                continue
        parts[name], typed[name], values[name] = part, column, own

    def group(part: str) -> tuple[Column, ...]:
        columns = [column for name, column in typed.items() if parts[name] == part]
        return tuple(replace(c, marked=_has_holes(part, values[c.name], line)) for c in columns)

    groups = group("treatment"), group("covariate"), group("static")
    has_gaps = bool(len(line.order) < line.lengths.sum())
    outcome_column = group("outcome")[0] if outcome.kind == "each" else typed[outcome_name]
    how = outcome.kind, outcome.copied, table.options.round_times
    layout = Layout(id_name, time_name, line.step, outcome_column, *groups, has_gaps, *how)
    for what, count, limit in (
        ("inputs", layout.width, MAX_INPUTS),
        ("treatments", len(layout.treatment_names), MAX_TREATMENTS),
    ):
        if count > limit:
            raise InputError(
                f"{table.name} gives {count:,} {what}, counting each level of a category, and the limit is "
                f"{limit:,}. Choose fewer columns, or merge rare levels."
            )
    return layout, line, values


def _named_parts(table: Table, named: Named) -> dict[str, str]:
    """Each named column's part, by the table's spelling: the id, the time and the outcome first."""
    if not named.treatments:
        raise InputError("No treatment is named. Give at least one column in --treatments.")
    wanted = {
        "id": [named.id],
        "time": [named.time],
        "outcome": [named.outcome],
        "treatment": named.treatments,
        "covariate": named.covariates or (),
        "static": named.static or (),
        "ignored": named.ignore,
    }
    parts: dict[str, str] = {}
    for part, names in wanted.items():
        for name in (table.find(name, f"the {part} column") for name in names):
            if name in parts:
                raise InputError(
                    f"{quoted(name)} is named twice, as {parts[name]} and as {part}. Name it once."
                )
            parts[name] = part
    return parts


def _within_limit(table: Table, time_name: str, line: Timeline) -> Timeline:
    if (beyond := line.steps >= MAX_STEPS).any():
        raise table.refuse(
            time_name,
            line.order[beyond.argmax()],
            f"is {line.steps[beyond.argmax()]:,} steps of {line.step} after its patient's first row, and a "
            f"stay may have {MAX_STEPS:,}. Correct the time, use longer steps, or split the stay.",
        )
    return line


def _carried_to_events(table: Table, name: str, values: Array, events: Array, line: Timeline) -> Array:
    """A row without its treatments counts for nothing, and leaving out just the events would hide them."""
    blank = events & np.isnan(values) & (line.steps > 0)
    if blank.any():
        table.note(
            f"{quoted(name)} is blank on {blank.sum():,} rows with an event. The row before's is used."
        )
    return np.where(blank, np.roll(values, 1), values)


def _numbers_rows(name: str, values: Array) -> bool:
    """Whole numbers, each once: without a break, or under a name that R, pandas or Stata gives them."""
    if len(values) < _MIN_NUMBERED_ROWS or (values % 1 != 0).any() or len(np.unique(values)) < len(values):
        return False
    is_rising = bool((np.diff(values) > 0).all())
    return np.ptp(values) == len(values) - 1 or (is_rising and bool(_ROW_NAMES.fullmatch(folded(name))))


def _is_static(values: Array, line: Timeline) -> bool:
    """A value that first appears late in a stay is not static: that would fill it in from the future."""
    appears_late = np.isnan(values[line.starts])[line.patients] & ~np.isnan(values)
    return not appears_late.any() and constant_within(values, line.patients)


def _has_holes(part: str, values: Array, line: Timeline) -> bool:
    """Whether a value that the history would hold is missing."""
    missing = np.isnan(values)
    if part == "static":
        return bool(np.logical_and.reduceat(missing, line.starts).any())
    if part == "covariate":
        return bool(missing.any())
    return bool((missing & (line.steps + 1 < line.lengths[line.patients])).any())


def _require_constant(table: Table, name: str, values: Array, line: Timeline, remedy: str) -> None:
    if (differs := differs_within(values, line.patients)).any():
        cause = f"differs from this patient's earlier rows, and the column is static. {remedy}"
        raise table.refuse(name, line.order[differs.argmax()], cause)


def _require_variation(name: str, values: Array, part: str) -> None:
    known = values[~np.isnan(values)]
    if not len(known) or (known == known[0]).all():
        state = "has the same value wherever it is known" if len(known) else "is empty"
        raise InputError(
            f"Column {quoted(name)} {state}, so as {part} it shows no effect. An empty cell is unknown: "
            "write 0 or 'no' where that is meant, or name another column."
        )
