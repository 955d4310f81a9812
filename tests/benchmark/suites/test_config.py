import json
import re
import subprocess
import sys
from dataclasses import asdict

import pytest

from deepblip.benchmark.storage.names import flatten
from deepblip.benchmark.storage.store import Store
from deepblip.benchmark.suites import tuned
from deepblip.benchmark.suites.catalog import Catalog
from deepblip.benchmark.suites.config import load_config, merge_config
from deepblip.benchmark.suites.declarations import declarations, of_built_in_classes
from deepblip.benchmark.suites.grid import plan_grid
from deepblip.benchmark.suites.overrides import parse_override
from deepblip.methods import LSTM, GTransformer

PAPER = {"deepblip", "ha", "rmsn", "crn", "ct", "gnet", "gt", "dynamic_dml"}


def test_the_suites_hold_their_methods():
    methods = {suite: set(Catalog().suite(suite)["methods"]) for suite in Catalog().names("suite")}
    assert methods["quick"] == PAPER
    assert methods["linear_check"] == set(Catalog().names("method")) - {"gnet_ours", "ice_boosted"}
    main = PAPER | {"dr_learner", "deepblip_plus", "gnet_ours", "zero", "oracle_mean", "oracle_net"}
    assert methods["tumor_confounding"] == methods["mimic_long_horizon"] == main


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("seeds=[0,1]", [0, 1]),
        ("seeds=0,1", [0, 1]),
        ("seeds=range(0,3)", [0, 1, 2]),
        ("methods=ha,gt", ["ha", "gt"]),
        ("+training.learning_rate=1e-3", 0.001),
        ("dataset.path=/data/é (1), b=2", "/data/é (1), b=2"),
        ("dataset.path='/my data'", "/my data"),
    ],
)
def test_overrides(text, value):
    assert parse_override(text)[1] == value


@pytest.mark.parametrize("suite", ["linear_check", "tumor_classic"])
def test_an_override_of_a_common_key_reaches_every_network(suite):
    values = {"training.learning_rate": 0.123, "training.epochs": 3, "training.batch_size": 5}
    values["backbone.lstm.units"] = 7
    overrides = [*(f"{key}={value}" for key, value in values.items()), "method.gnet.training.epochs=9"]
    settings = dict(flatten(load_config(Catalog(), suite, overrides)["method"]))
    assert settings.pop("gnet.training.epochs") == 9
    for common, value in values.items():
        name = "." + common.rpartition(".")[2]
        assert {found for key, found in settings.items() if key.endswith(name)} == {value}


def test_settings_follow_the_common_keys_until_they_are_set():
    overrides = [
        "training.epochs=3",
        "backbone.lstm.units=5",
        "method.deepblip.training.epochs=7",
        "method.deepblip.nuisance.folds=4",
        "method.deepblip_wdo.training.batch_size=2",
    ]
    methods = load_config(Catalog(), "quick", overrides)["method"]
    assert [methods[name]["training"]["epochs"] for name in ("ha", "deepblip", "deepblip_wdo")] == [3, 7, 7]
    assert methods["dynamic_dml"]["nuisance"] == methods["deepblip"]["nuisance"]
    assert [methods[name]["nuisance"]["folds"] for name in ("deepblip", "dr_learner")] == [4, 2]
    assert methods["deepblip"]["nuisance"]["training"]["epochs"] == 3
    assert methods["rmsn"]["propensity_backbone"]["units"] == 5
    assert methods["deepblip_wdo"]["training"]["batch_size"] == 2
    assert methods["deepblip"]["training"]["batch_size"] != 2


def test_a_value_is_traced_through_its_leader_to_the_common_key():
    merged = merge_config(Catalog(), "quick", [], part={})
    chain = ["method.deepblip_wdo.training.epochs", "method.deepblip.training.epochs", "training.epochs"]
    assert merged.sources(chain[0]) == chain
    merged = merge_config(Catalog(), "quick", [f"{chain[1]}=7"], part={})
    assert merged.sources(chain[0]) == chain[:2]


