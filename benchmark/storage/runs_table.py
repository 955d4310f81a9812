"""runs.csv, which has a row for each cell: its columns, and how it is read and written."""

import csv
import io
import os
import sys
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...datasets.core.errors import InputError
from .names import SETTING_GROUPS
from .rows import METRICS, storable
from .text import from_spreadsheet, result_cell

INAPPLICABLE = "not applicable"  # the status of a run whose method cannot take the data
CELL_KEYS = ("method", "backbone", "gamma", "tau", "seed")  # a cell's place in its grid
CELL = ["suite", "data_id", *CELL_KEYS]
COLUMNS = [
    *("suite", "dataset", "source", *CELL_KEYS, "status"),
    *METRICS,
    *("label", "role", "data", "data_id", "settings_id", "run_id", "finished_at", "error"),
]


def as_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Rows with the store's columns first. Columns that a user has added are kept."""
    table = pd.DataFrame(rows)
    table = table.reindex(columns=[*COLUMNS, *(column for column in table if column not in COLUMNS)])
    return table.astype({"tau": int, "seed": int, **dict.fromkeys(["gamma", *METRICS], float)})


def newest(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return last_of_each_cell(as_table(rows)).reset_index(drop=True)


def last_of_each_cell(table: pd.DataFrame) -> pd.DataFrame:
    """Each cell's last row. A cell has one for each device that timed it and each value that is swept."""
    cells = table[CELL].assign(gpu=timed_gpus(table), sweep=sweeps_of(table))
    return table[~cells.duplicated(keep="last")]


def sweeps_of(table: pd.DataFrame) -> pd.Series:
    """Each row's swept settings of its method, as in "method.ice.window=3"; empty if it has none."""
    return table.get("sweep", pd.Series("", table.index)).fillna("").astype(str)


def setting_columns(columns: Iterable[str]) -> list[str]:
    """The columns that hold the value of a swept setting. Each is named by its key."""
    return [name for name in columns if str(name).startswith(SETTING_GROUPS)]


def timed_gpus(table: pd.DataFrame) -> pd.Series:
    """The GPU on which each row's times were measured; empty for the CPU, and for a run that is not timed."""
    devices = table["timed_on"] if "timed_on" in table else pd.Series("", table.index)
    return devices.fillna("").astype(str).replace("cpu", "")


def read_table(file: Path, remedy: str) -> pd.DataFrame:
    """Read a runs.csv. The columns that the store does not know are read as text."""
    return _parsed_table(file, file.read_bytes(), remedy).copy()


@lru_cache(maxsize=32)
def _parsed_table(file: Path, content: bytes, remedy: str) -> pd.DataFrame:
    """It is cached, because each update of a summary in MLflow reads the published study again."""

    def refusal(cause: str) -> InputError:
        return InputError(f"Cannot read {file}: {cause}. {remedy}")

    csv.field_size_limit(min(sys.maxsize, 2**31 - 1))  # an earlier release wrote errors of any length
    try:
        reader = csv.DictReader(io.StringIO(content.decode("utf-8-sig"), newline=None), strict=True)
        lines = [(reader.line_num, fields) for fields in reader if any(fields.values())]
    except (UnicodeError, csv.Error) as error:
        raise refusal("it is not comma-separated UTF-8 text") from error
    if absent := [column for column in COLUMNS if column not in (reader.fieldnames or [])]:
        raise refusal(f"its first line has no column '{absent[0]}' between commas")
    rows = []
    for number, fields in lines:
        if None in fields or None in fields.values():
            raise refusal(f"line {number} does not have the header's number of fields")
        row: dict[str, Any] = {key: from_spreadsheet(text.strip()) for key, text in fields.items()}
        if row["status"] not in ("ok", "failed", INAPPLICABLE):
            raise refusal(f"line {number} has the status {row['status']!r}")
        for column in ("gamma", "tau", "seed", *METRICS):
            may_be_empty = column == "max_blip_bias" or (column in METRICS and row["status"] != "ok")
            value = _number(row[column], int if column in ("tau", "seed") else float)
            if np.isnan(value) and (row[column] or not may_be_empty):
                raise refusal(f"line {number} has {row[column]!r} for {column}")
            row[column] = value
        rows.append(storable(row))
    return newest(rows)


def _number(text: str, kind: type[float]) -> float:
    """NaN for anything but a number of this kind."""
    try:
        return kind(text)
    except ValueError:
        return np.nan


def table_text(table: pd.DataFrame, *, header: bool) -> str:
    return table.map(result_cell).to_csv(index=False, header=header, lineterminator="\n")


def append_row(file: Path, row: dict[str, Any]) -> bool:
    """Add the row to a runs.csv, unless that is absent, lacks one of its columns or a last line's end."""
    if not file.exists():
        return False
    with file.open("r+b", buffering=0) as stream:
        header = next(csv.reader([stream.readline().decode("utf-8-sig", "replace")]), [])
        if not {*COLUMNS, *row} <= set(header):
            return False
        size = stream.seek(-1, os.SEEK_END) + 1
        if stream.read() != b"\n":
            return False
        line = table_text(as_table([row]).reindex(columns=header), header=False).encode()
        if stream.write(line) < len(line):  # The disk is full.
            stream.truncate(size)
            return False
    return True
