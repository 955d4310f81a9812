"""An outcome that is written in words or codes: which values are the event, and which compete with it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from ....datasets.core.endings import COMPETING
from ....datasets.core.errors import InputError, unknown
from ....datasets.core.panel import Array
from ....datasets.tables.table import Table, folded, quoted
from ....datasets.tables.timeline import Timeline
from ....datasets.tables.values import (
    MISSING_AMONG_NUMBERS,
    NO,
    NONE,
    QUANTITY,
    YES,
    as_text,
    categories,
    matches,
    try_numbers,
)
from .listing import first_few
from .privacy import MIN_SHARED, patients_by_level

EFFECTS = ("total", "direct")
MAX_VALUES = 20
VALUES_SHOWN = 6
_UNKNOWN = tuple(word for word in MISSING_AMONG_NUMBERS if word not in NONE)


class Events(NamedTuple):
    """The events as the user named them. `competing` holds values of the outcome, or one column's name."""

    event: Sequence[str] = ()
    competing: Sequence[str] = ()
    effect: str | None = None


@dataclass(frozen=True)
class Coding:
    """How the outcome's words or codes become numbers."""

    values: dict[str, float]  # 0, 1 or COMPETING, by each spelling's `_key`
    event: str  # the values that stand for 1, as messages show them
    competing: str = ""  # the same for the competing event
    column: str = ""  # the column that holds the competing event, if the outcome does not
    direct: bool = False  # the competing event is taken for dropout
    has_rare: bool = False  # Some values that few patients had are not listed. Any unlisted one is then 0.

    def read(self, table: Table, name: str) -> Array:
        codes, spellings = _distinct(table, name)
        known = [self._value(own[0]) if own else np.nan for own in spellings]
        values = np.array([*known, np.nan])[codes]
        if (values < 0).any():
            raise table.refusal(name, (values < 0).argmax(), "did not occur in training. Correct it.")
        return values

    def _value(self, text: str) -> float:
        """It is -1 for an unknown text. Models of earlier releases hold numbers to six digits."""
        rounded = self.values.get(_key(text, digits=6), 0.0 if self.has_rare else -1.0)
        return self.values.get(_key(text), rounded)

    def without_rare(self, table: Table, name: str, timeline: Timeline) -> "Coding":
        """This coding without the spellings that few patients have, but for those of the two events."""
        codes, spellings = _distinct(table, name)
        is_rare = patients_by_level(codes[timeline.order], timeline.patients, len(spellings)) < MIN_SHARED
        rare = {_key(text) for own in compress(spellings, is_rare) for text in own}
        values = {key: value for key, value in self.values.items() if value or key not in rare}
        return replace(self, values=values, has_rare=len(values) < len(self.values))


def learn_coding(table: Table, name: str, asked: Events) -> Coding | None:
    """The coding of the outcome `name`, or None if its numbers can be used as they are."""
    if asked.effect is not None and asked.effect not in EFFECTS:
        raise unknown("effect under a competing event", asked.effect, EFFECTS)
    if asked.effect and not asked.competing:
        raise InputError("--competing-effect needs --competing, the competing event's value or column.")
    if not asked.event and not asked.competing and not _is_worded(table, name):
        return None
    spellings = _known_spellings(table, name)
    shown = first_few([quoted(own[0]) for own in spellings], VALUES_SHOWN)
    where = f"{table.name}, column {quoted(name)},"
    if len(spellings) > MAX_VALUES:
        raise InputError(f"{where} has {len(spellings):,} values ({shown}), so it is no event. Recode it.")

    def chosen(names: Sequence[str], flag: str) -> list[list[str]]:
        for wanted in names:
            if not any(_key(wanted) in map(_key, own) for own in spellings):
                other = ", and no other column has that name" if flag == "--competing" else ""
                raise InputError(f"{where} never holds {quoted(wanted)}{other}. Give {flag} one of {shown}.")
        return [own for own in spellings if set(map(_key, own)) & set(map(_key, names))]

    is_column = len(asked.competing) == 1 and folded(asked.competing[0]) in map(folded, table.columns)
    column = table.find(asked.competing[0], "the competing event") if is_column else ""
    competing = [] if is_column else chosen(asked.competing, "--competing")
    rest = [own for own in spellings if own not in competing]
    rest_keys = {_key(own[0]) for own in rest}
    if asked.event:
        ones = chosen(asked.event, "--event")
    elif len(rest_keys) == 2:
        # The event is the higher code, or the later word in the alphabet.
        ones = chosen([max((_key(own[-1]) for own in rest), key=_order)], "--event")
    else:
        raise InputError(f"{where} holds {shown}. Name the event with --event, or recode it as numbers.")
    if both := [own for own in ones if own in competing]:
        raise InputError(f"{quoted(both[0][0])} cannot be the event and compete with it. Name it once.")

    values = {}
    for own in spellings:
        for text in own:
            values[_key(text)] = COMPETING if own in competing else float(own in ones)
    event = " or ".join(quoted(own[0]) for own in ones)
    if not asked.event and rest_keys != {"0", "1"}:
        zeros = " and ".join(quoted(own[0]) for own in rest if own not in ones)
        table.note(
            f"In {quoted(name)}, {event} counts as 1 and {zeros} as 0. "
            "To swap them, give --event and --outcome-kind."
        )
    return Coding(
        values=values,
        event=event,
        competing=quoted(column) if column else " or ".join(quoted(own[0]) for own in competing),
        column=column,
        direct=asked.effect == "direct",
    )


def _is_worded(table: Table, name: str) -> bool:
    """Whether it holds words, or two labelled codes other than 0 and 1. Other labels are noted."""
    found = try_numbers(table, name)
    if name in table.labels:
        spellings = _known_spellings(table, name)
        if len(spellings) == 2 and not np.isin(found.values[~np.isnan(found.values)], (0, 1)).all():
            return True
        pairs = ", ".join(f"{code} for {quoted(label)}" for label, code in spellings[:MAX_VALUES])
        table.note(f"The outcome {quoted(name)} is read by its codes: {pairs}.")
    if not found.unreadable.any():
        return False
    return not matches(as_text(table, name), QUANTITY).any()


def _distinct(table: Table, name: str) -> tuple[Array, list[list[str]]]:
    """Each row's value or -1, and each value's spellings: its label first, and none if it means unknown."""
    codes, levels = categories(replace(table, labels={}), name)
    spellings = [[] if folded(level) in _UNKNOWN else [level] for level in levels]
    if name in table.labels:
        for code, row in zip(*np.unique(codes, return_index=True), strict=True):
            if code >= 0 and spellings[code]:
                spellings[code].insert(0, table.shown(name, row))
    return codes, spellings


def _known_spellings(table: Table, name: str) -> list[list[str]]:
    _, spellings = _distinct(table, name)
    return [own for own in spellings if own]


def _key(text: str, digits: int = 15) -> str:
    """One text for all the ways to write a value, so that "Yes", "1" and "1,0" are the same."""
    word = folded(text)
    with suppress(ValueError):
        return f"{float(word.replace(',', '.')):.{digits}g}"
    return str(int(word in YES)) if word in YES + NO else word


def _order(key: str) -> tuple[float, str]:
    with suppress(ValueError):
        return float(key), ""
    return 0.0, key