@pytest.mark.slow
def test_a_run_is_identified_by_its_own_settings_and_data():
    def run_id(*overrides):
        grid = plan_grid(Catalog(), "quick", ["dataset.patients=40", "methods=ha", *overrides])
        return next(
            cell.run_id for cell in grid.cells if (cell.method, cell.tau, cell.seed) == ("ha", 2, 100)
        )

    assert run_id() == run_id("methods=gt,ha", "taus=1,2", "gammas=5.0", "method.gt.training.epochs=1")
    changes = [
        "training.epochs=1",
        "backbone.transformer.blocks=2",
        "dataset.patients=41",
        "gammas=4",
        "dataset=linear",
    ]
    assert len({run_id(), *map(run_id, changes)}) == 6


@pytest.mark.slow
def test_dry_run_lists_the_grid_names_synthetic_vitals_and_writes_nothing(benchmark_cli, tmp_path):
    result = benchmark_cli(
        "run", "--suite", "mimic_long_horizon", "--dry-run", "seeds=100,100", "dataset.patients=20"
    )
    assert not result.failed
    assert result.out.count("  to run\n") == 14 * 8
    assert "synthetic vitals" in result.out
    assert "MIMIC" not in result.out
    assert not list(tmp_path.iterdir())


def test_list_names_everything(benchmark_cli, toy_configs):
    words = set(benchmark_cli("list", "--config-dir", toy_configs).out.split())
    assert words >= {
        *PAPER,
        "toy",
        "quick",
        "lstm",
        "physionet2019",
        "linear",
        "eicu_demo",
        "Causal",
        "Counterfactual",
    }


def test_help_and_list_do_not_import_torch(tmp_path):
    script = """
import sys
from deepblip.benchmark.cli import app
for arguments in (["--help"], ["run", "--help"], ["list"]):
    app(arguments, standalone_mode=False)
print("torch" in sys.modules)"""
    words = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).split()
    assert "gnet" in words
    assert words[-1] == "False"


def test_the_written_declarations_are_those_of_the_classes():
    for target, declared in of_built_in_classes().items():
        assert declarations(target, list(declared)) == declared, "run 'make declarations'"
    assert declarations("deepblip.methods.gt.GTransformer")["supports"] == asdict(GTransformer.supports)


def test_a_users_class_is_listed_by_importing_it(benchmark_cli, tmp_path):
    (tmp_path / "method").mkdir()
    (tmp_path / "method" / "odd.yaml").write_text("_target_: odd_method.Odd")
    (tmp_path / "odd_method.py").write_text(
        "import deepblip.methods as m\nclass Odd(m.GNet):\n    label = 'com' + 'puted'"
    )
    assert re.search(
        r"odd +computed +baseline +yes +yes +yes", benchmark_cli("list", "--config-dir", ".").out
    )


