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
VITALS_KEY, PATIENTS_KEY = "vitals_labs_mean", "patients"
STAY, HOUR = "icustay_id", "hours_in"
# MIMIC-III shifts ages over 89 to about 300; 91.4 is those patients' median true age.
SHIFTED_AGE, MEDIAN_SHIFTED_AGE = 120, 91.4
ETHNICITIES = ("WHITE", "BLACK", "HISPANIC")
# The table's fixed format can be read by rows but not by columns, and is 1.8 GB whole.
CHUNK_CELLS = 2_000_000


def read(path: Path, patients: int) -> Cohort:
    """The first `patients` long stays by `icustay_id`."""
    if find_spec("tables") is None:
        raise InputError("Reading MIMIC-Extract needs PyTables. Install it with: pip install tables")
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):  # it cuts the index's levels with the rows
        raise InputError("Reading MIMIC-Extract needs pandas 3.1. Install it with: pip install 'pandas>=3.1'")
    from tables import HDF5ExtError, is_hdf5_file

    if path.is_dir():
        path = path / "all_hourly_data.h5"
        path.stat()
    if not is_hdf5_file(path):
        raise _refuse(path, "it is not an HDF5 file")
    try:
        with pd.HDFStore(path, mode="r") as store:
            for key in (VITALS_KEY, PATIENTS_KEY):
                if key not in store:
                    raise _refuse(path, f"it has no table '{key}'")
            ids, stays = _read_stays(store, path, patients)
            static = _read_static(store, path, ids)
    except InputError:
        raise
    # pandas reports a missing node or attribute as whatever its absence happens to cause.
    except (HDF5ExtError, TypeError, LookupError, AttributeError, ValueError, AssertionError) as error:
        raise _refuse(path, "it is damaged, incomplete or not written by pandas") from error
    return build_cohort(stays, static, VITALS, ROLES)


def _refuse(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path} is not MIMIC-Extract's output: {cause}. Set dataset.path to a whole all_hourly_data.h5."
    )


def _read_stays(store: pd.HDFStore, path: Path, patients: int) -> tuple[Array, list[Array]]:
    head = store.select(VITALS_KEY, start=0, stop=1)
    if not isinstance(head, pd.DataFrame) or not {STAY, HOUR} <= set(head.index.names):
        raise _refuse(path, f"'{VITALS_KEY}' is not indexed by {STAY} and {HOUR}")
    names = head.columns.get_level_values("LEVEL2" if "LEVEL2" in head.columns.names else 0)
    for name in VITALS:
        if name not in names:
            raise _refuse(path, f"'{VITALS_KEY}' has no column '{name}'")
    rows = max(1, CHUNK_CELLS // len(names))

    # Two passes, so that only the cohort's rows are ever kept.
    spans: dict[int, pd.DataFrame] = {}
    for start in itertools.count(0, rows):
        chunk = store.select(VITALS_KEY, start=start, stop=start + rows)
        spans[start] = chunk.index.to_frame(index=False).groupby(STAY)[HOUR].agg(["min", "max"])
        if len(chunk) < rows:
            break
    span = pd.concat(spans.values()).groupby(level=0).agg({"min": "min", "max": "max"})
    long_stays = span.index[span["max"] - span["min"] + 1 >= MIN_HOURS].to_numpy()
    require_stays(len(long_stays), patients, path)
    ids = long_stays[:patients]

    parts = []
    for start, present in spans.items():
        if present.index.isin(ids).any():
            chunk = store.select(VITALS_KEY, start=start, stop=start + rows)
            chunk = chunk[chunk.index.get_level_values(STAY).isin(ids)]
            # Without grouping by LEVEL2 a name repeats, once for each item that measures it.
            parts.append(pd.DataFrame({name: chunk.loc[:, names == name].mean(axis=1) for name in VITALS}))
    table = pd.concat(parts).replace([np.inf, -np.inf], np.nan)
    return ids, [
        on_hourly_grid(stay.index.get_level_values(HOUR).to_numpy(), stay.to_numpy())
        for _, stay in table.groupby(level=STAY)
    ]


def _read_static(store: pd.HDFStore, path: Path, ids: Array) -> pd.DataFrame:
    table = store.select(PATIENTS_KEY).reset_index()
    for name in (STAY, "age", "gender", "ethnicity"):
        if name not in table:
            raise _refuse(path, f"'{PATIENTS_KEY}' has no column '{name}'")
    table = table.drop_duplicates(STAY).set_index(STAY)
    if len(absent := np.setdiff1d(ids, table.index)):
        raise _refuse(path, f"'{PATIENTS_KEY}' has no row for stay {absent[0]}")
    table = table.loc[ids]
    ethnicity = table["ethnicity"].astype(str).str.upper()
    groups = pd.DataFrame({name.lower(): ethnicity.str.startswith(name, na=False) for name in ETHNICITIES})
    groups["other"] = ~groups.any(axis=1)
    age = table["age"].mask(table["age"] > SHIFTED_AGE, MEDIAN_SHIFTED_AGE)
    gender = table["gender"].astype(str).map({"F": 0.0, "M": 1.0})
    if len(other := table["gender"][gender.isna()].dropna()):
        raise _refuse(path, f"'{PATIENTS_KEY}' has the gender '{other.iloc[0]}', where F or M is expected")
    return pd.concat([age, gender, groups.add_prefix("ethnicity_")], axis=1)
