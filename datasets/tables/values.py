"""Cells as numbers or as categories, with the many spellings of a missing value."""

from string import ascii_lowercase
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..core.panel import Array
from .table import Table, folded, is_text, present, quoted

MISSING = (
    *("na", "n/a", "n.a.", "#n/a", "#na", "#nv", "<na>", "nan", "-nan", "nat", "null", "(null)", "\\n"),
    *("missing", ".", "?"),
)
# Among numbers these are missing. Among words they may be a category: a drug that is "none" was not given.
MISSING_AMONG_NUMBERS = (
    *("none", "nil", "unknown", "-", "--", "\N{EN DASH}", "\N{EM DASH}"),
    *(f".{letter}" for letter in f"{ascii_lowercase}_"),  # Stata's and SAS's kinds of missing value
)
YES = ("yes", "y", "true", "t", "on", "ja", "wahr", "oui", "vrai", "sí", "verdadero")
NO = ("no", "n", "false", "f", "off", "nein", "falsch", "non", "faux", "falso")
SPACES = " '\N{RIGHT SINGLE QUOTATION MARK}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
OTHER_MARK = {".": ",", ",": "."}
SIGN, EXPONENT = "[-+\N{MINUS SIGN}]?", r"([eE][-+]?\d+)?"
NUMBER = {
    mark: rf"^{SIGN}((\d+|[1-9]\d?\d?([{other}{SPACES}]\d\d\d)+)([{mark}]\d*)?|[{mark}]\d+){EXPONENT}$"
    for mark, other in OTHER_MARK.items()
}
QUANTITY = r"^[<>≤≥~$€£(]?=?\s*[+-]?\d[\d.,]*\s*[%°µ)€\pL/]{0,8}$"  # "<0.1", "12 kg", "40%"
SAMPLE = 1000


class Numbers(NamedTuple):
    values: Array  # NaN where missing or unreadable
    unreadable: Array


class Categories(NamedTuple):
    codes: Array  # -1 where missing
    levels: list[str]


