"""MIMIC-III as MIMIC-Extract writes it: `all_hourly_data.h5`."""

from pathlib import Path
from pickle import UnpicklingError

import h5py
import numpy as np
import pandas as pd

from ..core.cohort import MIN_HOURS, Cohort, Roles, build_cohort, on_hourly_grid, require_stays
from ..core.errors import InputError
from ..core.panel import Array
from .pandas_hdf import fixed_blocks, fixed_index, member, table_columns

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
STATIC = (STAY, "age", "gender", "ethnicity")
# MIMIC-III shifts ages over 89 to about 300; 91.4 is those patients' median true age.
MAX_TRUE_AGE = 120
MEDIAN_SHIFTED_AGE = 91.4
ETHNICITIES = ("WHITE", "BLACK", "HISPANIC")
# The table of vitals is 1.8 GB whole.
CHUNK_CELLS = 2_000_000


def read(path: Path, patients: int) -> Cohort:
    """The first `patients` long stays by `icustay_id`."""
    if path.is_dir():
        path = path / "all_hourly_data.h5"
    path.open(
        "rb"
    ).close()  # A file that is absent or unreadable raises the OSError that the caller explains.
    if not h5py.is_hdf5(path):
        raise _refusal(path, "it is not an HDF5 file")
    try:
        with h5py.File(path, "r") as file:
            for key in (VITALS_KEY, PATIENTS_KEY):
                if key not in file:
                    raise _refusal(path, f"it has no table '{key}'")
            ids, stays = _read_stays(member(file, VITALS_KEY), path, patients)
            static = _read_static(member(file, PATIENTS_KEY), path, ids)
    except InputError:
        raise
    except (OSError, TypeError, LookupError, AttributeError, ValueError, EOFError, UnpicklingError) as error:
        raise _refusal(path, "it is damaged, incomplete or not written by pandas") from error
    return build_cohort(stays, static, VITALS, ROLES)


def _refusal(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path} is not MIMIC-Extract's output: {cause}. Set dataset.path to a whole all_hourly_data.h5."
    )


def _read_stays(frame: h5py.Group, path: Path, patients: int) -> tuple[Array, list[Array]]:
    """The stays' ids and their vitals."""
    index = fixed_index(frame, "axis1")
    if not {STAY, HOUR} <= set(index):
        raise _refusal(path, f"'{VITALS_KEY}' is not indexed by {STAY} and {HOUR}")
    blocks = fixed_blocks(frame)
    columns = pd.concat([own for own, _ in blocks])
    names = columns["LEVEL2"] if "LEVEL2" in columns else columns.iloc[:, 0]
    for name in VITALS:
        if name not in set(names):
            raise _refusal(path, f"'{VITALS_KEY}' has no column '{name}'")
    spans = index.groupby(STAY)[HOUR].agg(["min", "max"])
    long_stays = spans.index[spans["max"] - spans["min"] + 1 >= MIN_HOURS].to_numpy()
    require_stays(len(long_stays), patients, path)
    ids = long_stays[:patients]

    is_kept = index[STAY].isin(ids).to_numpy()
    rows = pd.DataFrame(np.hstack([_kept_rows(values, is_kept) for _, values in blocks]), dtype=float)
    # Without grouping by LEVEL2 a name repeats, once for each item that measures it.
    table = pd.DataFrame({name: rows.loc[:, (names == name).to_numpy()].mean(axis=1) for name in VITALS})
    table = table.replace([np.inf, -np.inf], np.nan).set_axis(index[HOUR][is_kept])
    by_stay = table.groupby(index[STAY].to_numpy()[is_kept])
    return ids, [on_hourly_grid(stay.index.to_numpy(), stay.to_numpy()) for _, stay in by_stay]


def _kept_rows(values: h5py.Dataset, is_kept: Array) -> Array:
    size = max(1, CHUNK_CELLS // values.shape[1])
    chunks = [slice(start, start + size) for start in range(0, len(is_kept), size)]
    return np.vstack([values[chunk][is_kept[chunk]] for chunk in chunks if is_kept[chunk].any()])


def _read_static(frame: h5py.Group, path: Path, ids: Array) -> pd.DataFrame:
    table = table_columns(frame, STATIC)
    for name in STATIC:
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
