"""Writing a table as CSV, TSV, Parquet or xlsx. Text stays text."""

import os
import re
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import pandas as pd
from pyarrow import parquet

from ...datasets.core.errors import InputError
from ..storage.files import replacing, writable
from ..storage.text import spreadsheet_text

FORMATS = ("csv", "tsv", "parquet", "xlsx")
SHEET_ROWS = 1_048_576
SHEET_COLUMNS = 16_384
PLAIN_NUMBER = re.compile(r"[+-]\d+([.,]\d+)?")
EXACT_IN_A_SHEET = 10**15
# The names of `predict`'s own columns, and of those among them that are estimates.
RESULT_NAMES = re.compile(r"effect|best_effect|outside_training|(blip|best)_\d+_.+")
ESTIMATE_NAMES = re.compile(r"effect|best_effect|blip_\d+_.+")
DIGITS = 6


def table_path(target: str | os.PathLike[str], *inputs: Path) -> Path:
    if Path(target).suffix.lower().removeprefix(".") not in FORMATS:
        endings = ", ".join(f".{ending}" for ending in FORMATS)
        raise InputError(f"The name {target} does not say what to write. End it with one of {endings}.")
    return writable(target, *inputs)


def require_earlier_predictions(path: Path, keys: int, *, has_blips: bool) -> None:
    """Refuse to replace a file, unless it has just the columns of predictions.

    Those start with two key columns, or with as many `keys` as this model has. They lack blips only if this
    model's do, since a table of true effects would otherwise pass for predictions.
    """
    if not path.exists() or not path.stat().st_size:
        return
    header = _header(path)
    first = header.index("effect") if "effect" in header else 0
    results = header[first:]
    is_whole = not has_blips or any(name.startswith("blip_") for name in results)
    if first not in (2, keys) or not all(map(RESULT_NAMES.fullmatch, results)) or not is_whole:
        raise InputError(
            f"{path} exists, and is not what 'predict' writes. Choose another name, or remove it."
        )


def _header(path: Path) -> list[str]:
    """The names of the columns, or none if the file is not of the kind that its ending says."""
    ending = path.suffix.lower()
    try:
        if ending == ".parquet":
            return list(parquet.read_schema(path).names)
        if ending == ".xlsx":
            (sheet,) = pd.read_excel(path, sheet_name=None, nrows=0, engine="openpyxl").values()
            return list(map(str, sheet))
        return list(pd.read_csv(path, sep="\t" if ending == ".tsv" else ",", nrows=0))
    except (ValueError, KeyError, OSError, BadZipFile):
        return []


def with_sensible_digits(predictions: pd.DataFrame) -> pd.DataFrame:
    """The networks compute with about seven digits, so any further ones are noise."""
    estimates = [name for name in predictions if ESTIMATE_NAMES.fullmatch(str(name))]
    return predictions.assign(**{name: predictions[name].map(_rounded) for name in estimates})


def _rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")


def write_table(frame: pd.DataFrame, target: str | os.PathLike[str]) -> None:
    """Write the frame in the format that the name's ending says."""
    path = table_path(target)
    ending = path.suffix.lower()
    with replacing(path) as partial:
        if ending == ".parquet":
            frame.to_parquet(partial, index=False)
        elif ending == ".xlsx":
            _write_workbook(frame, partial)
        else:
            texts = [name for name, column in frame.items() if column.dtype.kind == "O"]
            guarded = frame.assign(**{name: frame[name].map(_guarded) for name in texts})
            guarded = guarded.rename(columns=_guarded)
            guarded.to_csv(partial, sep="\t" if ending == ".tsv" else ",", index=False)


def _guarded(value: Any) -> Any:
    """Text that no spreadsheet takes for a formula. A signed number, such as the time -3, is left alone."""
    if not isinstance(value, str) or PLAIN_NUMBER.fullmatch(value):
        return value
    return spreadsheet_text(value.replace("\r", "\n"))  # a bare carriage return would not be quoted


def _write_workbook(frame: pd.DataFrame, file: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if len(frame) >= SHEET_ROWS or frame.shape[1] > SHEET_COLUMNS:
        raise InputError(
            f"A sheet cannot hold {len(frame):,} rows of {frame.shape[1]:,}. Write CSV or Parquet."
        )
    book = Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell(value: Any) -> Any:
        # A sheet has no time zones, and would round a long id.
        if getattr(value, "tzinfo", None) or (isinstance(value, int) and abs(value) >= EXACT_IN_A_SHEET):
            value = str(value)
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", value))
        text.data_type = "s"
        text.quotePrefix = True
        return text

    sheet.append(list(map(cell, frame.columns)))
    for row in frame.itertuples(index=False, name=None):
        sheet.append(list(map(cell, row)))
    book.save(file)
