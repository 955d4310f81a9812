"""The PhysioNet/Computing in Cardiology Challenge 2019 records: one pipe-separated file a stay."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.cohort import MIN_HOURS, Cohort, Roles, build_cohort, on_hourly_grid, require_stays
from ..core.errors import InputError
from ..core.panel import Array
from ..tables.encodings import as_utf8

VITALS = (
    *("HR", "O2Sat", "Temp", "SBP", "MAP", "Resp", "HCO3", "BUN", "Chloride", "Creatinine", "Glucose"),
    *("Magnesium", "Phosphate", "Potassium", "Hct", "Hgb", "WBC", "Platelets"),
)
STATIC = ("Age", "Gender")
HOUR = "ICULOS"
COLUMNS = (*VITALS, *STATIC, HOUR)
ROLES = Roles(
    outcome=("HR", "Glucose", "Chloride"),
    treatments=(("BUN", "Glucose", "Chloride"), ("MAP", "HCO3", "Potassium")),
)
MISSING = frozenset({"", "nan", "na", "n/a", "null"})


def read(path: Path, patients: int) -> Cohort:
    """The first `patients` long stays by file name, from anywhere under the folder `path`."""
    stays = []
    static = []
    for file in _stay_files(path):
        table = _read_stay(file)
        if len(table) == 0:
            continue
        stay = on_hourly_grid(hours=table[:, -1], values=table[:, :-1])
        if len(stay) >= MIN_HOURS:
            stays.append(stay[:, : len(VITALS)])
            static.append([_first_known(column) for column in stay[:, len(VITALS) :].T])
        if len(stays) == patients:
            break
    require_stays(len(stays), patients, path)
    return build_cohort(stays, pd.DataFrame(static, columns=list(STATIC)), VITALS, ROLES)


def _first_known(values: Array) -> float:
    known = values[~np.isnan(values)]
    return known[0] if len(known) else np.nan


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """The .psv files at any depth. Unlike rglob, it follows linked folders."""
    if folder.is_dir() and folder.resolve() not in seen:
        seen.add(folder.resolve())
        # Names that start with a dot are the resource forks that macOS adds to archives.
        for entry in folder.glob("[!.]*"):
            if entry.suffix == ".psv":
                yield entry
            else:
                yield from _walk(entry, seen)


def _stay_files(path: Path) -> list[Path]:
    files: dict[str, Path] = {}
    for file in sorted(_walk(path, set())):
        namesake = files.setdefault(file.name, file)
        if namesake != file and namesake.read_bytes() != file.read_bytes():
            raise InputError(f"{namesake} and {file} are the same stay but differ. Remove one of them.")
    if not files:
        raise InputError(
            f"{path} is not a folder with .psv files. "
            "Set dataset.path to the folder that holds the challenge's p000001.psv, p000002.psv, ..."
        )
    return [files[name] for name in sorted(files)]


def _read_stay(file: Path) -> Array:
    """[rows, COLUMNS], with NaN for what was not measured."""

    def refusal(cause: str) -> InputError:
        return InputError(f"{file} is not a PhysioNet 2019 record: {cause}. Restore the original file.")

    content, _ = as_utf8(file.read_bytes(), str(file), encoding=None)
    reader = csv.reader(io.StringIO(content.decode(), newline=None), delimiter="|")
    filled_rows = (row for row in reader if "".join(row).strip())
    try:
        header = [name.strip().lower() for name in next(filled_rows, [])]
        rows = [(reader.line_num, row) for row in filled_rows]
    except csv.Error as error:
        raise refusal(f"line {reader.line_num} is not a table row") from error
    for name in COLUMNS:
        if header.count(name.lower()) != 1:
            raise refusal(f"its first line must name the column '{name}' once, between '|' separators")
    positions = [header.index(name.lower()) for name in COLUMNS]
    table = np.full((len(rows), len(COLUMNS)), np.nan)
    for i, (line, row) in enumerate(rows):
        if len(row) != len(header):
            raise refusal(f"line {line} has {len(row)} fields where the header has {len(header)}")
        for j, position in enumerate(positions):
            text = row[position].strip()
            if text.lower() not in MISSING:
                table[i, j] = _number(text)
                if not np.isfinite(table[i, j]):
                    raise refusal(f"line {line} has {text[:30]!r} for {COLUMNS[j]}, which is not a number")
    hours = table[:, -1]
    if (hours != hours.round()).any() or len(np.unique(hours)) < len(hours):
        raise refusal(f"{HOUR} must give each row a whole hour of its own")
    return table


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan
