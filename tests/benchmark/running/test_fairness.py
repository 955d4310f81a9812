"""No run can cheat, spoil another, or be taken for another."""

from pathlib import Path

import pytest

from deepblip import TumorClassic
from deepblip.benchmark.running.execute import execute
from deepblip.benchmark.storage.store import Store
from deepblip.benchmark.suites.catalog import Catalog
from deepblip.benchmark.suites.grid import plan_grid, plan_grids

MISBEHAVING = """
import numpy as np
import torch
from deepblip import Method, Supports, configurable


@configurable
class Plain(Method):
    supports = Supports(outcomes=True)

    def _fit(self, context):
        self.size = context.once("size", lambda: float(np.abs(context.train_panel.outcomes).mean()))

    def _predict(self, panel, plans):
        return np.stack([self.size * plan.sum() * self.modifier(panel) for plan in plans])

    def modifier(self, panel):
        return panel.covariates[..., 0]


@configurable
class Peeks(Plain):
    def modifier(self, panel):
        return np.roll(panel.covariates[..., 0], -1, axis=1)


@configurable
class KnowsTheLevel(Plain):
    def _predict(self, panel, plans):
        return super()._predict(panel, plans) + panel.outcomes


@configurable
class Rescales(Plain):
    def _fit(self, context):
        torch.from_numpy(context.train_panel.outcomes).div_(7)
        super()._fit(context)
"""
SMALL = ["dataset.patients=60", "gammas=1", "seeds=100"]


@pytest.fixture(scope="module")
def configs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("misbehaving")
    (folder / "method").mkdir()
    (folder / "misbehaving.py").write_text(MISBEHAVING)
    for name in ("Plain", "Peeks", "KnowsTheLevel", "Rescales"):
        (folder / "method" / f"{name.lower()}.yaml").write_text(f"_target_: misbehaving.{name}\n")
    return folder


def results(configs, *overrides):
    grid = plan_grid(Catalog(configs), "linear_check", [*SMALL, *overrides])
    return list(execute(grid.simulator, grid.cells, "cpu"))


def test_a_method_that_reads_the_future_fails_and_is_told_what_it_read(configs):
    plain, peeks, level = results(configs, "methods=plain,peeks,knowsthelevel", "measure=plans")
    assert not plain.error
    assert "later covariates" in peeks.error
    assert not peeks.metrics
    assert "later outcomes" in level.error  # its effects are honest, and its scored outcomes are not


@pytest.mark.filterwarnings("ignore:The given NumPy array is not writable")
def test_a_method_that_changes_the_panel_fails_and_the_next_gets_clean_data(configs):
    rescales, after = results(configs, "methods=rescales,plain")
    (alone,) = results(configs, "methods=plain")
    assert "changed the panel's outcomes" in rescales.error
    assert after.metrics["rmse"] == alone.metrics["rmse"]


@pytest.mark.filterwarnings("ignore:The given NumPy array is not writable")
def test_doctor_finds_both_in_a_users_methods(benchmark_cli, configs):
    said = benchmark_cli("doctor", "--config-dir", configs, "methods=plain,peeks,rescales")
    assert "2 of 3" in said.error
    assert "later covariates" in said.out
    assert "changed the panel's outcomes" in said.out


@pytest.mark.slow
def test_an_overridden_run_stands_beside_the_default_and_says_what_was_changed(run):
    run("methods=toy,zero", "seeds=100,101")
    said = run("methods=toy,zero", "seeds=101,102", "method.toy.value=2").out
    assert "toy (value=2)" in said
    runs = Store(Path("results")).table("linear_check").fillna({"sweep": ""})
    assert runs.groupby(["method", "sweep"]).seed.agg(sorted).to_dict() == {
        ("toy", ""): [100, 101],
        ("toy", "method.toy.value=2"): [101, 102],
        ("zero", ""): [100, 101, 102],
    }


def cells(suite, *overrides):
    grids = plan_grids(Catalog(), suite, ["dataset.patients=40", "seeds=100", *overrides])
    return [cell for grid in grids for cell in grid.cells]


@pytest.mark.parametrize(
    ("override", "marked"),
    [
        ("training.epochs=3", ["deepblip", "dynamic_dml", "ha"]),
        ("method.deepblip.nuisance.folds=3", ["deepblip", "dynamic_dml"]),
        ("backbone.transformer.dropout=0.35", ["deepblip", "ha"]),
        ("method.deepblip.nuisance.folds=2", []),  # the value that it has anyway
        ("tuned=true", []),
        ("direct_path=true", ["deepblip", "dynamic_dml", "ha"]),
    ],
)
def test_an_override_marks_the_runs_that_it_changes_and_no_others(override, marked):
    found = cells("tumor_confounding", "gammas=1", "methods=deepblip,dynamic_dml,ha,zero", override)
    assert {cell.method: cell.sweep for cell in found if cell.sweep} == dict.fromkeys(marked, override)


def test_leaving_out_the_tuned_settings_is_marked():
    found = cells("mimic_long_horizon", "taus=3", "methods=ha,zero", "tuned=false")
    assert [cell.sweep for cell in found] == ["tuned=false", ""]


def test_one_value_of_a_setting_is_the_run_that_its_sweep_has():
    def ids(values):
        return {cell.run_id for cell in cells("quick", "methods=crn", f"method.crn.balancing={values}")}

    assert ids("0") < ids("0,1")


def test_a_cell_is_the_same_run_whatever_else_is_asked_for():
    def at_three(taus):
        found = cells("mimic_long_horizon", "methods=ha,deepblip", f"taus={taus}")
        return [(cell.horizon, cell.run_id) for cell in found if cell.tau == 3]

    assert at_three("3") == at_three("3,10") == at_three("3,12")
    assert [horizon for horizon, _ in at_three("3")] == [10, 3]


def test_a_method_keeps_the_horizon_of_its_own_part_and_of_data_that_was_shortened():
    assert [cell.horizon for cell in cells("runtime", "methods=ha", "taus=3")] == [5]
    shortened = cells("linear_check", "methods=ha", "gammas=1", "taus=0", "dataset.steps=2")
    assert [cell.horizon for cell in shortened] == [1]


def test_only_the_suite_that_replicates_the_classic_tables_has_their_fault():
    (grid,) = plan_grids(
        Catalog(), "tumor_classic", ["methods=zero", "gammas=0", *SMALL, "dataset.held_out=20"]
    )
    assert (TumorClassic().test_policy, grid.simulator.test_policy) == ("repaired", "published")
