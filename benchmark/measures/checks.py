"""Scores that need only observed data. They are taken on the validation patients, as a user could."""

from typing import NamedTuple

import numpy as np

from ...datasets.core.panel import Array, Panel
from ...datasets.core.simulation import Split
from ...methods.core.base import Method
from ...methods.population.effect_checks import Sample, calibration_slope
from ...methods.population.follow_up import FollowUp
from ...methods.population.regimes import effective_patients, plan_regime
from ...methods.population.sequential import SequentialEstimator, WindowScores
from .scoring import contrast, finite, outcome_deviation


class Nuisances(NamedTuple):
    """For the windows of the validation patients, under the plan and the baseline."""

    places: tuple[Array, Array]  # each window's patient and step, in the validation panel
    found: WindowScores


def fit_nuisances(split: Split, horizon: int, seed: int) -> Nuisances:
    """They are cross-fitted on the training and the validation patients, and do not depend on any method."""
    train = split.train.panel
    panel = train.joined(split.val.panel)
    plans = contrast(split, horizon)
    follow_up = FollowUp(panel, _origins(panel, horizon), horizon, seed, planned=np.vstack(list(plans)))
    estimator = SequentialEstimator(follow_up)
    chain = estimator.chain([plan_regime(follow_up, plan, weighted=True) for plan in plans])
    is_val = follow_up.patients >= len(train)
    found = WindowScores(*(array[is_val] for array in estimator.window_scores(chain)))
    return Nuisances((follow_up.patients[is_val] - len(train), follow_up.at[is_val]), found)


def _origins(panel: Panel, horizon: int) -> Array:
    """[patients, steps]: where a window starts. That does not depend on what happens to the patient later."""
    can_end = np.asarray(panel.measured.any(axis=0))
    return panel.usable & np.append(can_end[horizon:], np.zeros(horizon, dtype=bool))


def score_checks(method: Method, split: Split, horizon: int, nuisances: Nuisances) -> dict[str, float]:
    """The columns of `measure=checks`, in the units of the errors."""
    val = split.val.panel
    plans = contrast(split, horizon)
    unit = outcome_deviation(split)
    patients, _ = nuisances.places
    scores, weights, outcomes = nuisances.found
    effects = scores[:, 0] - scores[:, 1]
    predicted = finite(method.effect(val, *plans)[nuisances.places])
    found = {
        "dr_loss": float(np.mean((effects - predicted) ** 2)) / unit**2,
        "followers": min(effective_patients(own, patients) for own in weights.T),
    }
    if slope := calibration_slope(effects, predicted, Sample(np.ones(len(effects)), patients)):
        found["calibration_slope"] = slope.mean
    if method.supports.outcomes and weights.any():
        expected = np.column_stack([method.outcome(val, plan)[nuisances.places] for plan in plans])
        found["weighted_rmse"] = (
            float(np.sqrt(np.average((expected - outcomes) ** 2, weights=weights))) / unit
        )
    return found
