"""Every estimator is saved and loaded, and the models of every released format still open."""

import json
import pickle
import runpy
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch
from safetensors.numpy import save_file

from deepblip import Model, load
from deepblip.benchmark.own_data import model_file
from deepblip.datasets import InputError, Linear
from deepblip.methods import DeepBlip

MODELS = Path(__file__).parents[1] / "models"
make = SimpleNamespace(**runpy.run_path(MODELS / "make.py"))
tiny_model = cache(make.tiny_model)
RELEASED = sorted(MODELS.glob("format_*/**/*.model"))
ONE = MODELS / "format_1" / "deepblip_lstm.model"


@pytest.mark.slow
@pytest.mark.parametrize("name, backbone", make.CASES)
def test_a_loaded_model_predicts_the_same_and_holds_no_patient(name, backbone, tmp_path, monkeypatch):
    model, table, file = tiny_model(name, backbone), make.table(), tmp_path / "model"
    model.save(file)
    for module, function in ((pickle, "load"), (pickle, "loads"), (pickle, "Unpickler"), (torch, "load")):
        monkeypatch.delattr(module, function)
    state = torch.get_rng_state()
    loaded = load(file)
    assert torch.equal(state, torch.get_rng_state())
    pd.testing.assert_frame_equal(loaded.predict(table), model.predict(table), rtol=1e-5, atol=1e-6)
    assert loaded.predict(table)["effect"].abs().max() > 0
    assert loaded.facts == model.facts
    # 34 patients train and 6 are held out, and no layer has such a width.
    assert not [
        array.shape
        for array in model_file.read_model_file(file)[1].values()
        if array.shape[:2] in ((34, 5), (6, 5))
    ]


@pytest.mark.parametrize("file", RELEASED, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_released_models_predict_what_they_did(file):
    result = make.predictions(load(file), pd.read_csv(file.with_name("table.csv")))
    expected = pd.read_csv(file.with_suffix(".csv"))
    pd.testing.assert_frame_equal(result[expected.columns], expected, check_dtype=False, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("name", ["gt", "ha", "dr_learner", "gnet", "deepblip_rollout"])
def test_a_model_of_an_earlier_revision_can_be_saved_again(name, tmp_path):
    model = load(MODELS / "format_1" / f"{name}_lstm.model")
    table = pd.read_csv(MODELS / "format_1" / "table.csv")
    model.save(tmp_path / "model")
    again = load(tmp_path / "model")
    assert again.method.supports == model.method.supports
    pd.testing.assert_frame_equal(again.predict(table), model.predict(table))


def test_the_current_format_has_a_model_of_every_estimator():
    have = {file.stem for file in RELEASED if file.parent.name == f"format_{model_file.FORMAT}"}
    assert {f"{name}_{backbone}" for name, backbone in make.CASES} <= have, (
        "run tests/benchmark/models/make.py"
    )


@pytest.mark.parametrize(
    "name", [name for name in make.ESTIMATORS if not make.CLASSES[name].supports.new_plans]
)
def test_a_method_that_trains_for_each_plan_refuses_others_and_cannot_refit(name, tmp_path):
    tiny_model(name, "lstm").save(tmp_path / "model")
    loaded = load(tmp_path / "model")
    with pytest.raises(InputError, match=r"fit again.*--plan 'a0=1,0; a1=0'"):
        loaded.predict(make.table(), "a0=1,0")
    assert loaded.method._data is None and tiny_model(name, "lstm").method._data is not None


@pytest.mark.parametrize("state", [lambda x: x, {1: 2}, torch.nn.Conv1d(1, 1, 1), "panel", "batch"])
def test_state_that_cannot_be_saved_is_named_and_the_old_file_is_kept(state, tmp_path):
    model, panel = load(ONE), Linear(patients=8, steps=3).split(1.0, 100).train.panel
    batch = type(model.method.scaler)(panel)(panel)
    model.method.network.extra = {"panel": panel, "batch": batch}[state] if isinstance(state, str) else state
    (file := tmp_path / "model").write_bytes(ONE.read_bytes())
    with pytest.raises(InputError, match=r"Cannot save DeepBlip\.network\.extra"):
        model.save(file)
    assert file.read_bytes() == ONE.read_bytes()


def test_an_unfitted_method_is_not_saved(tmp_path):
    with pytest.raises(InputError, match="not been fitted"):
        Model(DeepBlip(), load(ONE).facts).save(tmp_path / "model")


@pytest.mark.parametrize(
    "old, new, message",
    [
        ('"deepblip.DeepBlip"', '"collections.OrderedDict"', "names the class 'collections.OrderedDict'"),
        ('"deepblip.DeepBlip"', '"batches.Batch"', "names the class"),
        ('"_fitted"', '"effect"', "sets 'effect'.*no state"),
        ('"in_features"', '"inputs"', "cannot be rebuilt"),
        ('"layout"', '"plan"', "not a usable model"),
    ],
)
def test_only_listed_classes_and_plain_state_are_built(old, new, message, tmp_path):
    content, arrays = model_file.read_model_file(ONE)
    model_file.write_model_file(tmp_path / "model", json.loads(json.dumps(content).replace(old, new)), arrays)
    with pytest.raises(InputError, match=message):
        load(tmp_path / "model")


def test_files_that_are_no_model_of_this_release_are_refused(tmp_path, monkeypatch):
    raw, file = ONE.read_bytes(), tmp_path / "model"
    flipped = raw[:-1] + bytes([raw[-1] ^ 1])
    for content, message in (
        (b"", "incomplete"),
        (raw[:-9], "incomplete"),
        (b"id,time\n" * 9, "another kind"),
        (flipped, "checksum"),
    ):
        file.write_bytes(content)
        with pytest.raises(InputError, match=message):
            load(file)
    save_file({"weights": np.ones(2)}, file)
    with pytest.raises(InputError, match="another program's"):
        load(file)
    with pytest.raises(InputError, match="No such file"):
        load(tmp_path / "absent")
    with monkeypatch.context() as patch:
        patch.setattr(model_file, "FORMAT", model_file.FORMAT + 1)
        load(ONE).save(tmp_path / "newer")
    with pytest.raises(InputError, match="Upgrade deepblip"):
        load(tmp_path / "newer")
