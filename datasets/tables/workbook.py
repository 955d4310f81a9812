"""Excel workbooks (.xlsx)."""

import io
import warnings
import zipfile
import zlib
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
from openpyxl import load_workbook

from ..core.errors import InputError, unknown
from .cells import as_column
from .table import HEADER_ROWS, ReadOptions, Table, check_width, folded, header_score, quoted

MAX_UNPACKED_BYTES = 2 << 30
# What openpyxl and the libraries under it raise for a file that is no workbook, or a damaged one.
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, SyntaxError, TypeError, ValueError, OSError)


def read_workbook(raw: bytes, name: str, expected: Sequence[str], options: ReadOptions) -> Table:
    try:
        parts = zipfile.ZipFile(io.BytesIO(raw)).infolist()
        if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
            raise InputError(f"{name} unpacks to more than 2 GB. Save the sheet as CSV.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and extensions, which are not read
            sheets = _sheets(raw, results=False)
            title, header_row = _locate(sheets, name, expected, options.sheet)
            rows = _values(raw, sheets[title], name, header_row)
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(
            f"{name} is damaged or not an xlsx workbook. Save it again, as xlsx or CSV."
        ) from error
    header, *body = rows
    width = max(map(len, rows))
    names = _names(header) + [""] * (width - len(header))
    cells = (as_column([row[i] if i < len(row) else None for row in body]) for i in range(width))
    return Table.of(name, names, cells, header_row + 1 + np.arange(len(body)), options)


def _sheets(raw: bytes, *, results: bool) -> dict[str, Any]:
    """The sheets by title. With `results`, a formula's cell holds its saved result in place of its text."""
    sheets = load_workbook(io.BytesIO(raw), read_only=True, data_only=results).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
    return {sheet.title: sheet for sheet in sheets}


def _names(row: Sequence[Any]) -> list[str]:
    return ["" if value is None else str(value) for value in row]


def _locate(
    sheets: dict[str, Any], name: str, expected: Sequence[str], wanted: str | None
) -> tuple[str, int]:
    """The sheet that holds the table, and its header's row."""
    titles = [title for title in sheets if wanted is None or folded(title) == folded(wanted)]
    if not titles:
        raise unknown("sheet", wanted, sheets)
    scores = {
        (title, number): header_score(_names(row), expected)
        for title in titles
        for number, row in enumerate(islice(sheets[title].values, HEADER_ROWS), start=1)
    }
    if not scores:
        raise InputError(f"{name} is empty. Give a header and a row for each patient and step.")
    best = max(scores, key=lambda place: scores[place])
    most_names = scores[best].expected_names
    rivals = {title for (title, _), score in scores.items() if score.expected_names == most_names}
    if most_names > 0 and len(rivals) > 1:
        raise InputError(
            f"{name} has such a table on the sheets {' and '.join(map(quoted, sorted(rivals)))}. "
            "Choose one with --sheet."
        )
    return best


def _values(raw: bytes, sheet: Any, name: str, header_row: int) -> list[list[Any]]:
    """The rows from the header on, with each formula's saved result."""
    rows = []
    formulas = {}  # for each row that has any, the positions of its formulas
    for i, cells in enumerate(sheet.iter_rows(min_row=header_row)):
        row = [cell.value for cell in cells]
        while row and row[-1] is None:
            row.pop()
        check_width(name, len(row))
        rows.append(row)
        positions = [j for j, cell in enumerate(cells) if cell.data_type == "f"]
        if positions:
            formulas[i] = positions
    if formulas:
        results = _sheets(raw, results=True)[sheet.title]
        for i, cells in enumerate(results.iter_rows(min_row=header_row)):
            for j in formulas.get(i, ()):
                if cells[j].value is None and cells[j].data_type == "n":
                    raise InputError(
                        f"{name}, cell {cells[j].coordinate}, is a formula with no saved result. "
                        "Open the workbook in a spreadsheet program and save it."
                    )
                rows[i][j] = cells[j].value
    return rows
