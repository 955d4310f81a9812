"""A saved model is searched for the table's labels, extremes and rows."""

import json
import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy.stats import skew

from deepblip import fit, load
from deepblip.benchmark.own_data.model_file import read_model_file
from deepblip.benchmark.own_data.table.privacy import inner_range, outer_range
from deepblip.methods.gformula.residual_law import ResidualLaw, residual_rows

make = SimpleNamespace(**runpy.run_path(Path(__file__).parents[1] / "models" / "make.py"))


@pytest.fixture(scope="module")
def table(own):
    rng = np.random.default_rng(100)
    patient = np.arange(61)[:, None]
    table = own.cohort(
        shape=(61, 5),
        t=rng.uniform(20, 60, (61, 1)) + np.arange(5),
        name=np.char.add("Madeup", patient.astype(str)),
        ward=np.where(patient < 3, "Madeupward", np.where(patient % 2, "east", "west")),
        weight=rng.normal(80, 15, (61, 1)),
        lab=rng.lognormal(3, 1, (61, 5)),
        once=np.where(patient == 7, 123.4567, np.nan),
    )
    table["a"] = np.where(table.lab > table.lab.quantile(0.3), table.a * rng.lognormal(0, 0.5, len(table)), 0)
    return table


def numbers_in(file):
    content, arrays = read_model_file(file)
    in_text = re.findall(r"-?\d+\.?\d*(?:e-?\d+)?", json.dumps(content))
    return np.array(in_text, dtype=float), arrays


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ice", "gnet", "deepblip_rollout", "neural_ice", "deepblip_plus"])
def test_a_model_holds_no_rare_label_no_exact_value_and_no_row(name, table, tmp_path):
    method = make.shrunk(make.CLASSES[name](seed=100, device="cpu"))
    columns = {"id": "id", "time": "t", "outcome": "y", "treatments": "a"}
    model = fit(
        table,
        **columns,
        horizon=1,
        method=method,
        plans=["on", "a = 2 * (x > 0)"][: 1 + method.supports.rules],
        say=lambda _: None,
    )
    model.save(file := tmp_path / "m")
    assert b"Madeup" not in file.read_bytes() and b"east" in file.read_bytes()
    in_text, arrays = numbers_in(file)
    values = table[["t", "weight", "lab", "once", "x", "a", "y"]].to_numpy().ravel()
    values = values[np.abs(values) > 0]
    stored = np.concatenate([in_text, *(array.ravel() for array in arrays.values() if array.dtype == float)])
    assert not np.isclose(stored[:, None], values, rtol=1e-9, atol=0).any()
    scaled_dose = model.method.scaler.treatments([[table.a.max()]]).item()
    assert not any((array == np.float32(scaled_dose)).any() for array in arrays.values())
    # Nine patients are held out, with 36 transitions of the outcome and the covariates.
    assert not [array.shape for array in arrays.values() if array.ndim == 2 and len(array) == 36]
    said = []
    assert load(file).predict(table, say=said.append).effect.notna().all()


def test_rare_levels_of_a_treatment_and_of_an_outcome_are_not_kept(own, tmp_path):
    table = own.cohort(shape=(200, 3))
    table["a"] = np.where(table.id < 2, "Madeupdrug", np.where(table.a, "drug", "none"))
    table["y"] = np.where(table.id == 5, "Madeupstate", np.where(table.y > 0, "poor", "good"))
    model, said = own.fitted(table, event="poor", outcome_kind="each")
    model.save(tmp_path / "m")
    assert b"madeup" not in (tmp_path / "m").read_bytes().lower() and "(other)" in said
    assert own.predicted(load(tmp_path / "m"), table)[0].effect.notna().all()


def test_ranges_keep_what_is_shared_and_hide_what_is_not():
    patients = np.arange(200) // 2
    values = np.append(np.zeros(100), np.arange(100) + 0.37)
    assert outer_range(values, patients) == (0, 100)
    assert inner_range(values, patients) == (0, 91)  # The fifth highest patient has 91.37.
    assert outer_range(values.round(), patients) == (0, 100)


def test_the_fitted_residuals_have_the_shape_and_the_correlation_of_the_real_ones():
    normal = np.random.default_rng(100).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 1500)
    real = np.column_stack([np.exp(normal[:, 0] / 2), 3 * normal[:, 1] + 1, np.zeros(1500)])
    drawn = residual_rows(ResidualLaw.of(torch.tensor(real))).numpy()
    np.testing.assert_allclose(drawn.mean(axis=0), real.mean(axis=0), atol=0.01)
    np.testing.assert_allclose(drawn.std(axis=0), real.std(axis=0), atol=0.01)
    np.testing.assert_allclose(skew(drawn[:, :2]), skew(real[:, :2]), atol=0.35)
    assert np.corrcoef(drawn[:, :2].T)[0, 1] == pytest.approx(np.corrcoef(real[:, :2].T)[0, 1], abs=0.04)
