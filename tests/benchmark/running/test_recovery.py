"""The bounds on linear_check, for each published seed, and for today's code with shorter training."""

import pytest

from deepblip.benchmark.reference.study import Study
from deepblip.benchmark.running.workers import outcomes
from deepblip.benchmark.suites.catalog import Catalog
from deepblip.benchmark.suites.grid import plan_grid

SMALLER = ["seeds=100", "training.epochs=8", "training.batch_size=32", "training.learning_rate=0.01"]
SMALLER += [
    f"method.{name}.{stage}training.batch_size=32"
    for name in ("deepblip_plus", "deepblip_rollout")
    for stage in ("", "propensities.")
]
pytestmark = pytest.mark.slow
UNBIASED = ["deepblip", "deepblip_sequential", "gt", "gnet", "dynamic_dml", "dr_learner"]
UNBIASED += ["deepblip_plus", "deepblip_propensity"]
ESTIMATORS = [*UNBIASED, "deepblip_wdo", "ha", "rmsn", "crn", "ct"]


@pytest.fixture(scope="module", params=[*range(5), "today"])
def metrics(request):
    if request.param == "today":
        return request.getfixturevalue("today")
    runs = Study().table("linear_check")
    return runs[runs.seed == request.param].set_index(["method", "gamma"]).to_dict("index")


@pytest.fixture(scope="module")
def today():
    grid = plan_grid(Catalog(), "linear_check", SMALLER)
    return {
        (o.cell.method, o.cell.gamma): o.metrics for o in outcomes(grid.simulator, grid.cells, "cpu", jobs=2)
    }


@pytest.mark.parametrize("method", ESTIMATORS)
def test_without_confounding_every_estimator_is_unbiased(metrics, method):
    assert abs(metrics[method, 0]["bias"]) <= 0.2


@pytest.mark.parametrize("method", UNBIASED)
def test_methods_that_adjust_stay_unbiased(metrics, method):
    assert abs(metrics[method, 1]["bias"]) <= 0.15


def test_deepblip_recovers_each_mean_blip(metrics):
    assert (
        metrics["deepblip", 1]["max_blip_bias"] * 1.55 <= 0.1
    )  # in the outcome's own units, the stricter reading


def test_methods_that_do_not_adjust_are_biased_and_weighting_removes_most_of_it(metrics):
    assert metrics["deepblip_wdo", 1]["bias"] >= 0.5
    assert metrics["ha", 1]["bias"] >= 1.0
    assert abs(metrics["rmsn", 1]["bias"]) <= metrics["ha", 1]["bias"] / 2


def test_the_reference_rows_are_in_order(metrics):
    zero, mean, net = (metrics[name, 1]["rmse"] for name in ("zero", "oracle_mean", "oracle_net"))
    assert zero == pytest.approx((1.2**2 + 1 / 12) ** 0.5 / 1.55, abs=0.03)
    assert mean == pytest.approx((1 / 12) ** 0.5 / 1.55, abs=0.02)
    assert net < mean / 4


@pytest.mark.parametrize("gamma", [0, 1])
@pytest.mark.parametrize(
    "method", ["deepblip_rollout", "ice", "neural_ice", "msm", "dynamic_dml_pooled", "ivw_dr"]
)
def test_the_further_methods_are_unbiased_too(metrics, method, gamma):
    assert abs(metrics[method, gamma]["bias"]) <= 0.15
