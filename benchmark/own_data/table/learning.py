"""Learning a table's layout: its steps, its outcome, and the part that each other column plays."""

import re
from dataclasses import replace

import numpy as np

from ....datasets.core.endings import COMPETING
from ....datasets.core.errors import InputError
from ....datasets.core.panel import Array
from ....datasets.tables.columns import MAX_LEVELS, Column, as_arms, constant_within, type_column
from ....datasets.tables.table import Table, folded, quoted
from ....datasets.tables.timeline import Timeline, read_timeline, read_visits
from ....datasets.tables.values import NONE, holds, numbers
from .clock import learn_clock
from .codings import Coding, learn_coding
from .gaps import LONGEST_GAP, refuse_stray_times, require_short_stays, shorten_gaps
from .intervals import expand, find_stop_column
from .layout import Layout, Named, Values, has_holes, known_inputs, require_constant
from .outcomes import OutcomeColumn, at_risk, read_outcome, stays_end_apart
from .wide import refuse_wide

_ROW_NAMES = re.compile(r"x\.?\d?|v1|\.\.\.1|_n_?|index|obs|row.?(names?|numbers?)?")
_MIN_NUMBERED_ROWS = 20
_KEY_PARTS = ("id", "time", "outcome")


def learn_layout(table: Table, named: Named, max_steps: int | None = None) -> tuple[Layout, Timeline, Values]:
    """Every column that can be read is in it, for the screen to judge. `max_steps` cuts each stay short."""
    refuse_wide(table, named.id, named.time, named.outcome, named.treatments)
    categorical = {table.find(name, "a categorical column") for name in named.categorical}
    parts = _named_parts(table, named, categorical)
    cluster = table.find(named.cluster, "the cluster") if named.cluster else ""
    *ids, time_name, outcome_name = [name for name, part in parts.items() if part in _KEY_PARTS]
    coding = learn_coding(table, outcome_name, named.events)
    if coding and coding.column:
        if parts.get(coding.column, "ignored") != "ignored":
            raise InputError(f"{coding.competing} is named twice, as the competing event too. Name it once.")
        parts[coding.column] = "ignored"
    timeline, outcome = _learn_steps(
        table, named, ids=ids, time=time_name, outcome_name=outcome_name, coding=coding, max_steps=max_steps
    )

    values = {outcome_name: outcome.values}
    groups: dict[str, list[Column]] = {"treatment": [], "covariate": [], "static": []}
    for name in _input_names(table, named, parts, cluster):
        part = parts.get(name)
        found = type_column(
            table,
            name,
            categorical=name in categorical or (name == cluster and part != "treatment"),
            needed=part is not None,
            is_treatment=part == "treatment",
            max_levels=MAX_LEVELS if part == "treatment" else np.inf,
        )
        if found is None:
            continue
        column, in_file_order = found
        own = in_file_order[timeline.order]
        if part == "treatment":
            _require_variation(name, own, "a treatment")
            column, own = as_arms(table, column, own)
            if outcome.kind == "event":
                own = _carried_to_events(table, name, own, outcome.values > 0, timeline)
        elif part == "static":
            require_constant(table, name, own, timeline, "Correct it, or name the column in --covariates.")
        elif part is None:
            part = "static" if _is_static(own, timeline) else "covariate"
            reason = _reason_to_leave_out(name, part, named, own, in_file_order)
            if reason and name != cluster:
                table.note(f"Column {quoted(name)} is left out: {reason}.")
                continue
        groups[part].append(replace(column, marked=has_holes(part, own, timeline)))
        values[name] = own

    outcome_column = Column(
        outcome_name,
        "continuous",
        fill=float(np.nanmedian(outcome.values)),
        marked=outcome.kind == "each" and has_holes("outcome", outcome.values, timeline),
    )
    targets = [outcome.values, *known_inputs(groups["treatment"], values).T]
    layout = Layout(
        id=ids[0],
        more_ids=tuple(ids[1:]),
        time=time_name,
        step=timeline.step,
        outcome=outcome_column,
        treatments=tuple(groups["treatment"]),
        covariates=tuple(groups["covariate"]),
        static=tuple(groups["static"]),
        marks_gaps=bool(len(timeline.order) < timeline.lengths.sum()),
        outcome_kind=outcome.kind,
        copies_events=outcome.copied,
        rounds_times=table.options.round_times,
        stop=named.stop and table.find(named.stop, "the rows' stop"),
        coding=coding,
        clock=learn_clock(timeline, targets) if named.adjusts_time else None,
        longest_gap=LONGEST_GAP,
        outcome_ends_stay=outcome.ends_stay,
        counts_events=outcome.counts_events,
    )
    return layout, timeline, values


