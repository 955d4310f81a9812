"""Any results folder as data frames: of its runs, and of their predictions."""

import os
import warnings
from contextlib import suppress
from pathlib import Path

import pandas as pd

from ...datasets.core.errors import InputError, unknown
from ..storage.predictions import COLUMNS as PREDICTED
from ..storage.runs_table import COLUMNS
from ..storage.store import Store
from .study import REFERENCE, Study, is_study

_NOT_CONVERTED = {*COLUMNS, "commit", "environment", "code"}  # to numbers, since a hash can look like one


def load_results(folder: str | os.PathLike[str] | None = None, suite: str | None = None) -> pd.DataFrame:
    """A benchmark's results, with a row for each run of each suite.

    `folder` is one that `benchmark run` or `benchmark publish` wrote. Without it, the result is the study
    that is published with the package. `suite` keeps one suite's rows.

    A run is named by `suite`, `dataset`, `method`, `backbone`, `gamma`, `tau`, `seed` and any `sweep` of its
    settings. Its scores, such as `rmse` and `bias`, are missing unless its `status` is "ok". Rows that differ
    in `data_id` are on different data, so do not average over them. A run that two suites share has a row in
    each.

    >>> runs = load_results(suite="mimic_long_horizon")
    >>> table = runs.pivot_table(index=["source", "method"], columns="tau", values="rmse")
    """
    holder, suites = _open(folder, suite)
    runs = pd.concat([holder.table(name) for name in suites], ignore_index=True)
    for column in set(runs) - _NOT_CONVERTED:
        with suppress(ValueError):  # a column of text that the user added
            runs[column] = pd.to_numeric(runs[column].mask(runs[column] == ""))
    return runs


def load_predictions(
    folder: str | os.PathLike[str] | None = None, suite: str | None = None, method: str | None = None
) -> pd.DataFrame:
    """The runs' test predictions, with a row for each `run_id`, `patient` and `step`.

    `folder` and `suite` are as for `load_results`, whose frame tells what each `run_id` is. `method` keeps
    one method's rows. A published study has a sample of each run's rows, the same for every method.

    `estimate` and `truth` are the effect of a plan that starts at that step, in the units of `rmse`. The plan
    gives every treatment throughout, unless a column `plan` names it. `low` and `high` are the ends of an
    interval, where a run measured those. A warning names the runs that have no predictions.
    """
    holder, suites = _open(folder, suite)
    runs = load_results(folder, suite)
    if method is not None and method not in set(runs["method"]):
        raise unknown("method with results", method, set(runs["method"]))
    runs = runs[runs["status"] == "ok"]
    if method:
        runs = runs[runs["method"] == method]
    found = {}
    for name, run_id in runs[["suite", "run_id"]].to_numpy():
        if run_id not in found and (rows := holder.predictions(name, run_id)) is not None:
            found[run_id] = rows.assign(run_id=run_id)
    lacking = lacking_note(runs[~runs["run_id"].isin(list(found))])
    if not found:
        raise InputError(lacking or f"No run of {', '.join(suites)} has finished. Run them again.")
    if lacking:
        warnings.warn(lacking, stacklevel=2)
    rows = pd.concat(found.values(), ignore_index=True)
    rows = rows.fillna({"plan": "all_on"})
    optional = [name for name in ("plan", "low", "high") if name in rows]
    return rows[["run_id", *PREDICTED, *optional]]


def lacking_note(runs: pd.DataFrame) -> str:
    """A sentence which says that these runs have no predictions. It is empty if there are no runs."""
    if runs.empty:
        return ""
    suites = []
    for suite, of_suite in runs.groupby("suite"):
        counts = ", ".join(
            f"{method}: {count}" for method, count in of_suite.groupby("method").size().items()
        )
        suites.append(f"{suite} ({counts})")
    return f"These runs have no stored predictions: {'; '.join(suites)}. Run them again."


def _open(folder: str | os.PathLike[str] | None, suite: str | None) -> tuple[Store | Study, list[str]]:
    root = REFERENCE if folder is None else Path(folder)
    holder = Study(root) if is_study(root) else Store(root)
    suites = holder.require_suites() if isinstance(holder, Store) else holder.suites()
    if suite is not None and suite not in suites:
        raise unknown("suite with results", suite, suites)
    return holder, [suite] if suite else suites
