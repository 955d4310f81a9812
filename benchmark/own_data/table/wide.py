"""Recognising a wide table, which has a row for each patient and a column for each variable and step."""

import json
import re
from collections import defaultdict

from ....datasets.core.errors import InputError
from ....datasets.tables.table import Table, folded, quoted
from .listing import first_few

NUMBERED = re.compile(r"(?P<stem>.+?)(?P<joint>[_. ]?(?:(?<=[_. ])[^\W\d_]+[_. ]?)?)(?P<step>\d+)")
STEMS_SHOWN = 8


def refuse_wide(table: Table, id_name: str, time_name: str, outcome: str) -> None:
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
    stems = [stem for stem, own in groups if own == joint]
    listed = first_few([json.dumps(stem) for stem in stems], STEMS_SHOWN)
    # These are the arguments of pandas' `wide_to_long`. JSON's quoting suits both Python and R.
    i = json.dumps(id_name)
    j = json.dumps(time_name)
    sep = json.dumps(joint)
    pattern = json.dumps(f"^(.+?){re.escape(joint)}([0-9]+)$")
    raise InputError(
        f"{table.name} looks wide: it has one row for each patient, and columns such as {quoted(example[0])} "
        f"and {quoted(example[1])}. Reshape it to a row for each patient and step, in which the covariates "
        "come before the treatments and the outcome after them.\n"
        f"  pandas: pd.wide_to_long(table, [{listed}], i={i}, j={j}, sep={sep}).reset_index()\n"
        f'  R: tidyr::pivot_longer(table, matches({pattern}, perl = TRUE), names_to = c(".value", {j}), '
        f"names_pattern = {pattern})"
    )
