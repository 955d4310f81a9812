"""Each estimator is fitted on linear data, whose effect is known, and must recover it.

The training is shorter than that of the suite `linear_check`. The last tests hold that suite's published rows
to the same bounds. They only read a file, so they guard what is published, and not the estimators.
"""

import pandas as pd
import pytest

from deepblip import load_results
from deepblip.benchmark.pool.local import local_pool
from deepblip.benchmark.running.workers import run_cells
from deepblip.benchmark.suites.catalog import Catalog
from deepblip.benchmark.suites.grid import plan_grid

# These must be unbiased with confounding (gamma 1) as well as without it (gamma 0).
ADJUSTING = [
    *("deepblip", "deepblip_sequential", "deepblip_plus", "deepblip_propensity", "deepblip_rollout"),
    *("gt", "gnet", "ice", "neural_ice"),
    *("dynamic_dml", "dynamic_dml_pooled", "dr_learner", "ivw_dr", "msm"),
]
# These remove confounding only in part or not at all, so they must be unbiased only without it.
NOT_ADJUSTING = ["deepblip_wdo", "ha", "rmsn", "crn", "ct"]
REFERENCE_ROWS = ["zero", "oracle_mean", "oracle_net"]
METHODS = ADJUSTING + NOT_ADJUSTING + REFERENCE_ROWS

MAX_BIAS = {(method, gamma): 0.15 for method in ADJUSTING for gamma in (0, 1)}
MAX_BIAS |= {(method, 0): 0.2 for method in NOT_ADJUSTING}
OUTCOME_DEVIATION = 1.55  # scores are divided by it
MEAN_EFFECT = 1.2
EFFECT_VARIANCE = 1 / 12

SHORT_TRAINING = ["training.epochs=8", "training.batch_size=32", "training.learning_rate=0.01"]


@pytest.fixture(scope="module")
def fitted():
    """The scores of today's code on one seed, by method and gamma."""
    overrides = [f"methods={','.join(METHODS)}", "seeds=100", *SHORT_TRAINING]
    grid = plan_grid(Catalog(), "linear_check", overrides)
    scores = {}
    with local_pool(jobs=2, device="cpu") as pool:
        for cell, result in run_cells(grid.simulator, grid.cells, pool):
            assert not result.error, f"{cell.name}: {result.error}"
            scores[cell.method, cell.gamma] = result.metrics
    return pd.DataFrame.from_dict(scores, orient="index")


@pytest.fixture(scope="module")
def published():
    """For each published seed, its scores by method and gamma."""
    runs = load_results(suite="linear_check")
    seeds = [of_seed.set_index(["method", "gamma"]) for _, of_seed in runs.groupby("seed")]
    assert len(seeds) == 5
    return seeds


def check_mean_blips(scores):
    assert scores.max_blip_bias["deepblip", 1] * OUTCOME_DEVIATION <= 0.1  # in the outcome's own units


def check_confounding(scores):
    assert scores.bias["deepblip_wdo", 1] >= 0.5
    assert scores.bias["ha", 1] >= 1.0
    assert abs(scores.bias["rmsn", 1]) <= scores.bias["ha", 1] / 2


def check_reference_rows(scores):
    zero, mean, network = (scores.rmse[method, 1] for method in REFERENCE_ROWS)
    assert zero == pytest.approx((MEAN_EFFECT**2 + EFFECT_VARIANCE) ** 0.5 / OUTCOME_DEVIATION, abs=0.03)
    assert mean == pytest.approx(EFFECT_VARIANCE**0.5 / OUTCOME_DEVIATION, abs=0.02)
    assert network < mean / 4


def test_no_method_is_left_out_of_these_tests():
    """At its defaults `gnet_ours` is `gnet`. Boosted ICE recovers a known risk in test_outcome_kinds.py."""
    assert set(Catalog().names("method")) - set(METHODS) == {"gnet_ours", "ice_boosted"}


@pytest.mark.slow
@pytest.mark.parametrize(("method", "gamma"), MAX_BIAS)
def test_a_fit_recovers_the_known_effect(fitted, method, gamma):
    assert abs(fitted.bias[method, gamma]) <= MAX_BIAS[method, gamma]


@pytest.mark.slow
def test_deepblip_recovers_each_mean_blip(fitted):
    check_mean_blips(fitted)


@pytest.mark.slow
def test_methods_that_do_not_adjust_are_biased_and_weighting_removes_most_of_it(fitted):
    check_confounding(fitted)


@pytest.mark.slow
def test_the_reference_rows_have_the_errors_that_theory_gives(fitted):
    check_reference_rows(fitted)


def test_the_published_biases_are_within_the_bounds(published):
    bounds = pd.Series(MAX_BIAS)
    for scores in published:
        is_within = scores.bias[bounds.index].abs() <= bounds
        assert is_within.all(), list(bounds.index[~is_within])
        check_mean_blips(scores)


def test_the_published_rows_show_the_confounding(published):
    for scores in published:
        check_confounding(scores)


def test_the_published_reference_rows_have_the_errors_that_theory_gives(published):
    for scores in published:
        check_reference_rows(scores)