ICU = "--suite mimic_long_horizon dataset.patients=20 seeds=100"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--suite quik", "Did you mean 'quick'?"),
        ("--suite quick methods=[deepblop]", "Did you mean 'deepblip'?"),
        ("--suite quick backbones=gru", "Choose from: lstm, transformer."),
        ("--suite quick tau=3", "Did you mean 'taus'?"),
        ("--suite quick dataset.patient=3", "Did you mean 'dataset.patients'?"),
        ("--suite quick dataset=tumour", "Did you mean 'tumor'?"),
        ("--suite quick taus", "Write KEY=VALUE"),
        ("--suite quick taus=[3", "Cannot read the override"),
        ("--suite quick seeds=range(0,5,0)", "Cannot read the override"),
        ("--suite quick seeds=[range(0,3)]", "Cannot read the override"),
        ("--suite quick --config-dir ~no-such-user/x", "has no configs"),
        (f"{ICU} dataset.source=physionet2019 dataset.path=~no-such-user/x", "No such file"),
        ("--suite quick taus=[]", "'taus' cannot be []"),
        ("--suite quick taus=-1", "'taus' cannot be -1"),
        ("--suite quick taus=1.5", "'taus' cannot be 1.5"),
        ("--suite quick gammas=nan", "'gammas' cannot be nan"),
        ("--suite quick seeds=${nothing}", "Cannot resolve 'seeds'"),
        ("--suite quick training.epochs=${method.ha.training.epochs}", "Cannot resolve"),
        ("--suite quick training.epochs=0", "'epochs' cannot be 0"),
        ("--suite quick training.epochs=1,-2", "'epochs' cannot be -2"),
        ("--suite quick training.epochs=[]", "Give one value"),
        ("--suite quick methods=ha method.ice.window=1,3", "changes no run"),
        ("--suite quick methods=ha method.ha.backbone.unit=3", "backbone.unit"),
        ("--suite quick dataset.harder.hidden=2", "'hidden' cannot be 2"),
        ("--suite quick measure=intervals", "Add bootstrap="),
        ("--suite quick bootstrap=1", "2 or more"),
        ("--suite quick backbone.transformer.heads=5", "5 heads"),
        ("--suite quick method.deepblip.nuisance.folds=1", "'folds' cannot be 1"),
        ("--suite quick method.deepblip.feature_map=square", "Unknown feature map"),
        ("--suite quick dataset.patients=3", "too few to split"),
        ("--suite quick taus=[2,5]", "up to tau 4"),
        ("--suite quick --device cuda", "finds no GPU"),
        ("--suite quick --scheduler tcp://127.0.0.1:1 --jobs 2", "Leave out --jobs"),
        ("--suite quick tuned=maybe", "Use true or false"),
        ("--suite quick --device gpu", "Unknown device 'gpu'"),
        ("--suite quick --config-dir nowhere", "has no configs"),
        (f"{ICU} taus=100", "Tau 100 needs"),
        (f"{ICU} dataset.source=physionet", "Did you mean 'physionet2019'?"),
        (f"{ICU} dataset.source=physionet2019", "with dataset.path"),
        (f"{ICU} dataset.path=.", "reads no file"),
        (
            f"{ICU} dataset.source=physionet2019 dataset.path=${{no}}where",
            "${no}where: No such file",
        ),
        (f"{ICU} dataset.source=physionet2019 dataset.path=.", ".psv files"),
        (f"{ICU} dataset.source=mimic_extract dataset.path=.", "all_hourly_data.h5: No such file"),
    ],
)
def test_bad_input_is_refused_in_one_line_before_anything_is_written(
    benchmark_cli, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.setattr("torch.cuda.is_available", lambda: False)
    result = benchmark_cli("run", *arguments.split())
    assert result.failed
    assert message in result.error
    assert len(result.error.splitlines()) == 1
    assert not list(tmp_path.iterdir())


SUITE = """# @package _global_
defaults: [/dataset: linear]
methods: [zero]
seeds: [100]
dataset: {patients: 20}
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("suite/mine.yaml", SUITE, None),
        ("suite/mine.yaml", SUITE.replace("\n", "\r\n"), None),
        ("suite/mine.yaml", "\ufeff" + SUITE, "byte-order mark"),
        ("suite/mine.yaml", SUITE + "tuas: [1]", "Did you mean 'taus'?"),
        ("suite/mine.yaml", SUITE + "taus: [1", "Cannot read"),
        ("suite/mine.yaml", SUITE + "variants: {v: {follows: gnat}}", "Did you mean 'gnet'?"),
        ("suite/mine.yaml", SUITE + "variants: {ha: {follows: gnet}}", "Rename the variant"),
        ("suite/mine.yaml", SUITE + "variants: [v]", "Write the variants"),
        ("method/new.yaml", "_target_: deepblip.methods.GNet\nfollows: new", "follows itself"),
        ("suite/mine.yaml", "methods: [zero]", "# @package _global_"),
        ("method/ha.yaml", "_target_: a.B", "built-in method"),
        ("method/a.b.yaml", "_target_: a.B", "Rename"),
        ("method/new.yaml", "penalty: 1", "names no class"),
        ("method/new.yaml", "_target_: absent.Class", "Cannot load absent.Class"),
        ("method/new.yaml", "_target_: fractions.Fraction", "is not a Method"),
        (
            "method/new.yaml",
            "_target_: deepblip.methods.GNet\nsample: 5",
            "Did you mean 'method.new.samples'?",
        ),
    ],
)
def test_a_users_configs(benchmark_cli, tmp_path, file, text, message):
    for name, content in {"suite/mine.yaml": SUITE, file: text}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(content, encoding="utf-8")
    result = benchmark_cli("run", "--suite", "mine", "--config-dir", ".", "--dry-run")
    assert result.failed == bool(message), result.error
    if message:
        assert message in result.error
    else:
        assert "Suite mine: 1 runs" in result.out


def test_settings_win_in_the_documented_order(tmp_path, monkeypatch):
    """Each step adds a source of HA's number of units, which must win over those before it."""
    store = Store(tmp_path / "results")
    suite = tmp_path / "suite" / "mine.yaml"
    monkeypatch.setattr(tuned, "PACKAGED", tmp_path / "packaged")

    def write(file, text):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)

    def write_tuned(folder, units):
        methods = {"ha": {"lstm": {"settings": {"backbone.units": units}}}}
        write(folder / "linear.yaml", json.dumps({"format": 1, "methods": methods}))

    def units(*overrides):
        grid = plan_grid(Catalog(tmp_path), "mine", ["methods=ha", "backbones=lstm", *overrides], store)
        return grid.cells[0].settings["backbone"]["units"]

    write(suite, SUITE)
    assert units() == LSTM().units
    write_tuned(tuned.PACKAGED, 11)
    assert units() == 11
    write(suite, SUITE + "backbone: {lstm: {units: 12}}")
    assert units() == 12
    write_tuned(store.tuning, 13)
    assert units() == 13
    assert units("backbone.lstm.units=14") == 14
    write(suite, SUITE + "method: {ha: {backbone: {units: 15}}}")
    assert units("backbone.lstm.units=14") == 15


