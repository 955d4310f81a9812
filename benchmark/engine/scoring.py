"""Errors against the truth, on the test patients' complete windows."""

import numpy as np

from ...datasets.core.panel import Array
from ...datasets.core.simulation import Split
from ...methods.core.plans import default_plans


def contrast(split: Split, horizon: int) -> Array:
    """The plan and the baseline that are scored: every treatment on against every treatment off."""
    return default_plans(horizon, len(split.test.panel.treatment_names))


def outcome_deviation(split: Split) -> float:
    return float(split.train.panel.outcomes[split.train.panel.observed].std())


def score_effect(estimate: Array, split: Split, horizon: int) -> dict[str, float]:
    """RMSE and bias (estimate minus truth), in deviations of the training outcomes."""
    truth = split.test.truth.effect(*contrast(split, horizon))
    errors = (estimate - truth)[split.test.panel.windows(horizon)] / outcome_deviation(split)
    if not np.isfinite(errors).all():
        raise FloatingPointError("Some estimates are not finite.")
    return {"rmse": float(np.sqrt(np.mean(errors**2))), "bias": float(errors.mean())}


def score_blips(estimate: Array, split: Split, horizon: int) -> dict[str, float]:
    """The largest absolute bias of any one blip, in the same units. A feature map's blips have no truth."""
    truth = split.test.truth.blips(horizon)
    if estimate.shape != truth.shape:
        return {}
    errors = (estimate - truth)[split.test.panel.windows(horizon)] / outcome_deviation(split)
    return {"max_blip_bias": float(np.abs(errors.mean(axis=0)).max())}
