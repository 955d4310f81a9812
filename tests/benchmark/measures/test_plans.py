"""Scores over several plans, and the suites that use them."""

import gc
import re
import shlex
from pathlib import Path
from types import FunctionType, ModuleType, SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from mlflow import MlflowClient

from deepblip.benchmark.measures.plans import regret, score_plans, scored_plans
from deepblip.benchmark.measures.scoring import outcome_deviation, score_protocol
from deepblip.benchmark.suites.building import target_class
from deepblip.benchmark.suites.catalog import Catalog
from deepblip.benchmark.suites.grid import plan_grid
from deepblip.benchmark.suites.parts import planned_entries
from deepblip.benchmark.suites.suite import suite_parts
from deepblip.datasets import Dosing, InputError, Linear, Panel, Sepsis, Simulation, Simulator, TumorClassic
from deepblip.datasets.core.replay import AnyTruth
from deepblip.methods import LSTM, Method, OracleMean, OracleNet, Supports, Training

CLASSES = {n: target_class(Catalog().entry("method", n), Method, n) for n in Catalog().names("method")}
TINY = ("training.epochs=1", "seeds=100", "--jobs=1")


def test_the_plans_are_the_stated_ones_each_once():
    def plans(simulator, horizon):
        panel = simulator.split(1, 100).train.panel
        return {name: plan.T.tolist() for name, plan in scored_plans(panel, horizon).items()}

    assert plans(Linear(patients=20), 2) == {
        "all_on": [[1, 1, 1], [1, 1, 1]],
        "all_off": [[0, 0, 0], [0, 0, 0]],
        "only_a0": [[1, 1, 1], [0, 0, 0]],
        "only_a1": [[0, 0, 0], [1, 1, 1]],
        "first_half": [[1, 1, 0], [1, 1, 0]],
        "second_half": [[0, 0, 1], [0, 0, 1]],
    }
    assert plans(Dosing(patients=20), 0) == {"all_on": [[1]], "all_off": [[0]], "half_of_dose": [[0.5]]}
    assert plans(Dosing(patients=20), 3)["second_half"] == [[0, 0, 1, 1]]


def test_regret_on_a_case_worked_by_hand():
    """A unit costs 2, at which the one-unit plan ties with nothing. The losses are then those below."""
    effects, units = np.array([[0.0, 0.0], [-3.0, -1.0], [-6.0, 0.0]]), np.array([0, 1, 2])
    losses = np.array([[0, 0], [-1, 1], [-2, 4]])
    for first, second in np.ndindex(3, 3):
        estimates = np.zeros((3, 2))
        estimates[first, 0] = estimates[second, 1] = -100
        assert regret(estimates, effects, units) == (losses[first, 0] + 2 + losses[second, 1]) / 2
    assert regret(effects, effects, units) == 0
    assert regret(0 * effects, effects, units) == 1


def test_the_truth_has_no_error_and_no_regret_and_a_shift_shows_in_the_outcomes_alone():
    split = Sepsis(patients=200).split(2, 100)

    def scores(change):
        def outcome(panel, plan):
            return change(split.test.truth.outcome(plan), plan)

        return score_plans(SimpleNamespace(supports=Supports(outcomes=True), outcome=outcome), split, 1)

    panel, deviation = split.train.panel, outcome_deviation(split)
    on = panel.treatments.all(axis=-1)
    windows = (on[:, :-1] & on[:, 1:] & (panel.covariates[:, :-1, -1] == 0)).sum()
    exact = {"plans_rmse": 0, "regret": 0, "outcome_rmse": 0, "on_plan_windows": windows}
    assert scores(lambda y, plan: y) == exact
    assert scores(lambda y, plan: y + deviation) == pytest.approx(exact | {"outcome_rmse": 1}, abs=1e-9)
    one_wrong = scores(lambda y, plan: y - 9 * deviation * plan.all())  # of six plans and all off
    assert [one_wrong["plans_rmse"], one_wrong["outcome_rmse"]] == pytest.approx([9 / 6**0.5, 9 / 7**0.5])
    assert one_wrong["regret"] > 0.1


def test_the_published_score_is_in_percent_of_the_fatal_volume():
    split = TumorClassic(patients=10, held_out=30).split(0, 100)
    method = SimpleNamespace(supports=Supports(outcomes=True), outcome=lambda panel, plan: 0 * panel.outcomes)
    for horizon in (0, 3):
        targets = np.concatenate([r.targets[r.weights > 0] for r in split.test.truth.published_rows(horizon)])
        expected = 100 * np.sqrt(np.mean(targets**2)) / 1150.3465
        assert score_protocol(method, split, horizon) == {"outcome_rmse_percent": pytest.approx(expected)}


