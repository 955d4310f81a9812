"""A table as it was saved: named columns of untyped cells, and the row numbers that its owner sees."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..core.errors import InputError, unknown
from ..core.panel import Array

MAX_COLUMNS = 2000
HEADER_ROWS = 100  # This many rows are searched for the header, which may have a title above it.
DATE_ORDERS = ("day-first", "month-first", "year-first")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Options that settle how an ambiguous file is read. One that is not given is detected from the file.

    `step` is a length such as "7d", or "visit" to take each patient's rows in order. With `round_times`, the
    time between two rows is rounded to whole steps.
    """

    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None
    sheet: str | None = None
    step: str | None = None
    round_times: bool = False

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark cannot be '{self.decimal}'. Give '.' or ','.")
        if self.dates not in (None, *DATE_ORDERS):
            raise unknown("order of dates", self.dates, DATE_ORDERS)


def folded(name: str) -> str:
    """What is left of a name without its letter case, stray spaces and invisible characters."""
    visible = "".join(c for c in unicodedata.normalize("NFKC", name) if unicodedata.category(c) != "Cf")
    return " ".join(visible.casefold().split())


def quoted(value: object) -> str:
    """A cell or a name in a message: short, and without control characters."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def quoted_list(values: Sequence[object], limit: int) -> str:
    """The first `limit` values in a message, with dots if there are more."""
    shown = [quoted(value) for value in values[:limit]]
    if len(values) > limit:
        shown.append("...")
    return ", ".join(shown)


class HeaderScore(NamedTuple):
    """How much a row looks like the header. Scores compare as tuples, and a higher one is likelier."""

    expected_names: int
    words: int  # the cells that start with a letter


def header_score(cells: Sequence[str], expected: Iterable[str]) -> HeaderScore:
    names = {folded(cell) for cell in cells[: MAX_COLUMNS + 1]}
    return HeaderScore(
        expected_names=len(names & set(map(folded, expected))),
        words=sum(name[:1].isalpha() for name in names),
    )


def check_width(name: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{name} has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Save a long table, a row for each patient and step, with only the columns that you need."
        )


@dataclass(eq=False)
class Table:
    """The cells of a file or a data frame, with the notes that reading them gave."""

    name: str
    columns: dict[str, pa.Array]  # text is trimmed, and an empty cell is null
    rows: Array  # each row's number, as the table's owner sees it
    options: ReadOptions
    separator: str = ""
    notes: list[str] = field(default_factory=list)  # what was assumed in reading, for the user to check
    # Each cell's label, for the columns in which every code has one.
    labels: dict[str, pa.Array] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # what may make the estimates wrong

    @classmethod
    def of(
        cls, name: str, header: Sequence[str], cells: Iterable[pa.Array], rows: Array, options: ReadOptions
    ) -> "Table":
        """A table of these cells, without the empty rows and the columns that have no name."""
        check_width(name, len(header))
        header = [" ".join(text.replace("\ufeff", "").split()) for text in header]
        for text, count in Counter(filter(None, header)).items():
            if count > 1:
                raise InputError(f"{name} has {count} columns called {quoted(text)}. Rename or remove one.")
        columns = {}
        notes = []
        filled = np.zeros(len(rows), dtype=bool)
        for position, (text, column) in enumerate(zip(header, map(_tidy, cells), strict=True), start=1):
            # pandas saves its index without a name, and reads that back as "Unnamed: 0".
            if text and not text.startswith("Unnamed: "):
                columns[text] = column
                filled |= present(column)
            elif column.null_count < len(column):
                notes.append(f"Column {position} has no name, and is left out.")
        if not filled.any():
            raise InputError(f"{name} has no rows under a header. Give a row for each patient and step.")
        if not filled.all():
            columns = {text: column.filter(filled) for text, column in columns.items()}
        return cls(name, columns, rows[filled], options, notes=notes)

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, name: str, needed_as: str) -> str:
        """The column's name as this table spells it."""
        if name in self.columns:
            return name
        matches = [column for column in self.columns if folded(column) == folded(name)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(
                f"{quoted(name)} could be {' or '.join(map(quoted, matches))} in {self.name}. Rename one."
            )
        nearest = get_close_matches(name, self.columns, n=1)
        shown = quoted_list(list(self.columns), limit=12)
        hint = f"Did you mean {quoted(nearest[0])}?" if nearest else f"Its columns are {shown}."
        message = (
            f"{self.name} has no column {quoted(name)}, which is needed as {needed_as}. {hint} "
            "Add the column, or correct the name."
        )
        # A wrongly guessed encoding garbles the names.
        encoding_notes = [note for note in self.notes if "--encoding" in note]
        raise InputError(" ".join([message, *encoding_notes]))

    def part(self, name: str, indices: Array) -> "Table":
        """A table of these rows of one column. Notes that are added to it do not reach this table."""
        column = {name: self.columns[name].take(indices)}
        return replace(self, columns=column, rows=self.rows[indices], notes=[], labels={})

    def shown(self, name: str, index: int | np.integer) -> str:
        """A cell as its owner knows it: by its label, if it has one."""
        value = self.labels.get(name, self.columns[name])[int(index)].as_py()
        return f"{value:g}" if isinstance(value, float) else str(value)

    def refusal(self, name: str, index: int | np.integer, cause: str) -> InputError:
        """An error about one cell. `cause` follows the cell's value, and ends with the remedy."""
        value = self.columns[name][int(index)].as_py()
        cell = "an empty cell" if value is None else quoted(value)
        return InputError(f"{self.name}, column {quoted(name)}, row {self.rows[index]}: {cell} {cause}")

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def present(column: pa.Array) -> Array:
    """[rows]: false where the cell is empty."""
    return column.is_valid().to_numpy(zero_copy_only=False)


def is_text(column: pa.Array) -> bool:
    return bool(pa.types.is_large_string(column.type))


def _tidy(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One type for all text and one for all floats, with null for an empty text and for NaN."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if column.type in (pa.string(), pa.large_string(), pa.string_view(), pa.null()):
        column = pc.utf8_trim_whitespace(column.cast(pa.large_string()))
        column = pc.if_else(pc.equal(column, ""), None, column)
    elif pa.types.is_floating(column.type):
        column = column.cast(pa.float64())
        column = pc.if_else(pc.is_nan(column), None, column)
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
