"""Stata, SAS and SPSS files, with their value labels and missing codes. R's files are only recognised."""

import bz2
import codecs
import lzma
import re
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..core.errors import InputError
from .cells import as_column
from .table import ReadOptions, Table, check_width, folded, is_text, quoted
from .values import NO, YES, means_unknown


class FileFormat(NamedTuple):
    first_bytes: bytes  # a regular expression
    program: str
    reader: str  # the function of pyreadstat


class TimeFormat(NamedTuple):
    names: str  # a regular expression for the whole name, without its width
    unit: str
    epoch: str | None  # the day that it counts from, or None for an elapsed time


FORMATS = (
    FileFormat(rb"<stata_dta>|[\x68\x69\x6c\x6e-\x73][\x01\x02]\x01", "Stata", "read_dta"),
    FileFormat(rb"\$FL[23]", "SPSS", "read_sav"),
    FileFormat(rb"HEADER RECORD\*{7}LIB", "SAS", "read_xport"),
    FileFormat(rb"\x00{12}\xc2\xea\x81\x60", "SAS", "read_sas7bdat"),
)
# A SAS user names formats freely, so YEARSF is no date although YEAR is one.
TIME_FORMATS = {
    "Stata": (TimeFormat("%-?T?D.*", "D", "1960-01-01"), TimeFormat("%-?TC.*", "ms", "1960-01-01")),
    "SPSS": (
        TimeFormat("[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR", "s", "1582-10-14"),
        TimeFormat("[DM]?TIME", "s", None),
    ),
    "SAS": (
        TimeFormat(
            "DATETIME|DATEAMPM|MDYAMPM|NLDATM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(E|B|IS)8601D[TNXZ]",
            "s",
            "1960-01-01",
        ),
        TimeFormat(
            "DATE|NLDATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|YYWEEK[UVW]|YEAR"
            "|(WEEK|WORD)DAT[EX]|JULIAN|(E|B|IS)8601DA",
            "D",
            "1960-01-01",
        ),
        TimeFormat("TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(E|B|IS)8601T[MXZ]", "s", None),
    ),
}
MILLISECONDS = {"ms": 1, "s": 1000, "D": 86_400_000}
MIN_MEASUREMENTS = 10  # Fewer distinct values do not show a column's range.
R_FIRST_BYTES = rb"RD[ABX][23]\n|[XB]\n\x00\x00\x00[\x02\x03]|A\n[23]\n"


def is_r_file(raw: bytes) -> bool:
    heads = [raw]
    for unpacker in (zlib.decompressobj(wbits=31), bz2.BZ2Decompressor(), lzma.LZMADecompressor()):
        with suppress(zlib.error, OSError, lzma.LZMAError):
            heads.append(unpacker.decompress(raw[: 1 << 20], 16))
    return any(re.match(R_FIRST_BYTES, head) for head in heads)


def read_statistical(raw: bytes, path: Path, options: ReadOptions) -> Table | None:
    """The table in a Stata, SAS or SPSS file, or None for a file of any other format."""
    file_format = next((known for known in FORMATS if re.match(known.first_bytes, raw)), None)
    if file_format is None:
        return None
    import pyreadstat

    name = str(path)
    program = file_format.program
    read = getattr(pyreadstat, file_format.reader)
    try:
        # Values that the file declares missing are read as missing.
        cells, metadata = read(
            name,
            encoding=_iconv_name(options.encoding),
            output_format="dict",
            disable_datetime_conversion=True,
        )
        labels = metadata.variable_value_labels or {}
        if not labels and program == "SAS":
            labels = _catalog_labels(path, metadata)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name} is a {program} file that cannot be read ({str(error)[:80]}). Save it again, give its "
            "--encoding, or export it as CSV."
        ) from error
    check_width(name, len(cells))
    formats = metadata.original_variable_types
    columns = [_column(values, formats.get(column) or "", program) for column, values in cells.items()]
    row_count = len(columns[0]) if columns else 0
    table = Table.of(name, list(cells), columns, 1 + np.arange(row_count), options)
    for column in labels:
        if column in table.columns:
            _apply_labels(table, column, labels[column])
    return table


