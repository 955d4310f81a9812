"""CSV, TSV and space-separated files. Every cell is read as text, so that nothing is converted unseen."""

import csv
import io
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from ..core.errors import InputError
from .encodings import as_utf8
from .table import HEADER_ROWS, ReadOptions, Table, check_width, header_score

SEPARATORS = ",;\t|"
HEAD_BYTES = 1 << 20
BLOCK_BYTES = 1 << 23


class _Record(NamedTuple):
    """One of a file's first rows."""

    cells: list[str]
    lines: int  # the number of the file's lines up to this row's end


class _Head(NamedTuple):
    """A file's first rows, split by one separator, and which of them is taken for the header."""

    separator: str
    records: list[_Record]
    position: int

    @property
    def header(self) -> _Record:
        return self.records[self.position]


def read_delimited(raw: bytes, name: str, expected: Sequence[str], options: ReadOptions) -> Table:
    raw, note = as_utf8(raw, name, options.encoding)
    # Windows programs that translate line ends twice write \r\r\n, and DOS ends a file with \x1a.
    raw = raw.replace(b"\r\r\n", b"\n").removesuffix(b"\x1a")
    head = _find_header(_first_text(raw), name, expected)
    if head.separator == " ":
        raw = _single_spaces(raw)
    check_width(name, len(head.header.cells))
    header = _fitted_header(head.header.cells, _filled_rows(head.records[head.position + 1 :]))
    header_lines = islice(io.StringIO(_first_text(raw), newline=""), head.header.lines)
    start = len("".join(header_lines).encode())
    columns, rows = _body(memoryview(raw)[start:], name, head.separator, len(header), head.position + 2)
    # The file and each raw column are released as early as possible, which lowers the peak memory.
    del raw
    table = Table.of(name, header, (_unquoted(columns.pop(0)) for _ in header), rows, options)
    table.separator = head.separator
    if note:
        table.note(note)
    return table


def _first_text(raw: bytes) -> str:
    return raw[:HEAD_BYTES].decode(errors="ignore")


def _find_header(text: str, name: str, expected: Sequence[str]) -> _Head:
    """The separator and the row that give the likeliest header."""
    best = _likeliest_head(text, SEPARATORS, expected)
    if best is None:
        raise InputError(
            f"{name} is empty or not a table. Give a header and a row for each patient and step."
        )
    # Titles and names hold spaces too, so spaces separate only if that reads the header better.
    spaced = _likeliest_head(_single_spaces(text.encode()).decode(), " ", expected)
    if spaced is None:
        return best
    names_by_spaces = header_score(spaced.header.cells, expected).expected_names
    if names_by_spaces > header_score(best.header.cells, expected).expected_names:
        return spaced
    widths_by_spaces = {len(cells) for cells in _filled_rows(spaced.records[1:])}
    if len(best.header.cells) == 1 and len(widths_by_spaces) == 1:
        return spaced
    return best


def _likeliest_head(text: str, separators: str, expected: Sequence[str]) -> _Head | None:
    heads: list[_Head] = []
    for separator in separators:
        records = _records(text, separator)
        heads.extend(_Head(separator, records, position) for position in range(len(records)))
    return max(heads, key=lambda head: header_score(head.header.cells, expected), default=None)


def _fitted_header(header: list[str], rows: list[list[str]]) -> list[str]:
    """The header with as many cells as the `rows` below it, where the difference has a harmless cause."""
    widths = {len(cells) for cells in rows}
    if len(widths) != 1:
        return header
    width = widths.pop()
    # A separator may end the header alone, or every row but the header.
    if not any(header[width:]) and not any(any(cells[len(header) :]) for cells in rows):
        return (header + [""] * width)[:width]
    # R's write.table starts each row with a name of its own, and gives that column no name.
    row_names = {cells[0] for cells in rows}
    if width == len(header) + 1 and len(rows) > 1 and len(row_names) == len(rows):
        return ["", *header]
    return header


def _filled_rows(records: list[_Record]) -> list[list[str]]:
    return [record.cells for record in records if any(record.cells)]


def _single_spaces(raw: bytes) -> bytes:
    """One space between cells, and none at a line's ends. What stands in quotes is kept."""
    raw = re.sub(rb"(?m)^[ \t]+|(?<![ \t])[ \t]+(?=\r?$)", b"", raw)
    return re.sub(rb'("[^"\n]*")|[ \t]{2,}|\t', lambda match: match[1] or b" ", raw)


def _records(text: str, separator: str) -> list[_Record]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    records = []
    with suppress(csv.Error):  # The wrong separator can make a cell too long.
        for cells in islice(reader, HEADER_ROWS):
            records.append(_Record([cell.strip() for cell in cells], reader.line_num))
    return records


def _body(
    body: memoryview, name: str, separator: str, width: int, first_row: int
) -> tuple[list[pa.ChunkedArray], np.ndarray]:
    """The columns below the header, and each row's number in the file."""
    skipped = []
    ragged = []

    def on_uneven_row(row: arrow_csv.InvalidRow) -> str:
        """An empty row or a comment is skipped. Any other row of the wrong width is an error."""
        if row.text.strip(f'{separator} \t"') and not row.text.startswith("#"):
            ragged.append(row)
            return "error"
        skipped.append(row.number - 1)
        return "skip"

    names = [str(i) for i in range(width)]
    if not len(body):
        return [pa.chunked_array([], pa.string()) for _ in names], np.arange(0)
    try:
        cells = arrow_csv.read_csv(
            pa.BufferReader(body),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=BLOCK_BYTES),
            arrow_csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=on_uneven_row,
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid as error:
        if not ragged:
            raise InputError(f"{name} has a quote that is never closed, or is no table. Mend it.") from error
        raise InputError(
            f"{name}, row {first_row + ragged[0].number - 1}, has {ragged[0].actual_columns} cells where the "
            f"header has {width}. Complete or remove the row, and quote cells that hold {separator!r}."
        ) from error
    rows = first_row + np.delete(np.arange(len(cells) + len(skipped)), skipped)
    _check_quotes(cells.columns, rows, name, separator)
    return cells.columns, rows


def _check_quotes(columns: list[pa.ChunkedArray], rows: np.ndarray, name: str, separator: str) -> None:
    """A stray quote takes the rows after it into one cell, so refuse a cell that holds a whole row."""
    for column in columns:
        multiline = pc.or_(pc.match_substring(column, "\n"), pc.match_substring(column, "\r"))
        for row, cell in zip(rows[multiline.to_numpy()], column.filter(multiline).to_pylist(), strict=True):
            if any(line.count(separator) == len(columns) - 1 for line in cell.splitlines()[1:]):
                raise InputError(
                    f"{name}, row {row}, has a quote that runs over later rows. Close or remove it."
                )


def _unquoted(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Remove quotes that follow a space, and the marks by which a spreadsheet keeps a cell as text."""
    if not pc.any(pc.or_(pc.ends_with(column, '"'), pc.starts_with(column, "'"))).as_py():
        return column
    column = pc.replace_substring_regex(column, r'^(?:\s+|=)"([^"]*)"$', r"\1")
    return pc.replace_substring_regex(column, r"^'([=+\-@])", r"\1")
