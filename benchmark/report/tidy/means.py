"""Means and standard deviations over seeds, as the report's CSV files hold them."""

from typing import Any

import pandas as pd

from ...measures import FURTHER_SCORES
from ...storage.rows import METRICS
from ...storage.runs_table import INAPPLICABLE

GROUP = ["data_id", "source", "data", "backbone", "gamma", "tau", "method"]  # all but the seed


def finished_scores(runs: pd.DataFrame, name: str) -> pd.Series:
    """The column `name` as numbers. It is NaN for a run that did not finish."""
    return pd.to_numeric(runs[name], errors="coerce").where(runs["status"] == "ok")


def has_score(runs: pd.DataFrame, name: str) -> bool:
    return name in runs and bool(finished_scores(runs, name).notna().any())


def leading_score(runs: pd.DataFrame) -> str:
    """The score that best sums these runs up."""
    for name in ("outcome_rmse_percent", "plans_rmse", "rules_rmse"):
        if has_score(runs, name):
            return name
    return "rmse"


def timing_devices(runs: pd.DataFrame) -> pd.Series:
    """Each run's device. It is NaN where the device is unknown, or the run has no times."""
    return _of_timed_runs(runs, "device")


def timing_machines(runs: pd.DataFrame) -> pd.Series:
    """The same for its machine's hardware."""
    return _of_timed_runs(runs, "machine")


def _of_timed_runs(runs: pd.DataFrame, column: str) -> pd.Series:
    if column not in runs:
        return pd.Series(None, runs.index, dtype=object)
    return runs[column].astype(object).where((runs["status"] == "ok") & (runs[column] != ""))


def _listed(names: pd.Series) -> str:
    return " and ".join(sorted({name for name in names.tolist() if isinstance(name, str)}))


def over_seeds(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each method, backbone and place. Failed runs are counted, and enter no mean."""
    columns = {name: finished_scores(runs, name) for name in (*METRICS, *FURTHER_SCORES) if name in runs}
    columns["failed"] = runs["status"] == "failed"
    columns["not_applicable"] = runs["status"] == INAPPLICABLE
    aggregates: dict[str, tuple[str, Any]] = {
        "label": ("label", "last"),
        "role": ("role", "last"),
        "seeds": ("rmse", "count"),
        "failed": ("failed", "sum"),
        "rmse": ("rmse", "mean"),
        "rmse_sd": ("rmse", "std"),
        "bias": ("bias", "mean"),
        "bias_sd": ("bias", "std"),
        "fit_seconds": ("fit_seconds", "mean"),
        "fit_seconds_sd": ("fit_seconds", "std"),
        "predict_seconds": ("predict_seconds", "mean"),
    }
    if columns["not_applicable"].any():
        aggregates["not_applicable"] = ("not_applicable", "sum")
    for name in FURTHER_SCORES:
        if has_score(runs, name):
            aggregates[name] = (name, "mean")
            aggregates[f"{name}_sd"] = (name, "std")
    if "device" in runs:
        devices = timing_devices(runs).groupby([runs[key] for key in GROUP])
        on_one_device = devices.transform("nunique") <= 1
        for name in ("fit_seconds", "predict_seconds"):
            columns[name] = columns[name].where(on_one_device)
        columns["device"] = timing_devices(runs)
        aggregates["device"] = ("device", _listed)
    if "machine" in runs:
        columns["machine"] = timing_machines(runs)
        aggregates["machine"] = ("machine", _listed)
    return runs.assign(**columns).groupby(GROUP, as_index=False).agg(**aggregates)


def seeds_text(count: int) -> str:
    return "1 seed" if count == 1 else f"{count} seeds"


def seeds_run(runs: pd.DataFrame) -> str:
    """As in "5 seeds", or "5 to 10 seeds" if some methods were run with fewer than others."""
    counts = runs.groupby("method")["seed"].nunique().tolist()
    fewest = min(counts, default=0)
    most = max(counts, default=0)
    return f"{fewest} to {seeds_text(most)}" if fewest < most else seeds_text(most)
