"""Learning a table's layout: its steps, its outcome, and the part that each other column plays."""

import re
from dataclasses import replace

import numpy as np

from ....datasets.core.errors import InputError
from ....datasets.core.panel import Array
from ....datasets.tables.columns import Column, as_arms, constant_within, type_column
from ....datasets.tables.table import Table, folded, quoted
from ....datasets.tables.timeline import Timeline, read_timeline, read_visits
from ....datasets.tables.values import numbers
from .clock import learn_clock
from .codings import COMPETING, Coding, learn_coding
from .gaps import LONGEST_GAP, refuse_stray_times, require_short_stays, shorten_gaps
from .intervals import expand, stop_warning
from .layout import Layout, Named, Values, has_holes, require_constant
from .outcomes import OutcomeColumn, at_risk, read_outcome
from .wide import refuse_wide

MAX_INPUTS = 5000
MAX_TREATMENTS = 50  # a category counts once for each level but the reference
_ROW_NAMES = re.compile(r"x\.?\d?|v1|\.\.\.1|_n_?|index|obs|row.?(names?|numbers?)?")
_MIN_NUMBERED_ROWS = 20


def _learn_steps(
    table: Table, named: Named, keys: list[str], coding: Coding | None, max_steps: int | None
) -> tuple[Timeline, OutcomeColumn]:
    """The steps that are kept, and their outcomes. `keys` are the ids, the time and the outcome."""
    *ids, time, name = keys
    warning = "" if named.stop else stop_warning(table, ids, time)
    table.warnings += [warning] if warning else []
    try:
        line = read_visits(table, ids, time)[0] if named.stop else read_timeline(table, ids, time)
    except InputError as error:
        raise InputError(f"{error} {warning}".strip()) from error
    given = (coding.read(table, name) if coding else numbers(table, name))[line.order]
    _require_variation(name, given, "the outcome")
    outcome = read_outcome(
        table, name, given, line, named.outcome_kind, coding, bool(named.events.event or named.stop)
    )
    values = outcome.values
    if outcome.kind == "event" and not (kept := at_risk(values, line)).all():
        table.note(f"{(~kept).sum():,} rows after their patient's event are left out.")
        line, values = line.keep(kept), values[kept]
    if named.stop:
        expanded = expand(table, line, time, table.find(named.stop, "the rows' stop"), None)
        line, values = expanded.line, expanded.outcomes(values, outcome.kind == "event")
    if max_steps is not None and (late := line.steps >= max_steps).any():
        table.note(f"{late.sum():,} rows after step {max_steps:,} of their stay are left out.")
        line, values = line.keep(~late), values[~late]
    require_short_stays(table, time, line)
    refuse_stray_times(table, time, line)
    if coding and coding.direct:
        values = np.where(values == COMPETING, np.nan, values)
    _require_variation(name, values == 1 if outcome.kind == "event" else values, "the outcome")
    return shorten_gaps(table, line, LONGEST_GAP), outcome._replace(values=values)


def learn_layout(table: Table, named: Named, max_steps: int | None = None) -> tuple[Layout, Timeline, Values]:
    """With `max_steps`, only the first steps of each stay are kept."""
    refuse_wide(table, named.id, named.time, named.outcome)
    categorical = {table.find(name, "a categorical column") for name in named.categorical}
    parts = _named_parts(table, named, categorical)
    *ids, time_name, outcome_name = keys = list(parts)[: 3 + len(named.more_ids)]
    coding = learn_coding(table, outcome_name, named.events)
    if coding and coding.column and parts.setdefault(coding.column, "ignored") != "ignored":
        raise InputError(f"{coding.competing} is named twice, as the competing event too. Name it once.")
    line, outcome = _learn_steps(table, named, keys, coding, max_steps)
    values = {outcome_name: outcome.values}
    typed = {outcome_name: Column(outcome_name, "continuous", fill=float(np.nanmedian(values[outcome_name])))}
    # Sorted, so that the order of a file's columns does not change the fit.
    others = [] if named.covariates is not None and named.static is not None else table.columns
    for name in [*list(parts)[len(keys) :], *sorted(set(others) - set(parts), key=lambda n: (folded(n), n))]:
        part = parts.get(name)
        if part in ("ignored", "stop"):
            continue
        found = type_column(table, name, categorical=name in categorical, needed=part is not None)
        if found is None:
            continue
        column, own = found[0], found[1][line.order]
        if part == "treatment":
            _require_variation(name, own, "a treatment")
            column, own = as_arms(table, column, own)
            if outcome.kind == "event":
                own = _carried_to_events(table, name, own, values[outcome_name] > 0, line)
        elif part == "static":
            require_constant(table, name, own, line, "Correct it, or name the column in --covariates.")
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
        return tuple(replace(c, marked=has_holes(part, values[c.name], line)) for c in columns)

    groups = group("treatment"), group("covariate"), group("static")
    has_gaps = bool(len(line.order) < line.lengths.sum())
    outcome_column = group("outcome")[0] if outcome.kind == "each" else typed[outcome_name]
    how = outcome.kind, outcome.copied, table.options.round_times
    targets = [outcome.values, *(part for column in groups[0] for part in _inputs(column, values).T)]
    layout = replace(
        Layout(ids[0], time_name, line.step, outcome_column, *groups, has_gaps, *how),
        more_ids=tuple(ids[1:]),
        stop=named.stop and table.find(named.stop, "the rows' stop"),
        coding=coding,
        clock=learn_clock(line, targets) if named.adjusts_time else None,
        longest_gap=LONGEST_GAP,
    )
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


def _inputs(column: Column, values: Values) -> Array:
    """[rows, inputs], with NaN where unknown."""
    return np.where(np.isnan(values[column.name])[:, None], np.nan, column.encode(values[column.name]))


def _named_parts(table: Table, named: Named, categorical: set[str]) -> dict[str, str]:
    """Each named column's part, by the table's spelling: the ids, the time and the outcome first."""
    if not named.treatments:
        raise InputError("No treatment is named. Give at least one column in --treatments.")
    wanted = {
        "id": [named.id, *named.more_ids],
        "time": [named.time],
        "outcome": [named.outcome],
        "treatment": named.treatments,
        "covariate": named.covariates or (),
        "static": named.static or (),
        "stop": [named.stop] if named.stop else [],
        "ignored": named.ignore,
    }
    parts: dict[str, str] = {}
    for part, names in wanted.items():
        for name in (table.find(name, f"the {part} column") for name in names):
            if (parts.get(name), part) == ("stop", "ignored") or (
                (parts.get(name), part) == ("time", "covariate") and named.adjusts_time
            ):
                continue
            if name in parts:
                raise InputError(
                    f"{quoted(name)} is named twice, as {parts[name]} and as {part}. Name it once."
                )
            parts[name] = part
    for role, given in (("the weights", named.weights), ("the cluster", named.cluster)):
        if given and (name := table.find(given, role)) not in categorical:
            parts.setdefault(name, "ignored")
    return parts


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


def _require_variation(name: str, values: Array, part: str) -> None:
    known = values[~np.isnan(values)]
    if not len(known) or (known == known[0]).all():
        state = "has the same value wherever it is known" if len(known) else "is empty"
        raise InputError(
            f"Column {quoted(name)} {state}, so as {part} it shows no effect. An empty cell is unknown: "
            "write 0 or 'no' where that is meant, or name another column."
        )
