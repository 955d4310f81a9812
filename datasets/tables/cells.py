"""Python objects of mixed types, as workbooks and data frames hold them, as one column."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import time, timedelta
from typing import Any

import pandas as pd
import pyarrow as pa


def as_column(values: Sequence[Any]) -> pa.Array:
    """Numbers and truth values keep their type if the whole column has it. All else becomes text."""
    types = set(map(type, values)) - {type(None)}
    if types <= {int, float} or types == {bool}:
        with suppress(pa.ArrowException, OverflowError):
            return pa.array(values)
    return pa.array([_text(value) for value in values], pa.large_string())


def _text(value: Any) -> str | None:
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds()), 3), 60)
        hours, minutes = divmod(minutes, 60)
        clock = f"{hours:02.0f}:{minutes:02.0f}:{seconds:06.3f}".removesuffix(".000")
        return f"-{clock}" if value < timedelta(0) else clock
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return value.isoformat() if isinstance(value, time) else str(value)
