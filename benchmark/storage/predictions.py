"""A run's test predictions as Parquet, and the sample of them that a study publishes."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...datasets.core.errors import InputError
from .files import replacing

COLUMNS = ["patient", "step", "estimate", "truth"]  # a run may also have `plan`, `low` and `high`
# With a sample of this size and precision, 10,000 runs take less than 8 MB.
SAMPLED_ROWS = 250
SAMPLED_DECIMALS = 3
_ENDING = b"PAR1"


def write_predictions(file: Path, rows: pd.DataFrame) -> None:
    """Write the rows with 32-bit numbers. The caller must hold the store's lock."""
    kinds = dict.fromkeys(rows.select_dtypes("float"), "float32") | {"patient": "int32", "step": "int32"}
    file.parent.mkdir(exist_ok=True)
    with replacing(file, ".draft") as draft:
        rows.astype(kinds).to_parquet(draft, index=False, compression="zstd")


def is_whole(file: Path) -> bool:
    """Whether the file exists, and ends as Parquet does. A copy that was cut short does not."""
    if not file.exists() or file.stat().st_size < 2 * len(_ENDING):
        return False
    with file.open("rb") as stream:
        stream.seek(-len(_ENDING), os.SEEK_END)
        return stream.read() == _ENDING


def read_predictions(file: Path, remedy: str) -> pd.DataFrame:
    try:
        rows = pd.read_parquet(pa.BufferReader(file.read_bytes()))
    except (pa.ArrowException, KeyError, OSError) as error:
        raise InputError(f"{file} is damaged. {remedy}") from error
    if not set(COLUMNS) <= set(rows):
        raise InputError(f"{file} is damaged. {remedy}")
    return rows.astype(dict.fromkeys(rows.select_dtypes("float"), float))


def sampled(rows: pd.DataFrame) -> pd.DataFrame:
    """Random rows of one run. Only the number of rows decides which, so every method gets the same."""
    # The legacy generator's numbers are the same in every version of NumPy.
    chosen = np.random.RandomState(0).permutation(len(rows))[:SAMPLED_ROWS]
    return rows.iloc[np.sort(chosen)].round(SAMPLED_DECIMALS)
