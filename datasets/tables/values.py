"""Cells as numbers or as categories, with the many spellings of a missing value."""

import re
from collections.abc import Sequence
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
NONE = ("none", "nil")
DASHES = ("-", "--", "\N{EN DASH}", "\N{EM DASH}")
# Among numbers these are missing. Among words they may be a category: a drug that is "none" was not given.
MISSING_AMONG_NUMBERS = (
    *(*NONE, "unknown", *DASHES),
    *(f".{letter}" for letter in f"{ascii_lowercase}_"),  # Stata's and SAS's kinds of missing value
)
# A label that says that there is no value, as a questionnaire's codes have.
_UNKNOWN_LABEL = re.compile(
    r"(value |data |system |user )?(unknown|missing)"
    r"( (value|data|or .*)|\W+(not|no|refused|missing|unknown).*)?"
    r"|not (known|recorded|measured|done|available|applicable|answered|asked|assessed|reported|stated|tested)"
    r"|(do not|does not|don.?t) know|refus(ed|al)( to answer)?|no (answer|data|response|information)"
    r"|inapplicable|unk|dk|n/?a|unbekannt|fehlend|keine angabe|inconnu|manquant|desconocido"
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
HUNDREDS = r"^\D?[1-9]\d\d+$"  # Beside such a number, 1.250 is likelier a larger one than a fraction.
_CORRECT_IT = "Correct it, or empty the cell."


class Numbers(NamedTuple):
    values: Array  # NaN where missing or unreadable
    unreadable: Array


class Categories(NamedTuple):
    codes: Array  # -1 where missing
    levels: list[str]


def matches(text: pa.Array, pattern: str) -> Array:
    return pc.match_substring_regex(text, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def means_unknown(label: str) -> bool:
    """Whether the label says that the value is not known. It may start with its code, as in "9. Refused"."""
    return bool(_UNKNOWN_LABEL.fullmatch(folded(label).lstrip("-0123456789.:=[]() ").rstrip(".)")))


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


def numbers(table: Table, name: str, remedy: str = _CORRECT_IT) -> Array:
    """[rows], with NaN where a value is missing."""
    return checked(table, name, try_numbers(table, name), remedy)


def checked(table: Table, name: str, found: Numbers, remedy: str = _CORRECT_IT) -> Array:
    """The values, if every cell is readable. A missing value that could be meant as zero gets a note."""
    if found.unreadable.any():
        raise table.refusal(name, found.unreadable.argmax(), f"is not a number, nor a yes or no. {remedy}")
    column = table.columns[name]
    if is_text(column) and np.isnan(found.values).any():
        for word in pc.unique(column.filter(np.isnan(found.values))).drop_null().to_pylist():
            if word.lower() in MISSING_AMONG_NUMBERS:
                table.note(f"In column {quoted(name)}, {quoted(word)} is read as missing, not as zero.")
    return found.values


def holds(table: Table, name: str, words: tuple[str, ...]) -> Array:
    """[rows]: true where the cell is one of these words, in any letter case."""
    column = table.columns[name]
    if not is_text(column):
        return np.zeros(len(column), dtype=bool)
    return _among(pc.utf8_lower(column), words).to_numpy(zero_copy_only=False)


def doses(table: Table, name: str, found: Numbers) -> Numbers:
    """A treatment's numbers, with 0 for "none". A word that could mean either 0 or unknown is refused."""
    remedy = "could mean that nothing was given, or that it is not known. Write 0, or empty the cell."
    dashes = holds(table, name, DASHES)
    nones = holds(table, name, NONE)
    has_zeros = (found.values == 0).any()
    # Where the column has zeros, it has another way to say that nothing was given.
    doubtful = nones if has_zeros else dashes
    if doubtful.any():
        raise table.refusal(name, doubtful.argmax(), remedy)
    if nones.any():
        table.note(f"In column {quoted(name)}, {quoted(table.shown(name, nones.argmax()))} is read as 0.")
    return found._replace(values=np.where(nones, 0.0, found.values))


def categories(table: Table, name: str, known: Sequence[str] = ()) -> Categories:
    """Levels are sorted, and those that differ only in letter case or spaces are one.

    So are those that differ only by a full stop at the end, unless that spelling is among the `known` levels.
    """
    text = table.labels[name] if name in table.labels else as_text(table, name)
    encoded = without(text, MISSING).dictionary_encode()
    # pandas writes the code 2 as 2.0 as soon as one cell of its column is empty.
    spellings = pc.replace_substring_regex(encoded.dictionary, r"^(-?\d+)[.,]0$", r"\1").to_pylist()
    keys = list(map(folded, spellings))
    known_keys = set(map(folded, known))
    plain = dict(zip(keys, spellings, strict=True)) | {folded(level): level for level in known}
    for i, key in enumerate(keys):
        without_stop = key.rstrip(". ")
        if without_stop != key and without_stop in plain and key not in known_keys:
            table.note(
                f"In column {quoted(name)}, {quoted(spellings[i])} is read as {quoted(plain[without_stop])}."
            )
            keys[i] = without_stop
            spellings[i] = plain[without_stop]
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
    if not marks and table.separator != ";" and not matches(text, ",").any():
        marks = {"."}
    if len(marks) == 1:
        mark = str(marks.pop())
        has_fractions = matches(text.filter(doubtful), f"[{mark}]").any()
        if not (has_fractions and matches(text, HUNDREDS).any()):
            return mark
    raise table.refusal(
        name,
        doubtful.argmax(),
        "has a decimal mark or a thousands mark. Give the file's decimal mark with --decimal '.' or "
        "--decimal ',', or save the numbers without thousands marks.",
    )