def matches(text: pa.Array, pattern: str) -> Array:
    return pc.match_substring_regex(text, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def as_text(table: Table, name: str) -> pa.Array:
    """The cells as they would be printed. A whole number has no decimals."""
    column = table.columns[name]
    if is_text(column):
        return column
    try:
        if pa.types.is_floating(column.type) and pc.all(pc.equal(pc.floor(column), column)).as_py():
            column = column.cast(pa.int64())
        return column.cast(pa.large_string())
    except pa.ArrowException as error:
        raise table.refuse(
            name, present(column).argmax(), "is neither a number nor text. Convert the column, or remove it."
        ) from error


def without(text: pa.Array, spellings: tuple[str, ...]) -> pa.Array:
    return pc.if_else(_among(pc.utf8_lower(text), spellings), None, text)


def try_numbers(table: Table, name: str) -> Numbers:
    """Yes and no, in their spellings, are 1 and 0."""
    column = table.columns[name]
    kinds = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal
    if any(kind(column.type) for kind in kinds):
        values = _floats(column.cast(pa.float64(), safe=False))
        return Numbers(np.where(np.isinf(values), np.nan, values), np.isinf(values))
    text = without(as_text(table, name), MISSING + MISSING_AMONG_NUMBERS)
    values = _parse(text, _decimal_mark(table, name, text))
    unreadable = present(text) & np.isnan(values)
    if unreadable.any() and np.isin(values[~np.isnan(values)], (0, 1)).all():
        lower = pc.utf8_lower(text)
        yes, no = (_among(lower, words).to_numpy(zero_copy_only=False) for words in (YES, NO))
        if not (unreadable & ~yes & ~no).any():
            return Numbers(np.where(yes, 1.0, np.where(no, 0.0, values)), np.zeros_like(yes))
        if (yes | no).sum() > unreadable.sum() / 2 and yes.any() and no.any():
            return Numbers(np.where(yes, 1.0, np.where(no, 0.0, values)), unreadable & ~yes & ~no)
    return Numbers(values, unreadable)


def numbers(table: Table, name: str, remedy: str = "Correct it, or empty the cell.") -> Array:
    """[rows], with NaN where a value is missing."""
    return checked(table, name, try_numbers(table, name), remedy)


def checked(table: Table, name: str, found: Numbers, remedy: str) -> Array:
    if found.unreadable.any():
        raise table.refuse(name, found.unreadable.argmax(), f"is not a number, nor a yes or no. {remedy}")
    if is_text(column := table.columns[name]) and np.isnan(found.values).any():
        for word in pc.unique(column.filter(np.isnan(found.values))).drop_null().to_pylist():
            if word.lower() in MISSING_AMONG_NUMBERS:
                table.note(f"In column {quoted(name)}, {quoted(word)} is read as missing, not as zero.")
    return found.values


def categories(table: Table, name: str) -> Categories:
    """Levels are sorted, and those that differ only in letter case or spaces are one."""
    text = table.labels[name] if name in table.labels else as_text(table, name)
    encoded = without(text, MISSING).dictionary_encode()
    # pandas writes the code 2 as 2.0 as soon as one cell of its column is empty.
    spellings = pc.replace_substring_regex(encoded.dictionary, r"^(-?\d+)[.,]0$", r"\1").to_pylist()
    keys = list(map(folded, spellings))
    labels = dict(sorted(zip(keys, spellings, strict=True)))
    positions = {key: i for i, key in enumerate(labels)}
    codes = np.array([*(positions[key] for key in keys), -1])
    return Categories(codes[encoded.indices.fill_null(-1).to_numpy()], list(labels.values()))


def _among(text: pa.Array, words: tuple[str, ...]) -> pa.Array:
    return pc.is_in(text, pa.array(words, pa.large_string()))


def _floats(column: pa.Array) -> Array:
    return column.to_numpy(zero_copy_only=False) + 0.0  # so that -0.00 is the same as 0


def _parse(text: pa.Array, mark: str) -> Array:
    """NaN for all that is no finite number."""
    grouped = pc.any(pc.match_substring(text, OTHER_MARK[mark])).as_py()
    try:
        plain = text if mark == "." or grouped else pc.replace_substring(text, ",", ".")
        values = None if grouped else _floats(plain.cast(pa.float64()))
    except pa.ArrowInvalid:
        values = None
    if values is None:
        text = pc.if_else(matches(text, NUMBER[mark]), text, None)
        text = pc.replace_substring_regex(text, f"[{OTHER_MARK[mark]}{SPACES}+]", "")
        text = pc.replace_substring(pc.replace_substring(text, "\N{MINUS SIGN}", "-"), ",", ".")
        values = _floats(text.cast(pa.float64()))
    return np.where(np.isfinite(values), values, np.nan)


def _evident_mark(text: pa.Array) -> str | None:
    """The decimal mark that some cell proves, as 0,25 does and 1,250 does not."""
    for part in (text[:SAMPLE], text):
        part = part.filter(pc.or_(pc.match_substring(part, "."), pc.match_substring(part, ",")))
        point, comma = matches(part, NUMBER["."]), matches(part, NUMBER[","])
        if (point != comma).any():
            return "." if point.sum() >= comma.sum() else ","
    return None


def _decimal_mark(table: Table, name: str, text: pa.Array) -> str:
    if mark := table.options.decimal or _evident_mark(text):
        return mark
    doubtful = matches(text, r"^\D?[1-9]\d{0,2}[.,]\d{3}$")
    if not doubtful.any():
        return "."
    marks = {_evident_mark(column) for column in table.columns.values() if is_text(column)} - {None}
    if len(marks) == 1:
        return str(marks.pop())
    if not marks and table.separator != ";" and not matches(text, ",").any():
        return "."
    raise table.refuse(
        name,
        doubtful.argmax(),
        "has a decimal mark or a thousands mark. Give --decimal '.' or --decimal ','.",
    )
