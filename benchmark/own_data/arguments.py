"""The kinds of argument that `fit` and `predict` share."""

import csv
from collections.abc import Callable, Sequence

ColumnNames = str | Sequence[str]  # a list, or one text with commas
Say = Callable[[str], object]


def listed_names(names: ColumnNames) -> list[str]:
    """In one text, a name with a comma stands in double quotes."""
    if isinstance(names, str):
        names = next(csv.reader([" ".join(names.splitlines())], skipinitialspace=True), [])
    return [str(name) for name in names if str(name).strip()]
