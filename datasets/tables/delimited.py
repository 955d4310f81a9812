"""CSV, TSV and space-separated files. Every cell is read as text, so that nothing is converted unseen."""

import csv
import io
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice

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


def read_delimited(raw: bytes, name: str, expected: Sequence[str], options: ReadOptions) -> Table:
    raw, note = as_utf8(raw, name, options.encoding)
    # Windows programs that translate line ends twice write the first, and DOS ends a file with the second.
    raw = raw.replace(b"\r\r\n", b"\n").removesuffix(b"\x1a")
    head = raw[:HEAD_BYTES].decode(errors="ignore")
    heads = {separator: _records(head, separator) for separator in SEPARATORS}
    found = [(separator, i) for separator, records in heads.items() for i in range(len(records))]
    if not found:
        raise InputError(
            f"{name} is empty or not a table. Give a header and a row for each patient and step."
        )
    separator, index = max(found, key=lambda at: header_score(heads[at[0]][at[1]][0], expected))
    records = heads[separator][index:]
    # Titles and names hold spaces too, so spaces separate only if that reads the header better.
    spaced = _records(_single_spaces(head.encode()).decode(), " ")
    scores = [header_score(cells, expected) for cells, _ in spaced]
    named = header_score(records[0][0], expected)[0]
    if scores and (
        max(scores)[0] > named or (len(records[0][0]) == 1 and len(set(map(len, _cells(spaced[1:])))) == 1)
    ):
        raw, separator, index = _single_spaces(raw), " ", scores.index(max(scores))
        head, records = raw[:HEAD_BYTES].decode(errors="ignore"), spaced[index:]
    (header, lines), *below = records
    check_width(name, len(header))
    # A separator may end the header alone, or every row but the header.
    widths = {len(cells) for cells, _ in below if any(cells)}
    if len(widths) == 1:
        width = widths.pop()
        if not any(header[width:]) and not any(any(cells[len(header) :]) for cells, _ in below):
            header = (header + [""] * width)[:width]
        elif (
            width == len(header) + 1 and len({cells[0] for cells in _cells(below)}) == len(_cells(below)) > 1
        ):
            header = ["", *header]  # R's write.table gives each row a name, and that column none
    start = len("".join(islice(io.StringIO(head, newline=""), lines)).encode())
    cells, rows = _body(memoryview(raw)[start:], name, separator, len(header), first_row=index + 2)
    del raw
    table = Table.of(name, header, (_unquoted(cells.pop(0)) for _ in header), rows, options)
    table.separator = separator
    if note:
        table.note(note)
    return table


def _cells(records: list[tuple[list[str], int]]) -> list[list[str]]:
    return [cells for cells, _ in records if any(cells)]


def _single_spaces(raw: bytes) -> bytes:
    """One space between cells, and none at a line's ends. What stands in quotes is kept."""
    raw = re.sub(rb"(?m)^[ \t]+|(?<![ \t])[ \t]+(?=\r?$)", b"", raw)
    return re.sub(rb'("[^"\n]*")|[ \t]{2,}|\t', lambda match: match[1] or b" ", raw)


def _records(head: str, separator: str) -> list[tuple[list[str], int]]:
    """The first rows' cells, each with the number of lines up to its end."""
    reader = csv.reader(io.StringIO(head, newline=""), delimiter=separator, skipinitialspace=True)
    records = []
    with suppress(csv.Error):  # an overlong cell, as the wrong separator gives
        for cells in islice(reader, HEADER_ROWS):
            records.append(([cell.strip() for cell in cells], reader.line_num))
    return records


def _body(
    body: memoryview, name: str, separator: str, width: int, first_row: int
) -> tuple[list[pa.ChunkedArray], np.ndarray]:
    skipped, ragged = [], []

    def uneven(row: arrow_csv.InvalidRow) -> str:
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
                invalid_row_handler=uneven,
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
    # A stray quote takes the rows after it into one cell.
    for column in cells.columns:
        broken = pc.or_(pc.match_substring(column, "\n"), pc.match_substring(column, "\r"))
        for row, cell in zip(rows[broken.to_numpy()], column.filter(broken).to_pylist(), strict=True):
            if any(line.count(separator) == width - 1 for line in cell.splitlines()[1:]):
                raise InputError(
                    f"{name}, row {row}, has a quote that runs over later rows. Close or remove it."
                )
    return cells.columns, rows


def _unquoted(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Without quotes that follow a space, and without the marks that keep a spreadsheet's cell as text."""
    if not pc.any(pc.or_(pc.ends_with(column, '"'), pc.starts_with(column, "'"))).as_py():
        return column
    column = pc.replace_substring_regex(column, r'^(?:\s+|=)"([^"]*)"$', r"\1")
    return pc.replace_substring_regex(column, r"^'([=+\-@])", r"\1")
