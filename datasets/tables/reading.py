"""A file or a data frame as a `Table`. A file's content decides its format, whatever its name."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from ..core.errors import InputError
from ..core.paths import expand_home
from .cells import as_column
from .delimited import read_delimited
from .statistical import is_r_file, read_statistical
from .table import ReadOptions, Table, check_width

Source: TypeAlias = pd.DataFrame | str | os.PathLike[str]
# The formats that are recognised by their first bytes, and refused.
UNREADABLE_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "compressed",
    b"BZh91AY&SY": "compressed",
    b"\xfd7zXZ": "compressed",
    b"**COMPRESSED**": "a SAS CPORT file",
    b"\x89HDF": "an HDF5 file",
}


def read_table(source: Source, expected: Sequence[str] = (), options: ReadOptions | None = None) -> Table:
    """`expected` are names of columns. They help to find the header below a title, and the right sheet."""
    options = options or ReadOptions()
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, options)
    path = expand_home(Path(source))
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if is_r_file(raw):
        raise InputError(
            f"{path} is an R data file (.rda or .rds). Open it in R with load() or readRDS(), and save the "
            'table with write.csv(table, "table.csv", row.names = FALSE).'
        )
    table = read_statistical(raw, path, options)
    if table is not None:
        return table
    for mark, what in UNREADABLE_FORMATS.items():
        if raw.startswith(mark):
            raise InputError(f"{path} is {what}. Save it as plain CSV, TSV, Parquet or xlsx.")
    if raw.startswith(b"PAR1") and b"\x00" in raw:  # A text may start with PAR1 too, but has no zero byte.
        return _from_parquet(raw, str(path), options)
    if raw.startswith(b"PK\x03\x04"):
        from .workbook import read_workbook  # openpyxl is slow to import

        return read_workbook(raw, str(path), expected, options)
    return read_delimited(raw, str(path), expected, options)


def _from_parquet(raw: bytes, name: str, options: ReadOptions) -> Table:
    try:
        file = parquet.ParquetFile(pa.BufferReader(raw))
        check_width(name, len(file.schema_arrow))
        cells = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged or incomplete Parquet file. Save or copy it again.") from error
    header = ["" if text.startswith("__index_level_") else text for text in cells.column_names]
    return Table.of(name, header, cells.columns, 1 + np.arange(len(cells)), options)


def _from_frame(frame: pd.DataFrame, options: ReadOptions) -> Table:
    """Rows are counted from 0, as `iloc` counts them."""
    check_width("The table", frame.shape[1])
    index_names = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if index_names:
        frame = frame.reset_index(index_names)
    cells = (_from_series(series) for _, series in frame.items())
    return Table.of("The table", list(map(str, frame.columns)), cells, np.arange(len(frame)), options)


def _from_series(series: pd.Series) -> pa.Array:
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if isinstance(series.dtype, pd.CategoricalDtype) or series.dtype == object or series.dtype.kind == "c":
        return as_column(series.astype(object).where(series.notna(), None).tolist())
    if isinstance(series.dtype, pd.SparseDtype):
        series = series.sparse.to_dense()
    return pa.array(series)
