"""Made-up runs: a few of any kind, and a whole study in which every claim of the paper holds."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from deepblip.benchmark.measures.blip_errors import summarise
from deepblip.benchmark.report.tidy.sources import ENTRY, Sources
from deepblip.benchmark.storage.runs_table import as_table
from deepblip.benchmark.storage.store import Store
from deepblip.benchmark.suites.catalog import Catalog
from deepblip.benchmark.suites.parts import planned_entries

SUITES = (
    "tumor_confounding",
    "mimic_long_horizon",
    "tumor_ablation",
    "mimic_ablation",
    "blip_errors",
    "runtime",
)
ROLES = {"deepblip": "proposed", "deepblip_plus": "extension", "plus": "extension"}
ROLES |= dict.fromkeys(["deepblip_wdo", "deepblip_sequential"], "ablation")
ROLES |= dict.fromkeys(["zero", "oracle_mean", "oracle_net"], "reference")


@pytest.fixture
def results():
    def make(errors, **columns):
        """`errors` maps (method, tau or gamma) to each seed's RMSE. NaN is a failed run."""
        axis = "gamma" if columns.get("suite") == "tumor_confounding" else "tau"
        common = {
            "suite": "mimic_long_horizon",
            "dataset": "mimic" if axis == "tau" else "tumor",
            "source": "synthetic",
            "data": "made up",
            "data_id": "a",
            "backbone": "lstm",
            "gamma": 1,
            "tau": 2,
            "settings_id": "s",
            "fit_seconds": 1,
            "predict_seconds": 1,
        }
        rows = []
        for (method, value), by_seed in errors.items():
            entry = {"method": method, "label": method, "role": ROLES.get(method, "baseline"), axis: value}
            for seed, rmse in enumerate(by_seed):
                run = {
                    "seed": seed,
                    "rmse": rmse,
                    "bias": rmse,
                    "status": "failed" if np.isnan(rmse) else "ok",
                }
                rows.append(common | entry | run | columns)
        return as_table(rows)

    return make


@pytest.fixture
def few_runs(results):
    return results(
        {
            ("deepblip", 3): [1, 2],
            ("deepblip", 10): [3, 3],
            ("deepblip_wdo", 3): [1.8, 1.8],
            ("gt", 3): [2, 2],
            ("gt", 10): [2.4, np.nan],
            ("ha", 10): [np.nan, np.nan],
            ("oracle_net", 3): [0.5, 0.5],
        }
    )


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """Writes tables of runs to the store `results`, in a scratch working folder."""
    monkeypatch.chdir(tmp_path)

    def write(*tables):
        store = Store(Path("results"))
        for suite, table in pd.concat(tables).groupby("suite"):
            store.prepare(suite)
            store.show(suite, [{"row": row} for row in table.to_dict("records")])

    return write


def made_up_run(suite, entry, seed, rng):
    dataset, method, _, _, tau = entry
    level = {"oracle_mean": 0.2, "oracle_net": 0.2, "deepblip": 0.5}.get(method, 0.6 + tau / 10)
    level += 0.01 * len(method)
    if method == "rmsn" and dataset == "mimic":
        level += (-0.1, 0.1, -0.08, 0.09, -0.06)[seed]
    noise = rng.normal(1, 0.004, 3)
    row = dict(zip(ENTRY, entry, strict=True)) | {"suite": suite, "seed": seed, "status": "ok"}
    row |= {"source": "made up", "data": f"made-up {dataset}", "data_id": dataset, "settings_id": "s"}
    row |= {"label": method, "role": ROLES.get(method, "baseline"), "run_id": f"{entry} {seed}"}
    row |= {"rmse": level * noise[0], "bias": level / 2, "fit_seconds": 9, "predict_seconds": 1}
    if suite == "runtime":
        row |= {"stage2_seconds": noise[1] * (20 if method == "deepblip" else 3 * (tau + 1)), "plans": 4096}
        row |= {"plan_seconds": noise[2] * (0.1 if method == "deepblip" else 50), "inference_seconds": 0.1}
        row |= {"plan_extrapolated": int(method == "gt"), "epoch_seconds": 2.0}
    return row


def made_up_blips(run, rng):
    for k, treatment in itertools.product(range(run["tau"] + 1), ("first", "second")):
        spread = 0.1 if run["method"] == "oracle_net" else 0.3 - 0.04 * k
        bias = -0.4 if run["method"] == "deepblip_wdo" else 0
        estimate = 1 + rng.normal(bias, spread, 2000)
        yield run | {"k": k, "treatment": treatment} | summarise(np.ones(2000), estimate)


@pytest.fixture(scope="session")
def _made_up():
    rng = np.random.default_rng(0)
    catalog = Catalog()
    runs = {
        suite: as_table(
            [
                made_up_run(suite, e, seed, rng)
                for e in sorted(planned_entries(catalog, suite))
                for seed in range(5)
            ]
        )
        for suite in SUITES
    }
    blips = [blip for run in runs["blip_errors"].to_dict("records") for blip in made_up_blips(run, rng)]
    return runs, pd.DataFrame(blips)


@pytest.fixture
def made_up(_made_up):
    runs, blips = _made_up
    return Sources({suite: table.copy() for suite, table in runs.items()}, blips.copy())
