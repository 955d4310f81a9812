"""MIMIC-III as MIMIC-Extract writes it: `all_hourly_data.h5`."""

import itertools
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.cohort import MIN_HOURS, Cohort, Roles, build_cohort, on_hourly_grid, require_stays
from ..core.errors import InputError
from ..core.panel import Array

# The misspellings are MIMIC-Extract's.
VITALS = (
    *("heart rate", "red blood cell count", "sodium", "mean blood pressure", "systemic vascular resistance"),
    *("glucose", "glascow coma scale total", "hematocrit", "respiratory rate", "prothrombin time pt"),
    *("hemoglobin", "creatinine", "blood urea nitrogen", "bicarbonate", "magnesium", "anion gap"),
    *("phosphorous", "platelets"),
)
ROLES = Roles(
    outcome=("heart rate", "glucose", "sodium"),
    treatments=(
        ("blood urea nitrogen", "glucose", "sodium"),
        ("systemic vascular resistance", "bicarbonate", "anion gap"),
    ),
)
VITALS_KEY = "vitals_labs_mean"
PATIENTS_KEY = "patients"
STAY = "icustay_id"
HOUR = "hours_in"
# MIMIC-III shifts ages over 89 to about 300; 91.4 is those patients' median true age.
MAX_TRUE_AGE = 120
MEDIAN_SHIFTED_AGE = 91.4
ETHNICITIES = ("WHITE", "BLACK", "HISPANIC")
# The table's fixed format can be read by rows but not by columns, and is 1.8 GB whole.
CHUNK_CELLS = 2_000_000


def read(path: Path, patients: int) -> Cohort:
    """The first `patients` long stays by `icustay_id`."""
    if find_spec("tables") is None:
        raise InputError("Reading MIMIC-Extract needs PyTables. Install it with: pip install tables")
    # When an older pandas reads a range of rows, it wrongly cuts the index's levels to that range too.
    major, minor = map(int, pd.__version__.split(".")[:2])
    if (major, minor) < (3, 1):
        raise InputError("Reading MIMIC-Extract needs pandas 3.1. Install it with: pip install 'pandas>=3.1'")
    from tables import HDF5ExtError, is_hdf5_file

    if path.is_dir():
        path = path / "all_hourly_data.h5"
        path.stat()  # An absent file raises the OSError that the caller explains.
    if not is_hdf5_file(path):
        raise _refusal(path, "it is not an HDF5 file")
    try:
        with pd.HDFStore(path, mode="r") as store:
            for key in (VITALS_KEY, PATIENTS_KEY):
                if key not in store:
                    raise _refusal(path, f"it has no table '{key}'")
            ids, stays = _read_stays(store, path, patients)
            static = _read_static(store, path, ids)
    except InputError:
        raise
    # pandas reports a missing node or attribute as whatever its absence happens to cause.
    except (HDF5ExtError, TypeError, LookupError, AttributeError, ValueError, AssertionError) as error:
        raise _refusal(path, "it is damaged, incomplete or not written by pandas") from error
    return build_cohort(stays, static, VITALS, ROLES)


def _refusal(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path} is not MIMIC-Extract's output: {cause}. Set dataset.path to a whole all_hourly_data.h5."
    )


def _read_stays(store: pd.HDFStore, path: Path, patients: int) -> tuple[Array, list[Array]]:
    """The stays' ids and their vitals. The table is read twice, so that only the cohort's rows are kept."""
    names = _column_names(store, path)
    chunk_rows = max(1, CHUNK_CELLS // len(names))
    spans_by_chunk = _hour_spans(store, chunk_rows)
    spans = pd.concat(spans_by_chunk.values()).groupby(level=0).agg({"min": "min", "max": "max"})
    long_stays = spans.index[spans["max"] - spans["min"] + 1 >= MIN_HOURS].to_numpy()
    require_stays(len(long_stays), patients, path)
    ids = long_stays[:patients]

    parts = []
    for start, chunk_spans in spans_by_chunk.items():
        if chunk_spans.index.isin(ids).any():
            chunk = store.select(VITALS_KEY, start=start, stop=start + chunk_rows)
            chunk = chunk[chunk.index.get_level_values(STAY).isin(ids)]
            # Without grouping by LEVEL2 a name repeats, once for each item that measures it.
            parts.append(pd.DataFrame({name: chunk.loc[:, names == name].mean(axis=1) for name in VITALS}))
    table = pd.concat(parts).replace([np.inf, -np.inf], np.nan)
    stays = [
        on_hourly_grid(stay.index.get_level_values(HOUR).to_numpy(), stay.to_numpy())
        for _, stay in table.groupby(level=STAY)
    ]
    return ids, stays


def _column_names(store: pd.HDFStore, path: Path) -> pd.Index:
    """What each column of the table of vitals measures."""
    head = store.select(VITALS_KEY, start=0, stop=1)
    if not isinstance(head, pd.DataFrame) or not {STAY, HOUR} <= set(head.index.names):
        raise _refusal(path, f"'{VITALS_KEY}' is not indexed by {STAY} and {HOUR}")
    names = head.columns.get_level_values("LEVEL2" if "LEVEL2" in head.columns.names else 0)
    for name in VITALS:
        if name not in names:
            raise _refusal(path, f"'{VITALS_KEY}' has no column '{name}'")
    return names


def _hour_spans(store: pd.HDFStore, chunk_rows: int) -> dict[int, pd.DataFrame]:
    """For each chunk, by its first row, the first and the last hour of every stay in it."""
    spans = {}
    for start in itertools.count(0, chunk_rows):
        chunk = store.select(VITALS_KEY, start=start, stop=start + chunk_rows)
        spans[start] = chunk.index.to_frame(index=False).groupby(STAY)[HOUR].agg(["min", "max"])
        if len(chunk) < chunk_rows:
            break
    return spans


def _read_static(store: pd.HDFStore, path: Path, ids: Array) -> pd.DataFrame:
    table = store.select(PATIENTS_KEY).reset_index()
    for name in (STAY, "age", "gender", "ethnicity"):
        if name not in table:
            raise _refusal(path, f"'{PATIENTS_KEY}' has no column '{name}'")
    table = table.drop_duplicates(STAY).set_index(STAY)
    absent = np.setdiff1d(ids, table.index)
    if len(absent):
        raise _refusal(path, f"'{PATIENTS_KEY}' has no row for stay {absent[0]}")
    table = table.loc[ids]
    ethnicity = table["ethnicity"].astype(str).str.upper()
    groups = pd.DataFrame({name.lower(): ethnicity.str.startswith(name, na=False) for name in ETHNICITIES})
    groups["other"] = ~groups.any(axis=1)
    age = table["age"].mask(table["age"] > MAX_TRUE_AGE, MEDIAN_SHIFTED_AGE)
    gender = table["gender"].astype(str).map({"F": 0.0, "M": 1.0})
    other = table["gender"][gender.isna()].dropna()
    if len(other):
        raise _refusal(path, f"'{PATIENTS_KEY}' has the gender '{other.iloc[0]}', where F or M is expected")
    return pd.concat([age, gender, groups.add_prefix("ethnicity_")], axis=1)
