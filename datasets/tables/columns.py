"""What a column holds: binary values, numbers or categories."""

from dataclasses import dataclass, field
from itertools import compress
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from ..core.errors import InputError
from ..core.panel import Array
from .table import Table, folded, quoted, quoted_list
from .values import (
    QUANTITY,
    Categories,
    Numbers,
    as_text,
    categories,
    checked,
    doses,
    matches,
    means_unknown,
    numbers,
    try_numbers,
)

MAX_LEVELS = 100
_ARMS = ((-1.0, 1.0), (1.0, 2.0))  # A treatment with only these codes has two arms, and is not a dose.
# A level with one of these names becomes its category's reference level.
UNTREATED = ("none", "no", "nil", "placebo", "control", "untreated", "off", "false", "0", "-")
OTHER = "(other)"  # the level that stands for all the rare ones
_NEW = -1.0  # the index of a level that did not occur in training


@dataclass(frozen=True)
class Column:
    """How a column is read. Its values are floats: NaN if missing, and for a category its level's index."""

    name: str
    kind: Literal["binary", "continuous", "categorical"]
    levels: tuple[str, ...] = ()  # the reference, which gets no indicator, then the others, commonest first
    fill: float = 0.0  # stands in until a patient's first known value
    marked: bool = False  # whether an input tells the model where it was missing
    codes: tuple[float, ...] = ()  # for two arms, the numbers that the table has for the levels
    is_dose: bool = False  # whether "none" stands for 0, as it does in a treatment
    source: str = ""  # the table's column of groups that it is derived from, if any
    means: dict[str, float] = field(default_factory=dict)  # its value for each such group, by folded label

    @property
    def origin(self) -> str:
        """The name of the table's column that it is read from."""
        return self.source or self.name

    @property
    def inputs(self) -> list[str]:
        """The names of the panel's columns that it becomes."""
        if not self.levels:
            return [self.name]
        return [f"{self.name}={level}" for level in self.levels[1:]]

    def encode(self, values: Array) -> Array:
        """Values of any shape as [..., inputs]. A category becomes its indicators."""
        values = np.asarray(values, dtype=float)[..., None]
        if not self.levels:
            return values
        return (values == np.arange(1, len(self.levels))).astype(float)

    def read(self, table: Table, name: str) -> Array:
        """This column's values in another table, where it is called `name`."""
        if self.codes:
            values = numbers(table, name)
            _require_codes(table, name, values, self.codes, " or ".join(self.levels))
            return _arm_indices(values, self.codes)
        if self.levels:
            return self._read_levels(table, name)
        if self.source:
            return self._read_means(table, name)
        parsed = try_numbers(table, name)
        values = checked(table, name, doses(table, name, parsed) if self.is_dose else parsed)
        if self.kind == "binary":
            _require_codes(table, name, values, (0, 1), "0 or 1")
        return values

    def _read_levels(self, table: Table, name: str) -> Array:
        codes, levels = categories(table, name, known=self.levels)
        index_of = {folded(level): float(i) for i, level in enumerate(self.levels)}
        indices = [index_of.get(folded(level), np.nan if means_unknown(level) else _NEW) for level in levels]
        values = np.array([*indices, np.nan])[codes]  # A missing value has the code -1, which selects NaN.
        is_new = values == _NEW
        if not is_new.any():
            return values
        if OTHER in index_of or self.source:
            taken = quoted(OTHER) if OTHER in index_of else "missing"
            _note_new_levels(table, name, is_new, f"They count as {taken}.")
            return np.where(is_new, index_of.get(OTHER, np.nan), values)
        shown = quoted_list(self.levels, limit=10)
        cause = f"did not occur in training. Use one of {shown}, or empty the cell."
        raise table.refusal(name, is_new.argmax(), cause)

    def _read_means(self, table: Table, name: str) -> Array:
        codes, levels = categories(table, name, known=list(self.means))
        keys = list(map(folded, levels))
        is_new = np.array([*(key not in self.means for key in keys), False])[codes]
        if is_new.any():
            _note_new_levels(table, name, is_new, "They count as an average group.")
        return np.array([*(self.means.get(key, self.fill) for key in keys), np.nan])[codes]


def _note_new_levels(table: Table, name: str, is_new: Array, consequence: str) -> None:
    example = quoted(table.shown(name, is_new.argmax()))
    table.note(
        f"In {is_new.sum():,} rows, {quoted(name)} has a level that was rare or absent in training, such as "
        f"{example}. {consequence}"
    )


