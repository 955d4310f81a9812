"""Metrics are functions of one run's stored predictions, so a new one needs no training."""

import pkgutil
import runpy
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd

from ...datasets.core.errors import InputError, unknown
from ...datasets.core.paths import expand_home


def rmse(rows: pd.DataFrame) -> float:
    return float(np.sqrt(((rows["estimate"] - rows["truth"]) ** 2).mean()))


def mae(rows: pd.DataFrame) -> float:
    return float((rows["estimate"] - rows["truth"]).abs().mean())


def wrong_sign(rows: pd.DataFrame) -> float:
    """The share of wrong signs among the true effects that are not zero. An estimate of zero is wrong."""
    signed = rows[rows["truth"] != 0]
    return float((signed["estimate"] * signed["truth"] <= 0).mean())


def rank_correlation(rows: pd.DataFrame) -> float:
    """Spearman's correlation. It is undefined if the estimates, or the true effects, are all the same."""
    return float(rows[["estimate", "truth"]].corr("spearman").iloc[0, 1])


@dataclass(frozen=True)
class Metric:
    name: str
    title: str
    function: Callable[[pd.DataFrame], float] | None = None  # None for a score that runs.csv has
    higher_is_better: bool = False
    has_units: bool = False  # whether it is in the same unit as the errors

    def __call__(self, rows: pd.DataFrame) -> float:
        """The metric of one run's predictions, or NaN if it is undefined for them."""
        assert self.function
        try:
            value = self.function(rows.copy())
        except Exception as error:
            raise InputError(
                f"The metric {self.name} raised {type(error).__name__}: {error}. It is given one run's "
                f"predictions, with the columns {', '.join(rows)}. Mend it, and report again."
            ) from error
        if not isinstance(value, Real):
            raise InputError(f"The metric {self.name} returned a {type(value).__name__}. Return one number.")
        return float(value) if np.isfinite(float(value)) else np.nan


BUILT_IN = {
    metric.name: metric
    for metric in (
        Metric("rmse", "RMSE of the estimated effect", rmse, has_units=True),
        Metric("mae", "Mean absolute error", mae, has_units=True),
        Metric("wrong_sign", "Share of wrong signs", wrong_sign),
        Metric(
            "rank_correlation",
            "Rank correlation with the true effect",
            rank_correlation,
            higher_is_better=True,
        ),
    )
}
STORED = {
    "rmse": Metric("rmse", BUILT_IN["rmse"].title, has_units=True),
    "plans_rmse": Metric("plans_rmse", "RMSE over several plans", has_units=True),
    "rules_rmse": Metric("rules_rmse", "RMSE over several rules", has_units=True),
    "outcome_rmse_percent": Metric("outcome_rmse_percent", "RMSE of the outcome, in percent"),
}


def named_metric(text: str) -> Metric:
    """The metric that `text` names: a built-in one, FILE.py:FUNCTION or MODULE:FUNCTION."""
    source, _, name = text.rpartition(":")
    if not source:
        if text not in BUILT_IN:
            raise InputError(f"{unknown('metric', text, BUILT_IN)} Give your own as FILE.py:FUNCTION.")
        return BUILT_IN[text]
    try:
        if source.endswith(".py"):
            function = runpy.run_path(str(expand_home(Path(source))))[name]
        else:
            function = pkgutil.resolve_name(text)
    except Exception as error:
        raise InputError(
            f"Cannot load the metric {text}: {type(error).__name__}: {error}. Give FILE.py:FUNCTION, and "
            "check that the file runs and defines that function."
        ) from error
    if not callable(function):
        raise InputError(f"{text} is no function. Give one that takes a data frame and returns a number.")
    title = name.replace("_", " ").strip().capitalize()
    return Metric(name, title, function, higher_is_better=bool(getattr(function, "higher_is_better", False)))
