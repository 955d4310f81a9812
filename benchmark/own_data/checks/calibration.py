"""The verdict on a method's effects for single patients, from patients whom it was not trained on."""

import numpy as np

from ....datasets.core.panel import Array
from ....methods.population.effect_checks import Sample, calibration_slope, mean_score
from ....methods.population.intervals import Estimate
from ....methods.population.regimes import effective_patients
from ....methods.population.sequential import WindowScores
from ..diagnostics import FEW_FOLLOWERS
from ..fit.population_means import Population
from ..table.privacy import MIN_SHARED
from .findings import Calibration, Quartile, Verdict
from .grouping import QUARTILES

# Predictions are refuted if the slope's whole interval is below 1 over this factor, or above it.
TOLERATED_FACTOR = 2.0
TOO_FEW: Verdict = "too few patients to tell"


def calibrate(
    population: Population, scores: WindowScores, index: int, predicted: Array, is_held_out: Array
) -> tuple[Calibration, list[Quartile]]:
    """For the plan at `index`. `predicted` and `is_held_out` have a value for each window."""
    follow_up = population.estimator.windows
    plan = population.plans[index].text
    patients = follow_up.patients[is_held_out]
    held_out = len(np.unique(patients))
    sampling_weights = follow_up.weights[follow_up.is_origin][is_held_out]
    followers = min(
        # A regime without ratios has too few followers to be weighted at all.
        round(effective_patients(sampling_weights * scores.weights[is_held_out, i], patients))
        if population.plans[i].regime.ratios
        else 0
        for i in (index, -1)
    )
    if followers < FEW_FOLLOWERS:
        reason = (
            f"Of {held_out:,} held-out patients, in effect fewer than {FEW_FOLLOWERS} followed the plan, or "
            "the baseline."
        )
        return Calibration(plan, TOO_FEW, reason, held_out, followers), []

    sample = Sample(sampling_weights, follow_up.clusters[patients])
    effects = (scores.scores[:, index] - scores.scores[:, -1])[is_held_out]
    predicted = predicted[is_held_out]
    slope = calibration_slope(effects, predicted, sample)
    if slope is None:
        reason = "The method gives every patient the same effect, so it does not tell who benefits."
        return Calibration(plan, "no", reason, held_out, followers), []
    if not np.isfinite(slope.error):
        return Calibration(plan, TOO_FEW, "The held-out patients are one cluster.", held_out, followers), []
    verdict, reason = verdict_on(slope)
    row = Calibration(plan, verdict, reason, held_out, followers, slope.mean, slope.low, slope.high)
    return row, _quartiles(plan, effects, predicted, sample)


def verdict_on(slope: Estimate) -> tuple[Verdict, str]:
    """The verdict, and the reason for it."""
    if slope.high < 1 / TOLERATED_FACTOR:
        return "no", "The predicted differences between patients are mostly absent in held-out patients."
    if slope.low > TOLERATED_FACTOR:
        return "no", "Held-out patients differ far more in their effects than the method predicts."
    if slope.low > 0:
        return "yes", "Held-out patients with a higher predicted effect do have a higher effect."
    return TOO_FEW, "The held-out patients neither confirm nor refute the predicted differences."


def _quartiles(plan: str, effects: Array, predicted: Array, sample: Sample) -> list[Quartile]:
    quarters = np.searchsorted(np.quantile(predicted, QUARTILES), predicted)
    found = []
    for quarter in np.unique(quarters):
        members = quarters == quarter
        own = sample.select(members)
        if len(np.unique(own.clusters[own.weights > 0])) >= MIN_SHARED:
            effect = mean_score(effects[members], own)
            found.append(Quartile(plan, own.mean(predicted[members]), effect.mean, effect.low, effect.high))
    return found
