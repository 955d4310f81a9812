"""The check that estimates use nothing that is unknown at their origin."""

from dataclasses import replace

import numpy as np
import pytest

from deepblip import Linear
from deepblip.benchmark.measures import foresight
from deepblip.benchmark.measures.foresight import ReadsTheFuture, require_no_foresight


def cohort(seed=100):
    panel = Linear(patients=60, steps=12).simulate(1.0, np.random.default_rng(seed)).panel
    return replace(panel, lengths=np.random.default_rng(seed).integers(4, 13, len(panel)))


def events(panel):
    has_event = np.arange(len(panel)) % 3 == 0
    is_last = np.arange(panel.steps) == panel.lengths[:, None] - 1
    return replace(panel, outcomes=1.0 * is_last * has_event[:, None], outcome_kind="event")


def moved(values, steps):
    """Step t of the result holds step t + `steps` of `values`."""
    padded = np.pad(values, ((0, 0), (1, 3)))
    return padded[:, 1 + steps : 1 + steps + values.shape[1]]


def honest(panel):
    return panel.covariates.sum(axis=2) + moved(panel.treatments.sum(axis=2) + panel.outcomes, -1)


LEAKS = {
    "next covariate": (foresight.COVARIATES, lambda p: moved(p.covariates[..., 0], 1)),
    "a much later covariate": (foresight.COVARIATES, lambda p: moved(p.covariates[..., 1], 3)),
    "covariates' mean": (foresight.COVARIATES, lambda p: p.covariates[p.observed].mean()),
    "own treatment": (foresight.TREATMENTS, lambda p: p.treatments[..., 1]),
    "next treatment": (foresight.TREATMENTS, lambda p: moved(p.treatments[..., 0], 1)),
    "own outcome": (foresight.OUTCOMES, lambda p: 0.05 * p.outcomes),
    "length": (foresight.LENGTH, lambda p: 0.1 * p.lengths[:, None]),
    "last step": (foresight.LENGTH, lambda p: 1.0 * p.continues),
}


@pytest.mark.parametrize("seed", [100, 101, 102])
@pytest.mark.parametrize("leak", LEAKS)
def test_each_leak_is_found_and_named_alone(leak, seed):
    named, read = LEAKS[leak]
    with pytest.raises(ReadsTheFuture) as refusal:
        require_no_foresight(lambda panel: honest(panel) + read(panel), cohort(seed), "Mine")
    assert [unknown for unknown in foresight.UNKNOWNS if unknown in str(refusal.value)] == [named]


@pytest.mark.parametrize("panel", [cohort(), events(cohort())], ids=["each", "event"])
def test_an_honest_method_costs_two_predictions_for_a_few_patients(panel):
    sizes = []
    require_no_foresight(lambda some: sizes.append(len(some)) or honest(some), panel, "Mine")
    assert sizes == [foresight.SCREENED_PATIENTS] * 2


def test_reading_whether_the_event_comes_is_found():
    with pytest.raises(ReadsTheFuture, match="outcomes"):
        require_no_foresight(lambda p: honest(p) + p.outcomes.max(axis=1)[:, None], events(cohort()), "Mine")


def test_random_draws_are_no_leak_and_hide_none():
    rng = np.random.default_rng(0)

    def noisy(panel):
        return honest(panel) + rng.normal(0, 0.02, panel.outcomes.shape)

    for seed in range(100, 120):
        require_no_foresight(noisy, cohort(seed), "Mine")
    with pytest.raises(ReadsTheFuture, match="later covariates"):
        require_no_foresight(lambda p: noisy(p) + moved(p.covariates[..., 0], 1), cohort(), "Mine")
