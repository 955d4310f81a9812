"""How often a method's 95% intervals hold the true effect, and how wide they are."""

import pandas as pd

from ...datasets.core.simulation import Split
from ...methods.core.base import Method
from .scoring import contrast, finite, outcome_deviation


def interval_ends(method: Method, split: Split, horizon: int) -> pd.DataFrame:
    """The columns `low` and `high`, at the scored origins and in the units of the errors."""
    origins = split.test.origins(horizon)
    unit = outcome_deviation(split)
    low, high = method.effect_interval(split.test.panel, *contrast(split, horizon))
    low = finite(low[origins]) / unit
    high = finite(high[origins]) / unit
    if (low > high).any():
        raise ValueError("Some intervals end below their start.")
    return pd.DataFrame({"low": low, "high": high})


def score_intervals(rows: pd.DataFrame) -> dict[str, float]:
    covered = rows["truth"].between(rows["low"], rows["high"])
    return {"coverage": float(covered.mean()), "interval_width": float((rows["high"] - rows["low"]).mean())}
