"""The kinds of argument that `fit` and `predict` share."""

import csv
import io
from collections.abc import Callable, Sequence

ColumnNames = str | Sequence[str]  # a list, or one text with commas
Say = Callable[[str], object]  # takes each message for the user


def listed_names(names: ColumnNames) -> list[str]:
    """The names as a list. Within one text, a name that contains a comma must be in double quotes."""
    if isinstance(names, str):
        names = next(csv.reader([" ".join(names.splitlines())], skipinitialspace=True), [])
    return [str(name) for name in names if str(name).strip()]


def names_text(names: Sequence[str]) -> str:
    """The one text that `listed_names` reads as these names."""
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(names)
    return text.getvalue()
