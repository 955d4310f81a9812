"""Recognising a wide table, which has a row for each patient and a column for each variable and step."""

import json
import re
from collections import defaultdict
from collections.abc import Sequence

from ....datasets.core.errors import InputError
from ....datasets.tables.table import Table, folded, quoted

NUMBERED = re.compile(r"(?P<stem>.+?)(?P<joint>[_. ]?(?:(?<=[_. ])[^\W\d_]+[_. ]?)?)(?P<step>\d+)")

Stems = dict[str, dict[int, int]]  # for each variable, the position among the columns of each of its steps


class _OrderInDoubt(Exception):
    """Says why it is not clear which of a wide table's columns belong to one step."""


def refuse_wide(table: Table, id_name: str, time_name: str, outcome: str, treatments: Sequence[str]) -> None:
    """Refuse a wide table, and show how to reshape it. One that has the time and the outcome passes."""
    names = set(map(folded, table.columns))
    if {folded(time_name), folded(outcome)} <= names or folded(id_name) not in names:
        return
    id_name = table.find(id_name, "the id")
    ids = table.columns[id_name]
    groups: dict[tuple[str, str], list[str]] = defaultdict(list)
    for match in filter(None, map(NUMBERED.fullmatch, table.columns)):
        groups[match["stem"], match["joint"]].append(match[0])
    repeated = {key: columns for key, columns in groups.items() if len(columns) > 1}
    if not repeated or len(ids.unique()) < len(ids):
        return
    (_, joint), example = next(iter(repeated.items()))
    positions = {name: position for position, name in enumerate(table.columns)}
    stems: Stems = {
        stem: {int(name.removeprefix(stem + joint)): positions[name] for name in names}
        for (stem, own), names in groups.items()
        if own == joint
    }
    advice = (
        f"{table.name} looks wide: it has one row for each patient, and columns such as {quoted(example[0])} "
        f"and {quoted(example[1])}. Reshape it to a row for each patient and step, in which the covariates "
        "come before the treatments and the outcome after them."
    )
    try:
        shifts = _shifts(stems, outcome, treatments)
    except _OrderInDoubt as doubt:
        raise InputError(
            f"{advice} No line is shown for that, because the order in time is in doubt: {doubt}."
        ) from None
    columns = list(table.columns)
    first_step = min(min(steps) for stem, steps in stems.items() if not shifts.get(stem))
    renamed = {
        columns[position]: f"{stem}{joint}{step - shift}"
        if step - shift >= first_step
        else f"{stem}_baseline"
        for stem, shift in shifts.items()
        if shift
        for step, position in stems[stem].items()
    }
    raise InputError(f"{advice}\n{_reshaping_lines(list(stems), joint, renamed, id_name, time_name)}")


def _shifts(stems: Stems, outcome: str, treatments: Sequence[str]) -> dict[str, int]:
    """By how much each variable's numbers run ahead of those of the treatment in whose row it belongs."""
    by_name = {folded(stem): stem for stem in stems}
    given = [by_name[folded(name)] for name in treatments if folded(name) in by_name]
    if not given:
        return {}
    treated = stems[given[0]]
    first = min(treated)
    places = sorted(treated.values())
    is_in_time_order = any(
        places[0] < position < places[-1]
        for stem in stems
        if stem not in given
        for position in stems[stem].values()
    )
    shifts = {}
    for stem, steps in stems.items():
        is_outcome = folded(stem) == folded(outcome)
        if stem in given or (len(steps) == 1 and not is_outcome):
            continue
        if is_outcome and len(steps) == 1:  # A final outcome belongs to the last treatment.
            shifts[stem] = max(0, max(steps) - max(treated))
        elif is_in_time_order:
            shifts[stem] = _shift_by_order(stem, steps, treated, is_outcome=is_outcome)
        elif max(steps) > max(treated) if is_outcome else min(steps) < first:
            raise _OrderInDoubt(
                f"{quoted(stem)} is numbered {min(steps)} to {max(steps)}, and {quoted(given[0])} {first} to "
                f"{max(treated)}"
            )
    return shifts


def _shift_by_order(stem: str, steps: dict[int, int], treated: dict[int, int], *, is_outcome: bool) -> int:
    """The outcome belongs to the treatment that stands before it, and a covariate to the one after it."""
    found = set()
    for step, position in steps.items():
        before = [own for own, place in treated.items() if place < position]
        after = [own for own, place in treated.items() if place > position]
        if is_outcome and before:
            found.add(step - max(before))
        elif not is_outcome and after:
            found.add(step - min(after))
    if found <= {0}:
        return 0
    # With the treatment's own numbers, a column that stands on the other side of it may just be misplaced.
    if len(found) > 1 or steps.keys() == treated.keys():
        side = "before" if is_outcome else "after"
        raise _OrderInDoubt(f"some columns of {quoted(stem)} stand {side} the treatment with their number")
    return found.pop()


def _reshaping_lines(
    stems: list[str], joint: str, renamed: dict[str, str], id_name: str, time_name: str
) -> str:
    """JSON's quoting suits both Python and R."""
    i = json.dumps(id_name)
    j = json.dumps(time_name)
    sep = json.dumps(joint)
    pattern = json.dumps(f"^(.+?){re.escape(joint)}([0-9]+)$")
    in_pandas = in_r = "table"
    if renamed:
        in_pandas = f"table.rename(columns={json.dumps(renamed)})"
        pairs = ", ".join(f"{json.dumps(new)} = {json.dumps(old)}" for old, new in renamed.items())
        in_r = f"dplyr::rename(table, all_of(c({pairs})))"
    return (
        f"  pandas: pd.wide_to_long({in_pandas}, {json.dumps(stems)}, i={i}, j={j}, "
        f"sep={sep}).reset_index()\n"
        f'  R: tidyr::pivot_longer({in_r}, matches({pattern}, perl = TRUE), names_to = c(".value", {j}), '
        f"names_pattern = {pattern})"
    )
