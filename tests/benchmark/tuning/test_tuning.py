import json
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from mlflow import MlflowClient

from deepblip.benchmark.storage.names import flatten
from deepblip.benchmark.storage.store import Store
from deepblip.benchmark.suites import tuned
from deepblip.benchmark.suites.catalog import Catalog
from deepblip.benchmark.suites.grid import plan_grid
from deepblip.benchmark.suites.suite import Suite
from deepblip.benchmark.tuning.agenda import Agenda, Point
from deepblip.benchmark.tuning.screening import survivors
from deepblip.benchmark.tuning.space import candidates, load_space
from deepblip.datasets import InputError, Linear, Simulation, Split
from deepblip.methods import HistoryAdjusted, Method
from deepblip.methods.nn import trainer


@pytest.fixture
def tune(run):
    return partial(run, "--trials", 3, command="tune")


def chosen(folder="results"):
    """The winners, without the times at which their searches ended."""
    methods = yaml.safe_load(Path(folder, "tuning/linear.yaml").read_text())["methods"]
    for parts in methods.values():
        for choice in parts.values():
            del choice["finished_at"]
    return methods


def trials():
    return [json.loads(file.read_text()) for file in Path("results/tuning/linear").glob("*.json")]


def plan(suite, *overrides, space="small"):
    return Agenda(
        Suite(Catalog(), suite, ["dataset.patients=40", *overrides]), load_space(Catalog(), space), 3
    )


@pytest.mark.slow
def test_the_lowest_score_wins_on_a_frozen_first_stage_and_run_uses_it(tune, run):
    assert not tune("methods=deepblip_wdo,dynamic_dml,zero").failed
    methods = chosen()
    assert {name: set(parts) for name, parts in methods.items()} == {
        "deepblip": {"first_stage", "lstm"},
        "dynamic_dml": {"any"},
    }
    for name, parts in methods.items():
        for part, choice in parts.items():
            own = [t for t in trials() if (t["row"]["method"], t["row"]["part"]) == (name, part)]
            assert len(own) == 3
            assert (
                min(own, key=lambda t: (t["row"]["score"], t["row"]["number"]))["config"]["searched"]
                == choice["settings"]
            )
    later = [t for t in trials() if t["row"]["part"] != "first_stage"]
    assert len({json.dumps(t["config"]["method"]["nuisance"]) for t in later}) == 1

    assert "Tuned settings from" in run("methods=deepblip,deepblip_wdo,dynamic_dml").out
    table = pd.read_csv("results/linear_check/runs.csv")
    deepblip, wdo, dml = (
        json.loads(Path(f"results/linear_check/runs/{i}.json").read_text()) for i in table.run_id
    )
    assert min(deepblip["stages"]["stage2"]["val_loss"]) == methods["deepblip"]["lstm"]["score"]
    assert dml["stages"]["stage2"]["val_loss"] == [methods["dynamic_dml"]["any"]["score"]]
    for key in ("nuisance", "backbone", "training"):
        assert wdo["config"]["method"][key] == deepblip["config"]["method"][key]


@pytest.mark.slow
def test_neither_the_truth_nor_the_test_patients_reach_a_trial(tune, monkeypatch):
    given, score, split = [], Method.tuning_terms, Linear.split

    def spy(self, train, val, *args, **kwargs):
        given.append((train.fingerprint, val.fingerprint))
        return score(self, train, val, *args, **kwargs)

    monkeypatch.setattr(Method, "tuning_terms", spy)
    arguments = "methods=deepblip,gt", "--trials", 2
    assert not tune(*arguments).failed
    train, val, _ = Linear(patients=40, steps=6).split(1.0, seed=100)
    assert set(given) == {(train.panel.fingerprint, val.panel.fingerprint)}

    def blinded(self, gamma, seed, shift=0.0):
        train, val, _ = split(self, gamma, seed)
        val = replace(val.panel, outcomes=val.panel.outcomes + shift)
        return Split(Simulation(train.panel, None), Simulation(val, None), None)

    monkeypatch.setattr(Linear, "split", blinded)
    assert not tune(*arguments, "--results", "blinded").failed
    assert chosen("blinded") == chosen()
    monkeypatch.setattr(Linear, "split", lambda *args: blinded(*args, shift=1.0))
    tune("methods=gt", "--trials", 2)
    assert chosen()["gt"]["lstm"]["score"] != chosen("blinded")["gt"]["lstm"]["score"]