def test_the_oracles_learn_each_plans_effect_where_effects_do_not_add_up():
    train, val, _ = split = Dosing(patients=200).split(1, 100)
    plans = list(scored_plans(train.panel, 3).values())
    errors = []
    for oracle in (OracleMean(), OracleNet(backbone=LSTM(), training=Training(epochs=8), device="cpu")):
        oracle.reveal(train.truth, val.truth).fit(train.panel, val.panel, 3, plans)
        errors.append(score_plans(oracle, split, 3)["plans_rmse"])
        with pytest.raises(InputError, match="was not fitted for"):
            oracle.effect(val.panel, plans[0] / 3, plans[1])
        with pytest.raises(InputError, match="has no blips"):
            oracle.blips(val.panel)
    effects = np.stack(
        [split.test.truth.effect(p, plans[1])[split.test.origins(3)] for p in plans if p.any()]
    )
    assert errors[0] == pytest.approx(np.sqrt(effects.var(axis=1).mean()) / outcome_deviation(split), rel=0.1)
    assert errors[1] < errors[0] / 2


def test_one_fit_of_the_oracle_net_serves_every_horizon():
    train, val, test = Linear(patients=200).split(1, 100)
    oracle = OracleNet(backbone=LSTM(), training=Training(epochs=6), device="cpu")
    oracle.reveal(train.truth, val.truth).fit(train.panel, val.panel, 4)
    for horizon in (0, 2, 4):
        on, scored = np.ones((horizon + 1, 2)), test.origins(horizon)
        errors = (oracle.effect(test.panel, on, 0 * on) - test.truth.effect(on, 0 * on))[scored]
        assert np.sqrt(np.mean(errors**2)) < 0.1  # the true effects' deviation is 0.29
        assert (
            np.abs(oracle.at_horizon(horizon).blips(test.panel) - test.truth.blips(horizon))[scored].mean()
            < 0.03
        )


@pytest.mark.slow
def test_the_suites_take_their_methods_from_the_catalog():
    def methods(suite):
        return {entry[1] for entry in planned_entries(Catalog(), suite)}

    # At its defaults, which these suites use, gnet_ours is gnet.
    compared = {name for name, cls in CLASSES.items() if cls.role != "ablation"} - {"gnet_ours"}
    assert methods("worlds") == compared
    assert methods("tumor_classic") == {name for name in compared if CLASSES[name].supports.outcomes}
    assert {entry[0] for entry in planned_entries(Catalog(), "tumor_classic")} == {"tumor_classic"}


@pytest.mark.slow
def test_worlds_has_each_dataset_at_two_sizes_and_an_override_replaces_them():
    parts = suite_parts(Catalog(), "worlds", ["dataset=tumor_classic"])
    assert [(p.simulator.patients, p.simulator.test_policy) for p in parts] == [(1000, "own"), (200, "own")]
    for sizes, expected in (("50", [50]), ("50,60", [50, 60])):
        parts = suite_parts(Catalog(), "worlds", ["dataset=sepsis", f"dataset.patients={sizes}"])
        assert [part.simulator.patients for part in parts] == expected


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("dataset=sepsis gammas=11", "sepsis.*gamma 11.*0 to 10"),
        ("dataset=sepsis taus=20", "Tau 20 needs"),
        ("dataset=tumor_classic dataset.held_out=9 taus=6", "up to tau 5"),
        ("dataset=dosing measure=blip_errors", "has no true blips"),
        ("dataset.patients=[50,many]", "'patients' cannot be 'many'"),
    ],
)
def test_what_a_dataset_cannot_have_is_refused_before_training(overrides, message):
    with pytest.raises(InputError, match=message):
        plan_grid(
            Catalog(),
            "linear_check",
            ["methods=zero", "seeds=100", "dataset.patients=50", *overrides.split()],
        )


