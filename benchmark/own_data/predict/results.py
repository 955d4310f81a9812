"""The table that `predict` returns, and the lines that sum it up."""

import numpy as np
import pandas as pd
import pyarrow as pa

from ....datasets.core.errors import InputError
from ....datasets.core.panel import Array
from ....datasets.tables.reading import Source
from ....datasets.tables.table import Table, is_text
from ....datasets.tables.values import matches
from ..table.layout import Layout
from .row_estimates import Predictions


def require_finite(found: Predictions, defined: Array, source: Table, order: Array) -> None:
    parts = [part.reshape(len(order), -1) for part in found if part is not None]
    is_wrong = defined & ~np.all([np.isfinite(part).all(axis=1) for part in parts], axis=0)
    if is_wrong.any():
        raise InputError(
            f"{source.name}, row {source.rows[order[is_wrong.argmax()]]}: no finite prediction. Look for "
            "a value far outside the training data in this patient's rows."
        )


def key_columns(table: Source, source: Table, layout: Layout, order: Array) -> pd.DataFrame:
    """The ids and the time. A data frame's keep their types, so that the result merges with that frame."""
    columns = {}
    for key in (*layout.ids, layout.time):
        name = source.find(key, "a key")
        if isinstance(table, pd.DataFrame) and name in table.columns:
            columns[name] = table[name].iloc[source.rows[order]].reset_index(drop=True)
        else:
            columns[name] = _as_given(source.columns[name]).take(order).to_pandas()
    return pd.DataFrame(columns)


def result_columns(found: Predictions, layout: Layout, defined: Array) -> pd.DataFrame:
    """The predictions, which are left empty in the rows that are not `defined`."""
    columns = pd.DataFrame(found.columns(layout))
    if defined.all():
        return columns
    nullable = columns.astype(dict.fromkeys(columns.select_dtypes("integer"), "Int64"))
    return nullable.where(pd.Series(defined), axis=0)


def summary(effects: Array, defined: Array, typical: Array, withheld: Array) -> str:
    """The `withheld` rows are `defined`, and get no estimate because they lie outside training."""
    counted = typical & ~withheld
    if counted.any():
        parts = [f"Mean effect over {counted.sum():,} rows: {effects[counted].mean():+.4g}"]
    else:
        parts = ["No row with an estimate is at a step where a training window began, so no mean is given."]
    if unlike := (defined & ~typical & ~withheld).sum():
        parts.append(
            f"{unlike:,} rows are at steps where no training window began. They are extrapolated, and "
            "not in the mean."
        )
    if not defined.all():
        parts.append(
            f"{(~defined).sum():,} rows are left empty: the outcome cannot come at the end of their window."
        )
    if withheld.any():
        parts.append(
            f"{withheld.sum():,} rows are left empty because they lie outside the training data, and the "
            "last column says why. To estimate them all the same, give --extrapolate."
        )
    return "\n".join(parts)


def _as_given(column: pa.Array) -> pa.Array:
    """Text stays as it was typed, unless all of it is whole numbers that would be written the same."""
    is_whole = is_text(column) and matches(column, r"^(0|-?[1-9]\d{0,14})$").all()
    return column.cast(pa.int64()) if is_whole else column
