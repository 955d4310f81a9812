"""Any results folder as one data frame."""

import os
from contextlib import suppress
from pathlib import Path

import pandas as pd

from ...datasets.core.errors import unknown
from ..storage.store import COLUMNS, Store
from .study import REFERENCE, Study, is_study

_TEXT = {*COLUMNS, "commit", "environment"}  # a hash can look like a number


def load_results(folder: str | os.PathLike[str] | None = None, suite: str | None = None) -> pd.DataFrame:
    """A benchmark's results, with a row for each run of each suite.

    `folder` is one that `benchmark run` or `benchmark publish` wrote. Without it, the result is the study
    that is published with the package. `suite` keeps one suite's rows.

    A run is named by `suite`, `dataset`, `method`, `backbone`, `gamma`, `tau` and `seed`. Its scores, such
    as `rmse` and `bias`, are missing unless its `status` is "ok". Rows that differ in `data_id` are on
    different data, so do not average over them. A run that two suites share has a row in each.

    >>> runs = load_results(suite="mimic_long_horizon")
    >>> table = runs.pivot_table(index="method", columns="tau", values="rmse")
    """
    root = REFERENCE if folder is None else Path(folder)
    holder = Study(root) if is_study(root) else Store(root)
    suites = holder.require_suites() if isinstance(holder, Store) else holder.suites()
    if suite is not None and suite not in suites:
        raise unknown("suite with results", suite, suites)
    runs = pd.concat([holder.table(name) for name in ([suite] if suite else suites)], ignore_index=True)
    for column in set(runs) - _TEXT:
        with suppress(ValueError):  # a column of text that the user added
            runs[column] = pd.to_numeric(runs[column].mask(runs[column] == ""))
    return runs
