"""The distribution of true minus estimated blip, in bins that are the same for every run."""

from typing import Any

import numpy as np

from ...datasets.core.panel import Array
from ...datasets.core.simulation import Split
from . import BIN_WIDTH
from .scoring import outcome_deviation

LAST_BIN = 1000  # There are this many bins on either side of zero, and the last takes all larger errors too.


def binned_errors(estimate: Array, split: Split, horizon: int) -> list[dict[str, Any]]:
    """An entry for each k and treatment, at the scored origins, in the unit of `outcome_deviation`."""
    truth = split.test.truth.blips(horizon)
    if estimate.shape != truth.shape:  # a feature map's blips have no truth
        return []
    origins = split.test.origins(horizon)
    unit = outcome_deviation(split)
    truth = truth[origins] / unit
    estimate = estimate[origins] / unit
    return [
        {"k": k, "treatment": name, **summarise(truth[:, k, i], estimate[:, k, i])}
        for k in range(horizon + 1)
        for i, name in enumerate(split.test.panel.treatment_names)
    ]


def summarise(truth: Array, estimate: Array) -> dict[str, Any]:
    errors = truth - estimate
    bins = np.floor(errors / BIN_WIDTH).clip(-LAST_BIN, LAST_BIN).astype(int)
    return {
        "mean": float(errors.mean()),
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "true_size": float(np.abs(truth).mean()),
        "first_bin": int(bins.min()),
        "counts": " ".join(map(str, np.bincount(bins - bins.min()))),
    }
