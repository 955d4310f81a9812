"""What a column holds: binary values, numbers or categories."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from ..core.errors import InputError
from ..core.panel import Array
from .table import Table, folded, quoted
from .values import QUANTITY, Categories, as_text, categories, checked, matches, numbers, try_numbers

MAX_LEVELS = 100
_ARMS = ((-1.0, 1.0), (1.0, 2.0))  # the codes that make a treatment two arms, and no dose
UNTREATED = ("none", "no", "nil", "placebo", "control", "untreated", "off", "false", "0", "-")


@dataclass(frozen=True)
class Column:
    """Its values are floats, NaN where missing. A category's value is its place among the levels."""

    name: str
    kind: Literal["binary", "continuous", "categorical"]
    levels: tuple[str, ...] = ()  # the reference, which gets no indicator, then the others, commonest first
    fill: float = 0.0  # stands in until a patient's first known value
    marked: bool = False  # whether an input tells the model where it was missing
    codes: tuple[float, ...] = ()  # for two arms, the numbers that the table has for the levels

    @property
    def inputs(self) -> list[str]:
        return [f"{self.name}={level}" for level in self.levels[1:]] if self.levels else [self.name]

    def encode(self, values: Array) -> Array:
        """[...] -> [..., inputs]."""
        values = np.asarray(values, dtype=float)[..., None]
        return (values == np.arange(1, len(self.levels))).astype(float) if self.levels else values

    def read(self, table: Table, name: str) -> Array:
        """This column's values in another table, where it is called `name`."""
        if self.codes:
            values = numbers(table, name)
            if (other := ~np.isin(values, self.codes) & ~np.isnan(values)).any():
                arms = " or ".join(self.levels)
                raise table.refuse(name, other.argmax(), f"is not {arms}, as it was in training. Correct it.")
            return np.where(np.isnan(values), np.nan, values == self.codes[1])
        if not self.levels:
            values = numbers(table, name)
            if self.kind == "binary" and (other := ~np.isin(values, (0, 1)) & ~np.isnan(values)).any():
                raise table.refuse(name, other.argmax(), "is not 0 or 1, as it was in training. Correct it.")
            return values
        codes, levels = categories(table, name)
        known = {folded(level): i for i, level in enumerate(self.levels)}
        values = np.array([*(known.get(folded(level), -1) for level in levels), np.nan])[codes]
        if (values < 0).any():
            shown = ", ".join(map(quoted, self.levels[:10])) + (", ..." if len(self.levels) > 10 else "")
            raise table.refuse(
                name,
                (values < 0).argmax(),
                f"did not occur in training. Use one of {shown}, or empty the cell.",
            )
        return values


def type_column(
    table: Table, name: str, *, categorical: bool = False, needed: bool = False
) -> tuple[Column, Array] | None:
    """The column and its values. One that cannot be an input is None with a note, or an error if `needed`."""
    kind = table.columns[name].type
    if pa.types.is_temporal(kind) or pa.types.is_nested(kind):
        _leave_out(table, name, "holds times or lists", needed)
        return None
    if not categorical:
        found = try_numbers(table, name)
        known = found.values[~np.isnan(found.values)]
        words = found.unreadable.any() and not len(known)
        if found.unreadable.any() and not words and not matches(as_text(table, name), r"\d").any():
            other = quoted(table.shown(name, found.unreadable.argmax()))
            table.note(f"Column {quoted(name)} holds {other} beside yes and no, so it is read as categories.")
        elif name in table.labels and not np.isin(known, (0, 1)).all():
            table.note(f"Column {quoted(name)} has a label for every value, so it is read as categories.")
        elif not words or matches(as_text(table, name).filter(found.unreadable), QUANTITY).all():
            remedy = "Correct it or empty the cell. If the column holds categories, name it in --categorical."
            values = checked(table, name, found, remedy)
            if np.isin(known, (0, 1)).all():
                return Column(name, "binary"), values
            return Column(name, "continuous", fill=float(np.median(known))), values
    found_levels = categories(table, name)
    if len(found_levels.levels) > MAX_LEVELS:
        cause = f"has {len(found_levels.levels):,} different texts, and a category may have {MAX_LEVELS}"
        _leave_out(table, name, cause, needed or categorical)
        return None
    return _categorical(name, found_levels)


def as_arms(table: Table, column: Column, values: Array) -> tuple[Column, Array]:
    """A treatment coded -1 and 1, or 1 and 2, as a category whose reference is the lower code."""
    codes = tuple(np.unique(values[~np.isnan(values)]).tolist())
    if column.kind != "continuous" or codes not in _ARMS:
        return column, values
    low, high = (f"{code:g}" for code in codes)
    table.note(f"{quoted(column.name)} is read as two arms: {high} is on, and {low} is off.")
    arms = Column(column.name, "categorical", (low, high), codes=codes)
    return arms, np.where(np.isnan(values), np.nan, values == codes[1])


def constant_within(values: Array, patients: Array) -> bool:
    return not differs_within(values, patients).any()


def differs_within(values: Array, patients: Array) -> Array:
    """[rows]: true where a known value is not its patient's first known one."""
    first = pd.Series(values).groupby(patients).transform("first").to_numpy()
    return ~np.isnan(values) & (values != first)


def _categorical(name: str, found: Categories) -> tuple[Column, Array]:
    counts = np.bincount(found.codes[found.codes >= 0], minlength=len(found.levels))
    order = sorted(range(len(counts)), key=lambda i: (folded(found.levels[i]) not in UNTREATED, -counts[i]))
    values = np.append(np.argsort(order), np.nan)[found.codes]
    return Column(name, "categorical", tuple(found.levels[i] for i in order)), values


def _leave_out(table: Table, name: str, cause: str, needed: bool) -> None:
    if needed:
        raise InputError(f"{table.name}, column {quoted(name)}, {cause}. Recode it, or leave it out.")
    table.note(f"Column {quoted(name)} is left out: it {cause}.")