def type_column(
    table: Table,
    name: str,
    *,
    categorical: bool = False,
    needed: bool = False,
    is_treatment: bool = False,
    max_levels: float = MAX_LEVELS,
) -> tuple[Column, Array] | None:
    """The column and its values. One that cannot be an input is None with a note, or an error if `needed`."""
    cell_type = table.columns[name].type
    if pa.types.is_temporal(cell_type) or pa.types.is_nested(cell_type):
        _leave_out(table, name, "holds times or lists", needed)
        return None
    if not categorical:
        parsed = try_numbers(table, name)
        if not _holds_categories(table, name, parsed):
            return _numeric(table, name, parsed, is_dose=is_treatment)
    found = categories(table, name)
    if is_treatment:
        found = _without_unknown(table, name, found)
    if len(found.levels) > max_levels:
        cause = f"has {len(found.levels):,} different texts, and a category may have {max_levels}"
        _leave_out(table, name, cause, needed or categorical)
        return None
    return _categorical(name, found)


def _without_unknown(table: Table, name: str, found: Categories) -> Categories:
    """A treatment that is "unknown" is missing, and no arm of its own."""
    is_kept = np.array([not means_unknown(level) for level in found.levels], dtype=bool)
    for level in compress(found.levels, ~is_kept):
        table.note(f"In column {quoted(name)}, {quoted(level)} is read as missing.")
    codes = np.append(np.where(is_kept, is_kept.cumsum() - 1, -1), -1)[found.codes]
    return Categories(codes, list(compress(found.levels, is_kept)))


def as_arms(table: Table, column: Column, values: Array) -> tuple[Column, Array]:
    """A treatment coded -1 and 1, or 1 and 2, as a category whose reference is the lower code."""
    codes = tuple(np.unique(values[~np.isnan(values)]).tolist())
    if column.kind != "continuous" or codes not in _ARMS:
        return column, values
    low, high = (f"{code:g}" for code in codes)
    table.note(f"{quoted(column.name)} is read as two arms: {high} is on, and {low} is off.")
    arms = Column(column.name, "categorical", (low, high), codes=codes)
    return arms, _arm_indices(values, codes)


def constant_within(values: Array, patients: Array) -> bool:
    return not differs_within(values, patients).any()


def differs_within(values: Array, patients: Array) -> Array:
    """[rows]: true where a known value is not its patient's first known one."""
    first = pd.Series(values).groupby(patients).transform("first").to_numpy()
    return ~np.isnan(values) & (values != first)


def _holds_categories(table: Table, name: str, parsed: Numbers) -> bool:
    """Whether a column holds categories rather than numbers. A doubtful case gets a note."""
    known = parsed.values[~np.isnan(parsed.values)]
    has_words = parsed.unreadable.any()
    if has_words and len(known) and not matches(as_text(table, name), r"\d").any():
        other = quoted(table.shown(name, parsed.unreadable.argmax()))
        table.note(f"Column {quoted(name)} holds {other} beside yes and no, so it is read as categories.")
        return True
    if name in table.labels and not np.isin(known, (0, 1)).all():
        table.note(f"Column {quoted(name)} has a label for every value, so it is read as categories.")
        return True
    if len(known) or not has_words:
        return False
    # Cells such as "12 kg" are faulty numbers, which must be refused.
    return not matches(as_text(table, name).filter(parsed.unreadable), QUANTITY).all()


def _numeric(table: Table, name: str, parsed: Numbers, *, is_dose: bool) -> tuple[Column, Array]:
    remedy = "Correct it or empty the cell. If the column holds categories, name it in --categorical."
    values = checked(table, name, doses(table, name, parsed) if is_dose else parsed, remedy)
    known = values[~np.isnan(values)]
    if np.isin(known, (0, 1)).all():
        return Column(name, "binary", is_dose=is_dose), values
    return Column(name, "continuous", fill=float(np.median(known)), is_dose=is_dose), values


def _categorical(name: str, found: Categories) -> tuple[Column, Array]:
    """A level that means "untreated" comes first, and the others follow from the commonest down."""
    counts = np.bincount(found.codes[found.codes >= 0], minlength=len(found.levels))
    order = sorted(range(len(counts)), key=lambda i: (folded(found.levels[i]) not in UNTREATED, -counts[i]))
    values = np.append(np.argsort(order), np.nan)[found.codes]  # The code -1 selects NaN.
    return Column(name, "categorical", levels=tuple(found.levels[i] for i in order)), values


def _arm_indices(values: Array, codes: tuple[float, ...]) -> Array:
    """0 for the lower of the two `codes`, 1 for the higher, and NaN where missing."""
    _, high = codes
    return np.where(np.isnan(values), np.nan, values == high)


def _require_codes(table: Table, name: str, values: Array, codes: tuple[float, ...], shown: str) -> None:
    other = ~np.isin(values, codes) & ~np.isnan(values)
    if other.any():
        raise table.refusal(name, other.argmax(), f"is not {shown}, as it was in training. Correct it.")


def _leave_out(table: Table, name: str, cause: str, needed: bool) -> None:
    if needed:
        raise InputError(f"{table.name}, column {quoted(name)}, {cause}. Recode it, or leave it out.")
    table.note(f"Column {quoted(name)} is left out: it {cause}.")