@pytest.mark.slow
def test_a_sweep_stores_logs_and_reports_the_plans_and_what_is_not_applicable(run, benchmark_cli):
    grid = ["dataset=dosing", "dataset.patients=40,60", "methods=gt,rmsn,oracle_net", "taus=1,2", *TINY]
    result = benchmark_cli("run", "--suite", "worlds", *grid)
    assert not result.failed
    rows = pd.read_csv("results/worlds/runs.csv")
    assert rows.groupby("patients").data_id.nunique().to_dict() == {40: 1, 60: 1}
    counts = rows.groupby(["method", "status"])[
        ["plans_rmse", "regret", "outcome_rmse", "on_plan_windows"]
    ].count()
    assert counts.T.to_dict("list") == {
        ("gt", "ok"): [4, 4, 4, 4],
        ("oracle_net", "ok"): [4, 4, 0, 4],
        ("rmsn", "not applicable"): [0, 0, 0, 0],
    }
    client = MlflowClient(f"sqlite:///{Path('results/mlflow.db').resolve()}")
    logged = client.search_runs([client.get_experiment_by_name("worlds").experiment_id])
    assert sorted(r.data.metrics["regret"] for r in logged) == pytest.approx(sorted(rows.regret.dropna()))

    assert not benchmark_cli("publish", "--out", "study").failed
    for folder in ("results", "study"):
        assert not benchmark_cli("report", "--results", folder, "--no-reference").failed
        page = Path("reports/worlds_summary.md").read_text()
        assert page.count("Not applicable, because it needs treatments that are 0 or 1") == 2
        assert "Failed" not in page
        assert f"{rows.plans_rmse.dropna().iloc[0]:.3f}" in page


@pytest.mark.slow
def test_the_classic_suite_scores_one_step_and_several(run, benchmark_cli):
    small = ["dataset.patients=60", "dataset.held_out=12", "gammas=0", "taus=0,1", "backbones=lstm", *TINY]
    assert not benchmark_cli("run", "--suite", "tumor_classic", "methods=ha,gt,zero", *small).failed
    rows = pd.read_csv("results/tumor_classic/runs.csv").dropna(subset="outcome_rmse_percent")
    assert set(zip(rows.method, rows.tau, strict=True)) == {("ha", 0), ("ha", 1), ("gt", 0)}


def reachable(*roots):
    seen, pending = {}, list(roots)
    while pending:
        item = pending.pop()
        if id(item) not in seen and not isinstance(item, type | ModuleType | FunctionType):
            seen[id(item)] = item
            pending += gc.get_referents(item)
    return seen.values()


@pytest.mark.slow
def test_no_estimator_can_reach_the_truth_the_simulator_or_the_test_patients(run, monkeypatch):
    found, start = {}, Method._start

    def spy(self, *arguments):
        context = start(self, *arguments)
        objects = reachable(self, context)
        patients = {len(item) for item in objects if isinstance(item, Panel)}
        found[self.role] = (
            any(isinstance(item, AnyTruth | Simulation | Simulator) for item in objects),
            patients,
        )
        assert len({item.fingerprint for item in objects if isinstance(item, Panel)}) == 2
        return context

    monkeypatch.setattr(Method, "_start", spy)
    assert not run("dataset=dosing", "methods=oracle_net,gt", "measure=plans").failed
    assert found == {"reference": (True, {28, 6}), "baseline": (False, {28, 6})}


@pytest.mark.slow
def test_the_guides_simulator_runs_and_is_exported(run, benchmark_cli, root):
    guide = (root / "docs" / "extending.md").read_text().partition("## A dataset")[2]
    for name, content in re.findall(r"`(my_configs/\S+)`\n\n```\w+\n(.*?)```", guide, flags=re.DOTALL):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(content)
    sweep, export = (shlex.split(line) for line in re.findall(r"^benchmark (.*)", guide, flags=re.MULTILINE))
    assert not benchmark_cli(*sweep, "--jobs=1").failed
    errors = pd.read_csv("results/linear_check/runs.csv").set_index("method").plans_rmse
    assert errors["ice"] < errors["zero"] / 2
    assert not benchmark_cli(*export, "dataset.patients=20").failed
    truth = pd.read_csv("tolerance_data/truth.csv").query("time == 0")
    assert truth.effect.to_numpy() == pytest.approx(-(0.7**2 + 0.7 * 0.8 + 0.8**1.8))


@pytest.mark.parametrize("name", ["sepsis", "dosing", "tumor_classic"])
def test_a_new_dataset_is_exported_with_its_outcomes(benchmark_cli, name):
    small = ["dataset.patients=20", *["dataset.held_out=5"] * (name == "tumor_classic")]
    assert not benchmark_cli("export", name, "--out", "out", *small).failed
    data, truth = (pd.read_csv(f"out/{file}.csv") for file in ("data", "truth"))
    assert data[["id", "time"]].equals(truth[["id", "time"]])
    assert 0.2 < truth.effect.notna().mean() < 1
    np.testing.assert_allclose(truth.effect, truth.outcome_all_on - truth.outcome_all_off, atol=1e-6)