@pytest.mark.slow
def test_tuning_resumes_extends_and_logs_each_trial_once(tune, monkeypatch):
    count, train = iter(range(3)), trainer.train  # two trials, and the yardstick that their scores share

    def interrupted(*args):
        if next(count, None) is None:
            raise KeyboardInterrupt
        return train(*args)

    with monkeypatch.context() as patch:
        patch.setattr(trainer, "train", interrupted)
        assert "the same command resumes" in tune("methods=ha").out
    assert not Path("results/tuning/linear.yaml").exists()
    assert "2 of 4 trials" in tune("methods=ha", "--trials", 4).out
    client = MlflowClient(f"sqlite:///{Path('results/mlflow.db').resolve()}")
    runs = client.search_runs([client.get_experiment_by_name("tuning/linear").experiment_id])
    assert sorted(r.info.run_name for r in runs) == [f"ha lstm trial {i}" for i in range(4)]
    assert min(r.data.metrics["score"] for r in runs) == chosen()["ha"]["lstm"]["score"]
    tune("methods=ha", "--trials", 4, "--jobs", 2, "--results", "parallel")
    assert chosen("parallel") == chosen()


@pytest.mark.slow
def test_an_overridden_key_is_not_written_and_unequal_budgets_are_named(tune, run):
    tune("methods=ha", "--trials", 1)
    assert {"training.epochs", "training.batch_size"} & set(chosen()["ha"]["lstm"]["settings"]) == {
        "training.batch_size"
    }
    assert "budgets differ" not in run("methods=ha,zero", "--dry-run").out
    output = run("methods=ha,gt", "--dry-run").out
    assert "(1 trials in 'small': ha; not tuned: gt)" in output
    assert "budgets differ" in output


def test_a_search_that_tries_its_whole_space_has_no_smaller_budget(tune, run):
    assert not tune("methods=ice,msm", "method.msm.window=1").failed
    assert [chosen()[name]["any"]["trials"] for name in ("ice", "msm")] == [3, 2]
    output = run("methods=ice,msm", "--dry-run").out
    assert "(3 trials in 'small': ice, msm)" in output
    assert "budgets differ" not in output


def test_a_failed_trial_is_passed_over_and_a_search_without_a_winner_is_an_error(tune, monkeypatch):
    def fragile(self, *args, **kwargs):
        return np.nan if self.training.learning_rate == 3e-3 else self.training.learning_rate

    monkeypatch.setattr(HistoryAdjusted, "tuning_score", fragile)
    assert "failed for ha (lstm)" in tune("methods=ha", "--trials", 1).error
    assert not tune("methods=ha").failed
    choice = chosen()["ha"]["lstm"]
    # The first two trials have the default rate.
    assert (choice["failed"], choice["score"]) == (2, choice["settings"]["training.learning_rate"])


@pytest.mark.slow
@pytest.mark.parametrize("space", ["small", "paper"])
def test_every_estimator_and_backbone_has_the_same_budget(space):
    tuning = plan("tumor_confounding", "backbones=lstm,transformer", space=space)
    assert tuning.point == Point(gamma=5, tau=2, seed=200)
    estimators = {m for m in tuning.suite.axes.methods if tuning.suite.method_class(m).role != "reference"}
    expected = {(m, b) for m in estimators - {"dynamic_dml"} for b in ("lstm", "transformer")}
    assert set(tuning.rest) == expected | {("dynamic_dml", "any")}
    assert set(tuning.first_stages) >= {"deepblip", "rmsn", "dr_learner"}
    assert {len(tuning.trials(search, {})) for search in tuning.searches} == {3}


def test_the_icu_suite_is_tuned_at_tau_5_and_for_its_source():
    tuning = plan("mimic_long_horizon", "methods=ha")
    assert (tuning.point, tuning.dataset) == (Point(gamma=1, tau=5, seed=200), "mimic-synthetic")


def test_the_papers_sizes_are_multiples_of_the_input_width():
    ranges = load_space(Catalog(), "paper").network("transformer", "b", "t")
    drawn = candidates(ranges, inputs=23, seed=0, count=60)
    assert {values["b.units"] for values in drawn} == {12, 24}
    assert {(v["b.width"], v["b.head_units"]) for v in drawn} == {(12, 6), (12, 12), (23, 12), (23, 23)}
    assert drawn[:5] == candidates(ranges, inputs=23, seed=0, count=5)