def _learn_steps(
    table: Table,
    named: Named,
    *,
    ids: list[str],
    time: str,
    outcome_name: str,
    coding: Coding | None,
    max_steps: int | None,
) -> tuple[Timeline, OutcomeColumn]:
    """The steps that are kept, and their outcomes. The columns' names are as the table spells them."""
    if named.stop:
        timeline, _ = read_visits(table, ids, time)
    else:
        timeline = _read_regular_steps(table, ids, time)
    given = coding.read(table, outcome_name) if coding else _outcome_numbers(table, outcome_name)
    given = given[timeline.order]
    _require_variation(outcome_name, given, "the outcome")
    outcome = read_outcome(
        table,
        outcome_name,
        given,
        timeline,
        asked=named.outcome_kind,
        coding=coding,
        names_event=bool(named.events.event),
        has_stops=bool(named.stop),
    )
    is_event = outcome.kind == "event"
    values = outcome.values
    if is_event:
        kept = at_risk(values, timeline)
        if not kept.all():
            table.note(f"{(~kept).sum():,} rows after their patient's event are left out.")
            timeline = timeline.keep(kept)
            values = values[kept]
    if named.stop:
        expanded = expand(table, timeline, time, table.find(named.stop, "the rows' stop"), fitted=None)
        timeline = expanded.timeline
        values = expanded.outcomes(values, is_event=is_event or outcome.counts_events)
    if outcome.kind == "final" and stays_end_apart(values, timeline):
        outcome = outcome._replace(ends_stay=True)
        values = values[timeline.is_last][timeline.patients]
    if max_steps is not None and timeline.steps.max() >= max_steps:
        kept = timeline.steps < max_steps
        table.note(f"{(~kept).sum():,} rows after step {max_steps:,} of their stay are left out.")
        timeline = timeline.keep(kept)
        values = values[kept]
    require_short_stays(table, time, timeline)
    refuse_stray_times(table, time, timeline)
    if coding and coding.direct:
        values = np.where(values == COMPETING, np.nan, values)
    _require_variation(outcome_name, values == 1 if is_event else values, "the outcome")
    return shorten_gaps(table, timeline, LONGEST_GAP), outcome._replace(values=values)


def _outcome_numbers(table: Table, name: str) -> Array:
    """In a count that has no zeros, "none" may be one, so it is not taken for a missing value."""
    values = numbers(table, name)
    known = values[~np.isnan(values)]
    nones = holds(table, name, NONE)
    if nones.any() and len(known) and known.min() == 1 and (known % 1 == 0).all():
        cause = "could mean a count of 0, or that it is not known. Write 0, or empty the cell."
        raise table.refusal(name, nones.argmax(), cause)
    return values


def _read_regular_steps(table: Table, ids: list[str], time: str) -> Timeline:
    """A column of stops that was not named may be why the steps are irregular, so a refusal mentions it."""
    try:
        return read_timeline(table, ids, time)
    except InputError as error:
        if stop := find_stop_column(table, ids, time):
            advice = f"If {quoted(stop)} is the time at which each row stops, give --stop {quoted(stop)}."
            raise InputError(f"{error} {advice}") from error
        raise


def _input_names(table: Table, named: Named, parts: dict[str, str], cluster: str) -> list[str]:
    """The columns that may become inputs: those that were named, and then the others."""
    names = [name for name, part in parts.items() if part in ("treatment", "covariate", "static")]
    others = set(table.columns) - set(parts)
    if named.covariates is not None and named.static is not None:
        others &= {cluster}
    # They are sorted, so that the order of a file's columns does not change the fit.
    return names + sorted(others, key=lambda name: (folded(name), name))


def _reason_to_leave_out(name: str, part: str, named: Named, values: Array, in_file_order: Array) -> str:
    """Why a column that was not named is no input. It is empty if the column is one."""
    named_for_part = named.static if part == "static" else named.covariates
    if named_for_part is not None:
        return "it is not among the named columns"
    if np.isnan(values).all() or (values == values[0]).all():
        return "it is empty or never changes"
    if _numbers_rows(name, in_file_order):
        return "it numbers the rows"
    return ""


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
        for given_name in names:
            name = table.find(given_name, f"the {part} column")
            if parts.get(name) == part and part in ("covariate", "static", "ignored"):
                continue
            # These two repeat what happens anyway: the stop is no input, and the time is adjusted for.
            if parts.get(name) == "stop" and part == "ignored":
                continue
            if parts.get(name) == "time" and part == "covariate" and named.adjusts_time:
                continue
            if name in parts:
                raise InputError(
                    f"{quoted(name)} is named twice, as {parts[name]} and as {part}. Name it once."
                )
            parts[name] = part
    if named.weights and (weights := table.find(named.weights, "the weights")) not in categorical:
        parts.setdefault(weights, "ignored")
    return parts


def _carried_to_events(table: Table, name: str, values: Array, events: Array, timeline: Timeline) -> Array:
    """A treatment that is blank on an event's row takes the previous value, or the event would be lost."""
    blank = events & np.isnan(values) & (timeline.steps > 0)
    if blank.any():
        table.note(
            f"{quoted(name)} is blank on {blank.sum():,} rows with an event. The row before's is used."
        )
    return np.where(blank, np.roll(values, 1), values)


def _numbers_rows(name: str, values: Array) -> bool:
    """Whether the column only numbers the rows.

    Its values must be distinct whole numbers. Either they form an unbroken range, or they rise and the column
    has a name that software gives to row numbers, such as "index".
    """
    if len(values) < _MIN_NUMBERED_ROWS or (values % 1 != 0).any() or len(np.unique(values)) < len(values):
        return False
    is_rising = bool((np.diff(values) > 0).all())
    return np.ptp(values) == len(values) - 1 or (is_rising and bool(_ROW_NAMES.fullmatch(folded(name))))


def _is_static(values: Array, timeline: Timeline) -> bool:
    """A value that first appears late in a stay is not static: that would fill it in from the future."""
    appears_late = np.isnan(values[timeline.starts])[timeline.patients] & ~np.isnan(values)
    return not appears_late.any() and constant_within(values, timeline.patients)


def _require_variation(name: str, values: Array, part: str) -> None:
    known = values[~np.isnan(values)]
    if not len(known) or (known == known[0]).all():
        state = "has the same value wherever it is known" if len(known) else "is empty"
        raise InputError(
            f"Column {quoted(name)} {state}, so as {part} it shows no effect. An empty cell is unknown: "
            "write 0 or 'no' where that is meant, or name another column."
        )
