"""Suites whose grid is several products, and what they measure besides the scores."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from deepblip.benchmark.measures import times
from deepblip.benchmark.measures.blip_errors import summarise
from deepblip.benchmark.running.execute import execute
from deepblip.benchmark.suites.catalog import Catalog
from deepblip.benchmark.suites.grid import plan_grid, plan_grids
from deepblip.datasets import InputError, Split
from deepblip.methods import Supports
from deepblip.methods.core.context import FitLog
from deepblip.methods.nn.training import Stage
from deepblip.methods.planning.plans import default_plans

SMALL = ["dataset.patients=30", "seeds=100", "training.epochs=2"]
CATALOG = Catalog()


def places(grid):
    return [(cell.method, cell.backbone) for cell in grid.cells]


@pytest.mark.slow
def test_an_ablation_is_the_papers_methods_on_the_lstm_and_shares_the_main_suites_runs():
    main, ablation = (
        plan_grid(CATALOG, s, [*SMALL, "gammas=5"]) for s in ("tumor_confounding", "tumor_ablation")
    )
    extra = [("deepblip", "transformer"), ("deepblip_wdo", "transformer")]
    assert places(ablation) == [(method, "lstm") for method in CATALOG.suite("quick")["methods"]] + extra
    assert ablation.cells[-2].run_id == main.cells[0].run_id


def test_overrides_hold_in_every_part_and_no_cell_comes_twice():
    grid = plan_grid(CATALOG, "tumor_ablation", [*SMALL, "gammas=5", "methods=ha", "backbones=lstm"])
    assert places(grid) == [("ha", "lstm")]


@pytest.mark.slow
def test_parts_on_two_datasets_take_the_data_keys_that_they_have():
    overrides = [*SMALL, "methods=zero", "dataset.source=synthetic", "dataset.steps=12"]
    tumor, icu = plan_grids(CATALOG, "blip_errors", overrides)
    assert [(c.gamma, c.tau) for c in tumor.cells + icu.cells] == [(5, 2), (1, 4)]
    assert (tumor.simulator.steps, tumor.simulator.patients, icu.simulator.patients) == (12, 30, 30)
    assert plan_grid(CATALOG, "blip_errors", [*overrides[:-1], "dataset=mimic"]).cells == icu.cells
    for wrong in ("dataset=linear", "dataset.colour=red", "measure=colour", "seeds=100"):
        with pytest.raises(InputError, match=r"linear|colour|several datasets"):
            plan_grid(CATALOG, "blip_errors", [*overrides, wrong])


@pytest.mark.parametrize(
    "parts", ["[]", "3", "[3]", "[{training: {epochs: 1}}]", "[{dataset: {patients: 9}}]"]
)
def test_parts_that_cannot_be_read_are_refused(tmp_path, parts):
    (tmp_path / "suite").mkdir()
    (tmp_path / "suite/mine.yaml").write_text(
        f"# @package _global_\ndefaults: [/dataset: tumor]\nparts: {parts}"
    )
    with pytest.raises(InputError, match=r"Write the parts in .*mine\.yaml"):
        plan_grid(Catalog(tmp_path), "mine", [])


def test_errors_are_true_minus_estimated_and_the_last_bins_take_the_outliers():
    found = summarise(np.array([1.0, 1.0, -1.0]), np.array([1.001, 0.989, -1.012]))
    assert (found["first_bin"], found["counts"], found["true_size"]) == (-1, "1 0 0 2", 1)
    assert found["mean"] == pytest.approx(0.022 / 3)
    assert summarise(np.array([1e9]), np.zeros(1))["first_bin"] == 1000


def test_the_blip_errors_of_no_effect_add_up_to_its_bias():
    overrides = [*SMALL, "methods=zero", "dataset=tumor"]
    grid = plan_grid(CATALOG, "blip_errors", overrides)
    (result,) = execute(grid.simulator, grid.cells, "cpu")
    windows = grid.simulator.split(5, 100).test.panel.windows(2).sum()
    assert [sum(map(int, blip["counts"].split())) for blip in result.blip_errors] == [windows] * 6
    assert sum(blip["mean"] for blip in result.blip_errors) == pytest.approx(-result.metrics["bias"])
    unmeasured = plan_grid(CATALOG, "blip_errors", [*overrides, "measure=[]"])
    assert unmeasured.cells[0].run_id != grid.cells[0].run_id


class Clocked:
    """Its work returns the seconds that it would take: 1 to encode, and `each` for a plan."""

    horizon = 2
    plans = default_plans(2, 2)
    _data = (None, None)
    fitting = 0

    def __init__(self, each, new_plans=True, max_plans=64, local=False):
        self.each = each
        self.supports = Supports(new_plans=new_plans)
        self.max_plans = max_plans
        self.local = local
        stages = {"propensity": 8, "plan0": 4, "plan1": 6, "stage2_a": 2, "stage2_b": 10}
        self.log = FitLog({name: Stage([0, 0], seconds=seconds) for name, seconds in stages.items()})

    def plan_values(self, panel, plans):
        return self.fitting + 1 + self.each * len(plans)

    def fit(self, train, val, horizon, plans):
        """It takes 20, and 1 for each distinct ending of a plan."""
        self.fitting = 20 + len({plan[k:].tobytes() for plan in plans for k in range(3)})
        return self

    def best_plan(self, panel, options, max_plans=0):
        if max(max_plans, self.max_plans) >= 64:
            return 7.0
        if self.local:
            return 4.0
        raise InputError("The search has 64 plans")


@pytest.mark.parametrize(
    ("method", "seconds", "extrapolated"),
    [
        (Clocked(0.1), 7, 0),
        (Clocked(0.1, max_plans=8), 7, 0),
        (Clocked(2, max_plans=8, local=True), 4, 0),
        (Clocked(2), 1 + 2 * 64, 1),
        # 4 plans have 6 endings and 16 have 21. The line gives 81 for all 64 plans, which have 84.
        (Clocked(0.1, new_plans=False), 20 + 81 + 1 + 6.4, 1),
    ],
)
def test_a_search_is_timed_if_it_is_short_and_else_extrapolated(monkeypatch, method, seconds, extrapolated):
    monkeypatch.setattr(times, "seconds", lambda work: work())
    split = Split(*[SimpleNamespace(panel=None)] * 3)
    assert times.measure_times(method, split, predict_seconds=3) == pytest.approx(
        {"epoch_seconds": 15, "stage2_seconds": 12, "inference_seconds": 3, "plans": 64}
        | {"plan_seconds": seconds, "plan_extrapolated": extrapolated}
    )


@pytest.mark.slow
def test_the_runtime_suite_takes_one_worker_and_stores_its_times(benchmark_cli, run):
    out = benchmark_cli("run", "--suite", "runtime", *SMALL, "methods=dynamic_dml,ha", "taus=1").out
    assert "cpu, 1 at once" in out
    runs = pd.read_csv("results/runtime/runs.csv", index_col="method")
    assert runs.stage2_seconds.notna().to_dict() == {"dynamic_dml": True, "ha": False}
    assert runs.plans.tolist() == [16, 16]


def test_a_search_does_not_look_free_to_a_method_that_predicts_equal_plans_once(monkeypatch):
    monkeypatch.setattr(times, "seconds", lambda work: work())
    method = Clocked(2)
    method.plan_values = lambda panel, plans: 2 * len(np.unique(plans, axis=0))
    split = Split(*[SimpleNamespace(panel=None)] * 3)
    assert times.measure_times(method, split, predict_seconds=3)["plan_seconds"] == 2 * 64