@pytest.fixture
def packaged(monkeypatch, tmp_path):
    """In place of the package's own settings."""
    monkeypatch.setattr(tuned, "PACKAGED", tmp_path / "packaged")
    tuned.PACKAGED.mkdir()
    return tuned.PACKAGED / "tumor.yaml"


def tuned_settings(tmp_path, text, *overrides):
    (tmp_path / "tuning").mkdir(exist_ok=True)
    (tmp_path / "tuning" / "tumor.yaml").write_text(text)
    overrides = ["dataset.patients=40", "methods=deepblip,deepblip_wdo", *overrides]
    return [cell.settings for cell in plan_grid(Catalog(), "quick", overrides, Store(tmp_path)).cells]


# Format 1, which every later version must read.
TUNED = """format: 1
methods:
  deepblip:
    first_stage: {settings: {nuisance.training.epochs: 7}}
    transformer: {settings: {training.epochs: 5, training.learning_rate: 1e-2, backbone.units: 8}}
"""


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ([], [(7, 5, 8)] * 2),
        (["tuned=false"], [(20, 20, 32)] * 2),
        (["backbones=lstm"], [(7, 20, 48)] * 2),
        (["training.epochs=1", "backbone.transformer.units=4"], [(1, 1, 4)] * 2),
        (["method.deepblip.training.epochs=2"], [(7, 2, 8)] * 2),
        (["method.deepblip_wdo.training.epochs=2"], [(7, 5, 8), (7, 2, 8)]),
    ],
)
def test_overrides_win_over_tuned_settings_which_followers_inherit(tmp_path, packaged, overrides, expected):
    found = [
        (s["nuisance"]["training"]["epochs"], s["training"]["epochs"], s["backbone"]["units"])
        for s in tuned_settings(tmp_path, TUNED, *overrides)
    ]
    assert found == expected


def test_packaged_settings_give_way_to_the_stores_and_to_a_suites_file(tmp_path, packaged):
    packaged.write_text(TUNED + "  ha:\n    transformer: {settings: {training.epochs: 3, backbone.units: 4}}")
    own = "format: 1\nmethods: {ha: {transformer: {settings: {training.epochs: 9}}}}"
    wdo, ha = tuned_settings(tmp_path, own, "methods=deepblip_wdo,ha")
    assert [(s["training"]["epochs"], s["backbone"]["units"]) for s in (wdo, ha)] == [(5, 8), (9, 32)]

    (tmp_path / "suite").mkdir()
    suite = (
        "# @package _global_\ndefaults: [/dataset: tumor]\ntraining: {epochs: 11}\nmethods: [deepblip, gt]"
    )
    (tmp_path / "suite" / "mine.yaml").write_text(suite)
    grid = plan_grid(Catalog(tmp_path), "mine", ["dataset.patients=40", "seeds=100"])
    found = grid.cells[0].settings
    assert (found["nuisance"]["training"]["epochs"], found["training"]["epochs"]) == (11, 11)
    assert found["backbone"]["units"] == 8
    assert "from the package" in grid.notes[0]
    assert "budgets differ" in grid.notes[1]


@pytest.mark.parametrize("backbone", ["transformer", "lstm"])
def test_every_setting_of_a_released_tuned_file_reaches_its_method(root, tmp_path, packaged, backbone):
    text = (root / "tests/benchmark/stores/tuned_format_1/mimic.yaml").read_text("utf-8")
    methods = yaml.safe_load(text)["methods"]
    overrides = f"methods={','.join(methods)}", f"backbones={backbone}", "direct_path=null"
    found = tuned_settings(tmp_path, text, *overrides)
    assert len(found) == 10
    for parts, settings in zip(methods.values(), found, strict=True):
        for part in parts.keys() & {"first_stage", "any", backbone}:
            assert parts[part]["settings"].items() <= dict(flatten(settings)).items()


