"""Errors against the truth, at the test patients' scored origins."""

from typing import Any

import numpy as np
import pandas as pd

from ...datasets.core.panel import Array
from ...datasets.core.simulation import Split
from ...methods.core.base import Method
from ...methods.planning.plans import default_plans


def contrast(split: Split, horizon: int) -> Array:
    """The plan and the baseline that are scored: every treatment on against every treatment off."""
    return default_plans(horizon, len(split.test.panel.treatment_names))


def outcome_deviation(split: Split) -> float:
    """The unit of every error: the training outcome's standard deviation, unless the dataset has its own."""
    train = split.train.panel
    known = train.measured if train.outcome_kind == "final" else train.observed
    return split.test.truth.unit or float(train.outcomes[known].std())


def score_effect(estimate: Array, split: Split, horizon: int) -> dict[str, float]:
    """RMSE and bias (estimate minus truth), divided by `outcome_deviation`."""
    truth = split.test.truth.effect(*contrast(split, horizon))
    errors = finite((estimate - truth)[split.test.origins(horizon)]) / outcome_deviation(split)
    return {"rmse": float(np.sqrt(np.mean(errors**2))), "bias": float(errors.mean())}


def effect_rows(estimates: Array, split: Split, plan: Any, horizon: int | None = None) -> pd.DataFrame:
    """A row for each scored origin, with a plan's estimated and true effect in the units of the errors.

    A rule needs its `horizon`.
    """
    horizon = len(plan) - 1 if horizon is None else horizon
    origins = split.test.origins(horizon)
    unit = outcome_deviation(split)
    patients, steps = np.nonzero(origins)
    _, off = contrast(split, horizon)
    truth = split.test.truth.effect(plan, off)[origins]
    return pd.DataFrame(
        {"patient": patients, "step": steps, "estimate": estimates / unit, "truth": truth / unit}
    )


def score_blips(estimate: Array, split: Split, horizon: int) -> dict[str, float]:
    """The largest absolute bias of any one blip, in the same units. A feature map's blips have no truth."""
    truth = split.test.truth.blips(horizon)
    if estimate.shape != truth.shape:
        return {}
    errors = (estimate - truth)[split.test.origins(horizon)] / outcome_deviation(split)
    return {"max_blip_bias": float(np.abs(errors.mean(axis=0)).max())}


def finite(estimates: Array) -> Array:
    if not np.isfinite(estimates).all():
        raise FloatingPointError("Some estimates are not finite.")
    return estimates


def protocol_plans(method: Method, split: Split, horizon: int) -> list[Array]:
    """The published protocol's plans that the fit must have. Beyond one step, they are too many to train."""
    if method.supports.outcomes and not method.supports.new_plans and horizon == 0:
        return [rows.plan for rows in split.test.truth.published_rows(0)]
    return []


def score_protocol(method: Method, split: Split, horizon: int) -> dict[str, float]:
    """The error of the outcomes on the test rows of a published protocol, as its tables give it."""
    if not method.supports.outcomes or (horizon and not method.supports.new_plans):
        return {}
    squares = 0.0
    count = 0.0
    for rows in split.test.truth.published_rows(horizon):
        patients = np.flatnonzero(rows.weights.any(axis=1))
        if not len(patients):
            continue
        errors = method.outcome(split.test.panel.select(patients), rows.plan) - rows.targets[patients]
        weights = rows.weights[patients]
        scored = weights > 0
        squares += (weights[scored] * (finite(errors[scored]) / rows.scale) ** 2).sum()
        count += weights.sum()
    return {"outcome_rmse_percent": 100 * float(np.sqrt(squares / count))} if count else {}
