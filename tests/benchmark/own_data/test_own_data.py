"""fit, predict and export, as a user runs them."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook
from scipy.special import expit

from deepblip import Model, Planning, Recovery, Relapse, fit, load
from deepblip.benchmark.commands.export import simulated_tables
from deepblip.benchmark.own_data.fit.figure import blip_figure, save_figure
from deepblip.benchmark.own_data.output import write_table
from deepblip.benchmark.own_data.table import trajectories
from deepblip.datasets import InputError, Linear, Tumor
from deepblip.methods import DeepBlipRollout
from deepblip.methods.nn import trainer

COLUMNS = {"id": "id", "time": "time", "outcome": "y", "treatments": "a0,a1"}
FIT = ["fit", "t.csv", *(f"--{key}={value}" for key, value in COLUMNS.items()), "--horizon=2", "--out=m"]
BRIEF = ["--method=deepblip", "training.epochs=1"]
RELEASED = Path(__file__).parents[1] / "models" / "format_1"


@pytest.fixture
def small(tmp_path):
    table = simulated_tables(Linear(patients=30, steps=6), 1.0, 100, 2)[0]
    table.to_csv(tmp_path / "t.csv", index=False)
    return table


@pytest.mark.slow
def test_an_exported_table_gives_back_its_effect_and_its_best_plan(benchmark_cli):
    assert not benchmark_cli(
        "export", "linear", "--gamma=1", "--seed=100", "--out=.", "dataset.patients=1000"
    ).failed
    data, truth = pd.read_csv("data.csv"), pd.read_csv("truth.csv")
    data.sample(frac=1, random_state=0).to_csv("t.csv", sep=";", decimal=",", index=False)
    fitted = benchmark_cli(*FIT)
    assert not fitted.failed and "Warning" not in fitted.out
    mean_blips, data, truth = truth.filter(like="blip").mean(), data.head(2000), truth.head(2000)
    data.sample(frac=1, random_state=0).to_csv("t.csv", sep=";", decimal=",", index=False)
    assert not benchmark_cli(
        "predict", "m", "t.csv", "--out=p.csv", "--better=higher", "--cost=a0=1.0"
    ).failed
    result = pd.read_csv("p.csv")
    assert result[["id", "time"]].equals(data[["id", "time"]])
    assert abs(result["effect"].mean() - truth["effect"].mean()) < 0.15
    best = np.zeros((len(data), 6))
    best[:, 4] = data["s"] > 0
    assert (result.filter(regex=r"best_\d") == best).all(axis=1)[data["s"].abs() > 0.2].mean() >= 0.95
    means = load("m").mean_blips
    np.testing.assert_allclose(means["mean"], mean_blips, atol=0.08)
    assert (means["high"] - means["low"]).between(0.01, 0.15).all()


@pytest.mark.slow
def test_the_walk_through_runs_and_a_new_process_predicts_the_same(
    benchmark_cli, root, tmp_path, monkeypatch
):
    train = trainer.train

    def briefly(build, data, val, config, *rest):
        return train(build, data, val, replace(config, epochs=3), *rest)

    monkeypatch.setattr(trainer, "train", briefly)
    shutil.copytree(root / "examples", tmp_path / "examples")
    page = (root / "docs" / "own-data.md").read_text().split("\n## ")[1]
    shell, python = (re.search(rf"```{kind}\n(.*?)```", page, re.S)[1] for kind in ("sh", "python"))
    first, second = (shlex.split(line)[1:] for line in shell.replace("\\\n", "").splitlines())
    fitted = benchmark_cli(*first)
    assert not fitted.failed and Path("patients.model.blips.png").read_bytes().startswith(b"\x89PNG")
    for printed in (
        r"ward +static +categorical",
        r"lab +covariate",
        "steps of 1 day",
        "95% interval",
        "research",
    ):
        assert re.search(printed, fitted.out)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-m", "deepblip.benchmark", *second], check=True, env=environment)
    written = pd.read_csv("effects.csv", dtype={"patient": str})
    assert written["patient"][0] == "0001" and len(written) == len(pd.read_csv("examples/patients.csv"))
    names = {}
    exec(python, names)
    pd.testing.assert_frame_equal(names["effects"], written, check_dtype=False, rtol=1e-4, atol=1e-5)


@pytest.mark.slow
def test_doses_and_categories_are_estimated_in_their_own_units():
    rng = np.random.default_rng(100)
    table = pd.DataFrame(
        {"id": np.arange(4000) // 10, "time": np.arange(4000) % 10, "x": rng.normal(size=4000)}
    )
    table["dose"] = (50 + 10 * table["x"] + rng.normal(0, 15, 4000)).clip(0)
    table["oxygen"] = np.where(
        rng.random(4000) < expit(table["x"]), rng.choice(["mask", "tube"], 4000, p=(0.6, 0.4)), "none"
    )
    table["y"] = (
        100 + 20 * table["x"] - 0.5 * table["dose"] + table["oxygen"].map({"none": 0, "mask": 10, "tube": 30})
    )
    model = fit(
        table,
        **COLUMNS | {"treatments": ["dose", "oxygen"]},
        horizon=0,
        method="deepblip",
        plans="dose=60",
        baseline="dose=40",
        overrides=["training.epochs=6"],
    )
    np.testing.assert_allclose(model.mean_blips["mean"], [-0.5, 10, 30], rtol=0.1)
    planning = Planning(better="higher", costs={"oxygen=tube": 28}, bounds={"dose": (5, 80)})
    result = model.predict(table, "dose=60; oxygen=tube", "dose=40; oxygen=mask", planning=planning)
    assert result["effect"].mean() == pytest.approx(10, abs=2)
    assert (result["best_0_dose"] == 5).all() and (result["best_0_oxygen"] == "mask").mean() > 0.95


@pytest.mark.slow
def test_poor_overlap_is_warned_of_for_any_method():
    table = simulated_tables(Linear(patients=200, steps=10), 0.0, 100, 0)[0]
    table["a0"] = (table["x0"] > 0).astype(int)
    model = fit(table, **COLUMNS, horizon=0, method="ha")
    assert [text[:21] for text in model.facts.diagnostics.warnings if "overlap" in text] == [
        "Poor overlap for 'a0'"
    ]
    assert model.overlap["propensity_5"][1] > 0.3
    assert model.mean_blips["mean"][1] == pytest.approx(-0.5, abs=0.1)


@pytest.mark.slow
def test_missing_values_remove_only_the_windows_that_they_touch(benchmark_cli, small):
    small.loc[2, "y"] = small.loc[6, "a0"] = small.loc[13, "x0"] = np.nan  # 3 windows, 1 and none
    small.drop(19).to_csv("t.csv", index=False)  # 2
    out = benchmark_cli(*FIT, *BRIEF).out
    assert "114 windows of 3 steps" in out and "6 windows are removed" in out
    assert not benchmark_cli("predict", "m", "t.csv", "--out=p.csv").failed
    assert pd.read_csv("p.csv").notna().all(axis=1).tolist() == [True] * 179


@pytest.mark.parametrize("name", ["deepblip", "gnet"])
def test_a_row_is_predicted_from_its_past_alone_in_any_chunk(name, monkeypatch):
    model, table = load(RELEASED / f"{name}_lstm.model"), pd.read_csv(RELEASED / "table.csv")
    predict = partial(model.predict, planning=Planning(better="lower"))
    whole = predict(table)
    today = table[table["time"] <= 3].copy()
    today.loc[today["time"] == 3, ["a0", "a1", "y"]] = np.nan
    monkeypatch.setattr(trajectories, "CHUNK_CELLS", 1)
    expected = whole[whole["time"] <= 3].reset_index(drop=True)
    pd.testing.assert_frame_equal(predict(today[::-1]), expected, atol=1e-5)
    assert model.predict(today.head(1))["effect"].tolist() == pytest.approx(
        whole["effect"][:1].tolist(), abs=1e-5
    )


@pytest.mark.slow
def test_a_method_that_trains_for_each_plan_takes_them_at_fit(benchmark_cli, small):
    assert not benchmark_cli(
        *FIT, "--method=gt", "--plan=a0=1,0,0", "--plan=a1=1", "training.epochs=1"
    ).failed
    predict = ["predict", "m", "t.csv", "--out=p.csv"]
    assert "The plan: a0=1,0,0; a1=0" in benchmark_cli(*predict).out
    assert not benchmark_cli(*predict, "--plan=a1=1", "--baseline=a0=1,0,0").failed
    assert list(pd.read_csv("p.csv")) == ["id", "time", "effect"]
    assert "--plan 'a0=1; a1=1'" in benchmark_cli(*predict, "--plan=on").error
    assert "gives no best plan" in benchmark_cli(*predict, "--better=lower").error


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments, message",
    [
        ("--out=t.csv", "would overwrite"),
        ("--out=notes.txt", "is not a model"),
        ("--out=.", "is a folder"),
        ("--out=t.csv/m", "Cannot write"),
        ("--figure=m.doc", "one of .png"),
        ("--method=deepblib", "Did you mean 'deepblip'"),
        ("--method=oracle_net", "reference row"),
        ("--method=rmsn --treatments=x0", "are 0 or 1"),
        ("--method=deepblip method.deepblip.feature_map=interactions", "no feature map"),
        ("--horizon=6", "stay has 6 steps"),
        ("--horizon=999999999999999999999", "stay has 6 steps"),
        ("--treatments=a0,never", "'never' has the same"),
        ("--treatments=a0,opposite", "'opposite' follows from"),
        ("--treatments=a0,last", "'last' never varies"),
        ("--treatments=", "No treatment is named"),
        ("--plan=a0=1,1", "has 3 steps"),
        ("--step=soon", "step cannot be 'soon'"),
        ("--encoding=klingon", "Unknown encoding"),
        ("--decimal=x", "decimal mark cannot be"),
        ("--device=tpu", "Unknown device"),
        ("a1", "is no setting"),
        ("training.epochs=0", "'epochs' cannot be 0"),
    ],
)
def test_a_bad_fit_is_refused_before_training(arguments, message, benchmark_cli, small, monkeypatch):
    monkeypatch.delattr(trainer, "train")
    added = {"never": 0, "opposite": 1 - small["a0"], "last": small["time"] == 5}
    small.assign(**{name: added[name] for name in added if name in arguments}).to_csv("t.csv", index=False)
    Path("notes.txt").write_text("mine")
    before = {file: file.read_bytes() for file in Path().iterdir()}
    result = benchmark_cli(*FIT, *arguments.split())
    assert result.failed and message in result.error
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


def test_a_fit_beyond_the_limits_is_refused_with_what_would_fit(small, monkeypatch):
    monkeypatch.setattr("deepblip.benchmark.own_data.fit.method_training.MAX_ATTENDED_STEPS", 5)
    with pytest.raises(InputError, match="the transformer takes 5"):
        fit(small, **COLUMNS, horizon=2, backbone="transformer")
    monkeypatch.setattr("deepblip.benchmark.own_data.fit.method_training.MAX_CELLS", 3000)
    with pytest.raises(InputError, match="--max-steps 4"):
        fit(small, **COLUMNS, horizon=2, no_time_adjustment=True)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("--out=t.csv", "would overwrite"),
        ("--out=p.txt", "one of .csv"),
        ("--cost=a0", "--cost cannot be read"),
        ("--cost=a0=1,5", "decimal mark"),
        ("--cost=a0=1", "--better lower or"),
        ("--better=lower --bounds=a0=0:1", "bounds are for doses"),
    ],
)
def test_a_bad_prediction_writes_nothing(arguments, message, benchmark_cli):
    shutil.copy(RELEASED / "table.csv", "t.csv")
    result = benchmark_cli(
        "predict", RELEASED / "deepblip_lstm.model", "t.csv", "--out=p.csv", *arguments.split()
    )
    assert result.failed and message in result.error
    assert (
        list(Path().iterdir()) == [Path("t.csv")]
        and Path("t.csv").read_bytes() == (RELEASED / "table.csv").read_bytes()
    )


def test_the_users_text_stays_text(tmp_path):
    texts = ["=1+1", "@sum", "-2+3", "007", "#N/A", "-3"]
    frame = pd.DataFrame({"=id": texts, "effect": -1.5})
    for ending in ("csv", "tsv", "xlsx", "parquet"):
        write_table(frame, tmp_path / f"out.{ending}")
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert lines == [
        "'=id,effect",
        *(f"{text},-1.5" for text in ("'=1+1", "'@sum", "'-2+3", "007", "#N/A", "-3")),
    ]
    assert (tmp_path / "out.tsv").read_text().splitlines() == [line.replace(",", "\t") for line in lines]
    cells = load_workbook(tmp_path / "out.xlsx").active["A"]
    assert [(cell.value, cell.data_type) for cell in cells] == [(text, "s") for text in ("=id", *texts)]
    assert pd.read_parquet(tmp_path / "out.parquet").equals(frame)
    blips = pd.DataFrame({"step": [0], "treatment": r"$\nosuch$", "mean": 1.0, "low": 0.0, "high": 2.0})
    save_figure(blip_figure(blips, "cost in $ or $", horizon=0), tmp_path / "blips.svg")
    assert "nosuch" in (tmp_path / "blips.svg").read_text()


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (file := tmp_path / "out.parquet").write_text("old")
    with pytest.raises(Exception, match="Conversion failed"):
        write_table(pd.DataFrame({"mixed": [1, "a"]}), file)
    assert list(tmp_path.iterdir()) == [file] and file.read_text() == "old"


def test_an_export_is_the_benchmarks_data_and_replaces_nothing_unasked(benchmark_cli):
    command = [
        "export",
        "tumor",
        "--out=.",
        "--gamma=5",
        "--seed=100",
        "--horizon=3",
        "--format=parquet",
        "dataset.patients=40",
    ]
    assert not benchmark_cli(*command).failed
    data, truth = pd.read_parquet("data.parquet"), pd.read_parquet("truth.parquet")
    test, rows = Tumor(patients=40).split(5.0, 100).test, truth["split"] == "test"
    np.testing.assert_array_equal(data[rows].iloc[:, -1], test.panel.outcomes[test.panel.observed])
    effect = test.truth.effect(np.ones((4, 2)), np.zeros((4, 2)))[test.panel.windows(3)]
    np.testing.assert_allclose(truth["effect"][rows].dropna(), effect)
    assert "--force" in benchmark_cli(*command).error and not benchmark_cli(*command, "--force").failed
    assert "only up to tau 4" in benchmark_cli(*command, "--force", "--horizon=5").error
    assert not benchmark_cli("export", "mimic", "--out=icu", "dataset.patients=8").failed
    assert pd.read_csv("icu/data.csv")["id"].nunique() == 8


def test_help_does_not_wait_for_torch():
    script = "import sys, deepblip.benchmark.cli; sys.exit('torch' in sys.modules)"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    assert subprocess.run([sys.executable, "-c", script], env=environment, check=False).returncode == 0


@pytest.mark.slow
def test_an_ordinary_table_gets_the_default_method(small):
    model = fit(small, **COLUMNS, horizon=1, overrides=["training.epochs=1"])
    assert type(model.method) is DeepBlipRollout


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Relapse, Recovery])
def test_so_does_an_export_with_an_event_or_a_final_outcome_and_its_model_is_saved(kind, tmp_path):
    table, _ = simulated_tables(kind(patients=900, replays=1), 1.0, 100, 1)
    *_, treatment, outcome = table.columns
    more = {"competing": 2} if kind is Relapse else {}
    columns = COLUMNS | {"outcome": outcome, "treatments": treatment}
    model = fit(table, **columns, horizon=1, overrides=["training.epochs=6"], seed=100, **more)
    assert type(model.method) is DeepBlipRollout and model.layout.outcome_kind == kind.outcome_kind
    model.save(tmp_path / "m")
    predict = partial(Model.predict, table=table.head(60), planning=Planning(better="lower"))
    pd.testing.assert_frame_equal(predict(load(tmp_path / "m")), predict(model))


def test_a_best_plan_from_the_quick_search_has_the_effect_that_it_has_as_a_plan():
    model, table = load(RELEASED / "deepblip_rollout_lstm.model"), pd.read_csv(RELEASED / "table.csv")
    model.method.weights, model.method.samples = np.array([0.4, 0.4, 0.2]), 16
    rows = model.predict(table, planning=Planning(better="lower"))
    best = rows.filter(regex=r"best_\d")
    chosen = best.value_counts().index[0]
    a0, a1 = (",".join(map(str, chosen[i::2])) for i in (0, 1))
    same = (best == list(chosen)).all(axis=1)
    assert any(chosen)
    effects = model.predict(table, f"a0={a0}; a1={a1}")["effect"]
    np.testing.assert_allclose(rows["best_effect"][same], effects[same], atol=1e-4)