def test_each_ablation_differs_from_deepblip_plus_and_follows_it_otherwise():
    overrides = [
        "dataset.patients=20",
        "seeds=100",
        "taus=3",
        "training.epochs=3",
        "method.deepblip_plus.penalty=0.5",
    ]
    cells = {cell.method: cell for cell in plan_grid(Catalog(), "plus_ablation", overrides).cells}
    whole = dict(flatten(cells["deepblip_plus"].settings))
    assert whole["training.epochs"] == whole["propensities.training.epochs"] == 3
    differences = {
        name: {key for key, value in flatten(cell.settings) if whole[key] != value}
        for name, cell in cells.items()
        if name.startswith("plus_")
    }
    assert all(differences.values())
    assert differences["plus_no_linear_path"] == {"recent_steps", "propensities.recent_steps"}
    assert (cells["plus_unweighted"].label, cells["plus_unweighted"].role) == ("Unweighted", "ablation")


def test_the_suites_longest_horizon_identifies_a_run_only_if_the_method_pools_horizons(tmp_path):
    (tmp_path / "suite").mkdir()

    def run_ids(taus):
        (tmp_path / "suite" / "mine.yaml").write_text(f"{SUITE}taus: {taus}")
        grid = plan_grid(Catalog(tmp_path), "mine", ["dataset.patients=40", "methods=deepblip_plus,gnet"])
        return {cell.method: cell.run_id for cell in grid.cells if cell.tau == 1}

    short = run_ids([1])
    long = run_ids([1, 2])
    assert short["deepblip_plus"] != long["deepblip_plus"]
    assert short["gnet"] == long["gnet"]
