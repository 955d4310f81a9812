"""Stata, SAS and SPSS files, with their value labels and missing codes. R's own files are only named."""

import bz2
import codecs
import lzma
import re
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ..core.errors import InputError
from .cells import as_column
from .table import ReadOptions, Table, check_width, folded, is_text, quoted
from .values import NO, YES

# Each format's first bytes, its program, and its reader in pyreadstat.
FORMATS = (
    (rb"<stata_dta>|[\x68\x69\x6c\x6e-\x73][\x01\x02]\x01", "Stata", "read_dta"),
    (rb"\$FL[23]", "SPSS", "read_sav"),
    (rb"HEADER RECORD\*{7}LIB", "SAS", "read_xport"),
    (rb"\x00{12}\xc2\xea\x81\x60", "SAS", "read_sas7bdat"),
)
# Each program's formats of times: the pattern of their names, their unit, and the day that they count from.
TIME_FORMATS = {
    "Stata": (("%-?T?D", "D", "1960-01-01"), ("%-?TC", "ms", "1960-01-01")),
    "SPSS": (
        ("[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR", "s", "1582-10-14"),
        ("[DM]?TIME", "s", None),
    ),
    "SAS": (
        ("DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]|(E|B|IS)8601D[TNZ]", "s", "1960-01-01"),
        (
            "DATE|DDMMYY|MMDDYY|MMYY|MONYY|YY[MQW]|YEAR|WEEKDAT|WORDDAT|JULIAN|(E|B|IS)8601DA",
            "D",
            "1960-01-01",
        ),
        ("TIME|TOD|HHMM|HOUR|MMSS|(E|B|IS)8601T", "s", None),
    ),
}
MILLISECONDS = {"ms": 1, "s": 1000, "D": 86_400_000}
R_STARTS = rb"RD[ABX][23]\n|[XB]\n\x00\x00\x00[\x02\x03]|A\n[23]\n"


def is_r_file(raw: bytes) -> bool:
    heads = [raw]
    for unpacker in (zlib.decompressobj(wbits=31), bz2.BZ2Decompressor(), lzma.LZMADecompressor()):
        with suppress(zlib.error, OSError, lzma.LZMAError):
            heads.append(unpacker.decompress(raw[: 1 << 20], 16))
    return any(re.match(R_STARTS, head) for head in heads)


def read_statistical(raw: bytes, path: Path, options: ReadOptions) -> Table | None:
    """None for a file of any other format."""
    found = next((each for each in FORMATS if re.match(each[0], raw)), None)
    if found is None:
        return None
    import pyreadstat

    (_, program, reader), name = found, str(path)
    try:
        # Values that the file declares missing are read as missing.
        cells, about = getattr(pyreadstat, reader)(
            name,
            encoding=_iconv_name(options.encoding),
            output_format="dict",
            disable_datetime_conversion=True,
        )
        labels = about.variable_value_labels or (_catalog_labels(path, about) if program == "SAS" else {})
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name} is a {program} file that cannot be read ({str(error)[:80]}). Save it again, give its "
            "--encoding, or export it as CSV."
        ) from error
    check_width(name, len(cells))
    formats = about.original_variable_types
    columns = [_column(values, formats.get(column) or "", program) for column, values in cells.items()]
    table = Table.of(name, list(cells), columns, 1 + np.arange(len(columns[0]) if columns else 0), options)
    for column in filter(table.columns.__contains__, labels):
        _label(table, column, labels[column])
    return table


def _iconv_name(encoding: str | None) -> str | None:
    """Python's many spellings, such as latin-1, in the one that the reader knows."""
    with suppress(LookupError):
        return encoding and codecs.lookup(encoding).name.replace("iso8859", "iso-8859").replace("_", "-")
    return encoding


def _column(values: Any, form: str, program: str) -> pa.Array:
    """pyreadstat's own conversion wraps an elapsed time at 24 hours, and leaves months as numbers."""
    column = as_column(np.asarray(values, dtype=object).tolist())
    for pattern, unit, start in TIME_FORMATS[program]:
        if re.match(pattern, form.upper()) and not is_text(column):
            elapsed = np.round(np.array(column.to_pylist(), dtype=float) * MILLISECONDS[unit]).astype(
                "m8[ms]"
            )
            if start is None:
                return as_column(elapsed.tolist())
            stamps = np.datetime64(start) + elapsed
            days = stamps.astype("M8[D]")
            return as_column((days if (np.isnat(days) | (days == stamps)).all() else stamps).tolist())
    return column


def _catalog_labels(path: Path, about: Any) -> dict[str, dict[Any, str]]:
    """SAS keeps labels in a catalog, which is looked for beside the table."""
    import pyreadstat

    for catalog in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if catalog.is_file():
            formats = pyreadstat.read_sas7bcat(str(catalog))[1].value_labels
            return {name: formats[form] for name, form in about.variable_to_label.items() if form in formats}
    return {}


def _label(table: Table, name: str, labels: dict[Any, str]) -> None:
    """The codes stay in the column, since a time or an outcome needs its numbers."""
    cells = table.columns[name].to_pylist()
    codes = set(cells) - {None}
    labelled = {code: labels[code].strip() for code in sorted(codes) if labels.get(code, "").strip()}
    if not labelled:
        return
    if len(labelled) < len(codes):
        shown = ", ".join(f"{quoted(label)} for {code}" for code, label in list(labelled.items())[:4])
        table.note(
            f"Column {quoted(name)} has labels for some values only ({shown}), so it is read without them. "
            "If one stands for an unknown value, declare it missing."
        )
    elif all(folded(label) in YES + NO for label in labelled.values()):
        table.columns[name] = pa.array([None if c is None else folded(labelled[c]) in YES for c in cells])
    else:
        table.labels[name] = pa.array([labelled.get(code) for code in cells], pa.large_string())