def _iconv_name(encoding: str | None) -> str | None:
    """The encoding as pyreadstat spells it. Python accepts many other spellings, such as latin-1."""
    if not encoding:
        return encoding
    try:
        return codecs.lookup(encoding).name.replace("iso8859", "iso-8859").replace("_", "-")
    except LookupError:
        return encoding


def _column(values: Any, format_name: str, program: str) -> pa.Array:
    column = as_column(np.asarray(values, dtype=object).tolist())
    for time_format in TIME_FORMATS[program]:
        if re.fullmatch(rf"({time_format.names})[\d.]*", format_name.upper()) and not is_text(column):
            return _as_times(column, time_format)
    return column


def _as_times(column: pa.Array, time_format: TimeFormat) -> pa.Array:
    """pyreadstat's own conversion wraps an elapsed time at 24 hours, and leaves months as numbers."""
    milliseconds = np.array(column.to_pylist(), dtype=float) * MILLISECONDS[time_format.unit]
    elapsed = np.round(milliseconds).astype("m8[ms]")
    if time_format.epoch is None:
        return as_column(elapsed.tolist())
    stamps = np.datetime64(time_format.epoch) + elapsed
    days = stamps.astype("M8[D]")
    all_at_midnight = (np.isnat(days) | (days == stamps)).all()
    return as_column(days.tolist() if all_at_midnight else stamps.tolist())


def _catalog_labels(path: Path, metadata: Any) -> dict[str, dict[Any, str]]:
    """SAS keeps labels in a catalog, which is looked for beside the table."""
    import pyreadstat

    for file in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if file.is_file():
            _, catalog = pyreadstat.read_sas7bcat(str(file))
            labels = catalog.value_labels
            return {
                column: labels[key] for column, key in metadata.variable_to_label.items() if key in labels
            }
    return {}


def _apply_labels(table: Table, name: str, labels: dict[Any, str]) -> None:
    """Yes and no replace their codes. Other labels are kept apart, as a time or an outcome needs numbers."""
    cells = table.columns[name].to_pylist()
    codes = set(cells) - {None}
    labelled = {code: labels[code].strip() for code in sorted(codes) if labels.get(code, "").strip()}
    unknown = _unknown_codes(codes, labelled)
    for code in unknown:
        table.note(
            f"In column {quoted(name)}, {code} stands for {quoted(labelled[code])}, and is no measurement."
        )
    if unknown:
        table.columns[name] = pa.array(
            [None if code in unknown else code for code in cells], table.columns[name].type
        )
    others = {code: label for code, label in labelled.items() if code not in unknown}
    if not others:
        return
    if len(labelled) < len(codes):
        shown = ", ".join(f"{quoted(label)} for {code}" for code, label in list(others.items())[:4])
        table.note(
            f"Column {quoted(name)} has labels for some values only ({shown}), so it is read without them. "
            "If one stands for an unknown value, declare it missing."
        )
        return
    is_yes_or_no = all(folded(label) in YES + NO for label in others.values())
    if is_yes_or_no:
        is_yes = {code: folded(label) in YES for code, label in others.items()}
        table.columns[name] = pa.array([is_yes.get(code) for code in cells])
    if unknown or not is_yes_or_no:  # A category keeps "unknown" as a level of its own.
        table.labels[name] = pa.array([labelled.get(code) for code in cells], pa.large_string())


def _unknown_codes(codes: set[Any], labelled: dict[Any, str]) -> list[Any]:
    """The codes whose label says so, and any other labelled one but 0 that lies far beyond the rest."""
    measurements = [code for code in codes if code not in labelled and not isinstance(code, str)]

    def is_far(code: Any) -> bool:
        if len(measurements) < MIN_MEASUREMENTS or code == 0:
            return False
        low, high = min(measurements), max(measurements)
        return bool(max(low - code, code - high) > high - low)

    return [code for code, label in labelled.items() if means_unknown(label) or is_far(code)]
