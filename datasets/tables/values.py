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
SIGN = "[-+\N{MINUS SIGN}]?"
EXPONENT = r"([eE][-+]?\d+)?"
# For each decimal mark, the pattern of a number. The other mark, or a space, may separate thousands.
NUMBER = {
    mark: rf"^{SIGN}((\d+|[1-9]\d?\d?([{other}{SPACES}]\d\d\d)+)([{mark}]\d*)?|[{mark}]\d+){EXPONENT}$"
    for mark, other in OTHER_MARK.items()
}
QUANTITY = r"^[<>≤≥~$€£(]?=?\s*[+-]?\d[\d.,]*\s*[%°µ)€\pL/]{0,8}$"  # "<0.1", "12 kg", "40%"
SAMPLE_ROWS = 1000  # These are searched for a decimal mark before the whole column is.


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
        raise table.refusal(
            name, present(column).argmax(), "is neither a number nor text. Convert the column, or remove it."
        ) from error


def without(text: pa.Array, spellings: tuple[str, ...]) -> pa.Array:
    """The text with null in place of these spellings, in any letter case."""
    return pc.if_else(_among(pc.utf8_lower(text), spellings), None, text)


def try_numbers(table: Table, name: str) -> Numbers:
    """The cells as numbers, and which are none. Yes and no, in their many spellings, are 1 and 0."""
    column = table.columns[name]
    type_tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal
    if any(has_type(column.type) for has_type in type_tests):
        values = _floats(column.cast(pa.float64(), safe=False))
        infinite = np.isinf(values)
        return Numbers(np.where(infinite, np.nan, values), unreadable=infinite)
    text = without(as_text(table, name), MISSING + MISSING_AMONG_NUMBERS)
    values = _parse(text, _decimal_mark(table, name, text))
    parsed = Numbers(values, unreadable=present(text) & np.isnan(values))
    if parsed.unreadable.any() and np.isin(values[~np.isnan(values)], (0, 1)).all():
        return _with_yes_and_no(text, parsed)
    return parsed


def _with_yes_and_no(text: pa.Array, parsed: Numbers) -> Numbers:
    """Yes and no count as 1 and 0 if they are the only words, or if both occur and they are most of them."""
    lower = pc.utf8_lower(text)
    yes = _among(lower, YES).to_numpy(zero_copy_only=False)
    no = _among(lower, NO).to_numpy(zero_copy_only=False)
    other_words = parsed.unreadable & ~yes & ~no
    mostly_yes_and_no = (yes | no).sum() > parsed.unreadable.sum() / 2 and yes.any() and no.any()
    if other_words.any() and not mostly_yes_and_no:
        return parsed
    return Numbers(np.select([yes, no], [1.0, 0.0], parsed.values), unreadable=other_words)


def numbers(table: Table, name: str, remedy: str = "Correct it, or empty the cell.") -> Array:
    """[rows], with NaN where a value is missing."""
    return checked(table, name, try_numbers(table, name), remedy)


def checked(table: Table, name: str, found: Numbers, remedy: str) -> Array:
    """The values, if every cell is readable. A missing value that could be meant as zero gets a note."""
    if found.unreadable.any():
        raise table.refusal(name, found.unreadable.argmax(), f"is not a number, nor a yes or no. {remedy}")
    column = table.columns[name]
    if is_text(column) and np.isnan(found.values).any():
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
    levels = dict(sorted(zip(keys, spellings, strict=True)))  # one spelling for each key
    positions = {key: i for i, key in enumerate(levels)}
    codes = np.array([*(positions[key] for key in keys), -1])  # A missing cell selects the last.
    return Categories(codes[encoded.indices.fill_null(-1).to_numpy()], list(levels.values()))


def _among(text: pa.Array, words: tuple[str, ...]) -> pa.Array:
    return pc.is_in(text, pa.array(words, pa.large_string()))


def _floats(column: pa.Array) -> Array:
    return column.to_numpy(zero_copy_only=False) + 0.0  # so that -0.00 is the same as 0


def _parse(text: pa.Array, mark: str) -> Array:
    """The numbers that are written with this decimal `mark`, and NaN for all that is no finite number."""
    values = _parse_quickly(text, mark)
    if values is None:
        text = pc.if_else(matches(text, NUMBER[mark]), text, None)
        text = pc.replace_substring_regex(text, f"[{OTHER_MARK[mark]}{SPACES}+]", "")
        text = pc.replace_substring(text, "\N{MINUS SIGN}", "-")
        text = pc.replace_substring(text, ",", ".")
        values = _floats(text.cast(pa.float64()))
    return np.where(np.isfinite(values), values, np.nan)


def _parse_quickly(text: pa.Array, mark: str) -> Array | None:
    """The numbers by a single cast, or None if any cell has a thousands mark or is no number."""
    if pc.any(pc.match_substring(text, OTHER_MARK[mark])).as_py():
        return None
    if mark == ",":
        text = pc.replace_substring(text, ",", ".")
    try:
        return _floats(text.cast(pa.float64()))
    except pa.ArrowInvalid:
        return None


def _evident_mark(text: pa.Array) -> str | None:
    """The decimal mark that some cell proves, as 0,25 does and 1,250 does not."""
    for part in (text[:SAMPLE_ROWS], text):
        part = part.filter(pc.or_(pc.match_substring(part, "."), pc.match_substring(part, ",")))
        point = matches(part, NUMBER["."])
        comma = matches(part, NUMBER[","])
        if (point != comma).any():
            return "." if point.sum() >= comma.sum() else ","
    return None


def _decimal_mark(table: Table, name: str, text: pa.Array) -> str:
    """The mark that the options give, or that this column proves, or that the other columns agree on."""
    mark = table.options.decimal or _evident_mark(text)
    if mark:
        return mark
    doubtful = matches(text, r"^\D?[1-9]\d{0,2}[.,]\d{3}$")
    if not doubtful.any():
        return "."
    marks = {_evident_mark(column) for column in table.columns.values() if is_text(column)} - {None}
    if len(marks) == 1:
        return str(marks.pop())
    if not marks and table.separator != ";" and not matches(text, ",").any():
        return "."
    raise table.refusal(
        name,
        doubtful.argmax(),
        "has a decimal mark or a thousands mark. Give --decimal '.' or --decimal ','.",
    )