def test_the_ablation_with_own_propensities_takes_the_tuning_of_both_its_sources(tmp_path, packaged):
    text = TUNED + "  deepblip_plus:\n    first_stage: {settings: {propensities.backbone.units: 9}}"
    own, plus = tuned_settings(tmp_path, text, "methods=deepblip_propensity,deepblip_plus")
    assert own["propensities"] == plus["propensities"]
    assert (own["propensities"]["backbone"]["units"], own["training"]["epochs"]) == (9, 5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TUNED[:-9], "is damaged"),
        ("", "is damaged"),
        (TUNED.replace("settings", "setting"), "is damaged"),
        (TUNED.replace("format: 1", "format: 9"), "format 9"),
        (TUNED.replace("backbone.units", "backbone.unit"), "Did you mean 'backbone.units'.*tumor.yaml"),
        (TUNED.replace("backbone.units", "backbone._target_"), "Unknown setting"),
        (TUNED.replace("epochs: 5", "epochs: 0"), "'epochs' cannot be 0.*tumor.yaml"),
    ],
)
def test_a_damaged_file_of_tuned_settings_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        tuned_settings(tmp_path, text)


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ("training: {epochs: 5}", "Cannot read 'training.epochs"),
        ("training: {learning_rate: {low: 2, high: 1}}", "Cannot read 'training.learning_rate"),
        ("trainig: {epochs: [5]}", "Cannot read 'trainig'"),
        ("training: {epoch: [5]}", "Did you mean 'training.epochs'?"),
        ("training: {epochs: [0]}", "'epochs' cannot be 0"),
        ("backbone: {transformer: {width: {of: unit, times: [1]}}}", "Unknown size"),
        ("method: {gnet: {samples: [5]}}", "None of these methods"),
    ],
)
def test_a_wrong_search_space_is_refused_before_anything_is_written(benchmark_cli, tmp_path, space, message):
    (tmp_path / "search").mkdir()
    (tmp_path / "search" / "mine.yaml").write_text(space)
    result = benchmark_cli("tune", "--suite", "quick", "--config-dir", ".", "--space", "mine", "methods=ha")
    assert message in result.error
    assert not (tmp_path / "results").exists()


def test_the_pruner_keeps_the_defaults_and_the_best_fifth():
    scores = [9.0, 3.0, None, 1.0, 8.0, 2.0, 7.0, 6.0, 5.0, 4.0, 10.0]
    assert survivors(scores) == {0, 3, 5}
    assert survivors([None] * 5) == {0}


@pytest.mark.slow
def test_poor_trials_get_a_short_run_alone_and_cannot_win(tune, monkeypatch):
    """The score falls with the epochs as well, so a short run is known by it."""

    def score(self, train, val, horizon, **_):
        return self.training.learning_rate + 1 / self.training.epochs

    monkeypatch.setattr(HistoryAdjusted, "tuning_score", score)
    assert not tune("methods=ha", "--trials", 10, "training.epochs=10").failed
    short, full = ([t for t in trials() if t["row"]["screening"] == kind] for kind in (True, False))
    assert {t["config"]["method"]["training"]["epochs"] for t in short} == {2}
    best_two = sorted(short, key=lambda t: t["row"]["score"])[:2]
    assert (len(short), {t["row"]["number"] for t in full}) == (
        10,
        {0, *(t["row"]["number"] for t in best_two)},
    )
    choice = chosen()["ha"]["lstm"]
    assert (choice["trials"], choice["pruned"], choice["failed"]) == (10, 10 - len(full), 0)
    assert choice["score"] == pytest.approx(best_two[0]["row"]["score"] - 1 / 2 + 1 / 10)


def test_a_short_run_shortens_only_the_stage_that_is_searched_and_the_longest_tau_is_scored():
    tuning = plan("mimic_long_horizon", "methods=deepblip,gt,dynamic_dml")
    first, second, gt, dml = (tuning.trials(search, {})[0] for search in tuning.searches)
    shortened = [tuning.screening(trial).settings for trial in (first, second)]
    epochs = [(s["nuisance"]["training"]["epochs"], s["training"]["epochs"]) for s in shortened]
    assert epochs == [(4, 20), (20, 4)]
    assert tuning.screening(dml) is None
    assert (second.scored_at, gt.scored_at) == ((5, 10), (10,))


@pytest.mark.slow
def test_every_network_is_offered_the_direct_path_where_the_suite_does_not_decide():
    tuning = plan("linear_check", "backbones=lstm,transformer")
    for search in tuning.searches:
        has_network = search.part != "any"
        assert any(key.endswith("direct_path") for key in search.ranges) == has_network, search


def test_the_second_trial_is_the_defaults_with_the_direct_path():
    tuning = plan("linear_check", "methods=deepblip,gt,ice")
    *networks, ice = (tuning.trials(search, {})[:2] for search in tuning.searches)
    for default, second in networks:
        changed = {key: value for key, value in second.values.items() if value != default.values[key]}
        assert changed in ({"backbone.direct_path": True}, {"nuisance.backbone.direct_path": True})
    assert ice[0].values != ice[1].values
