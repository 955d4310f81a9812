"""A made-up study in which every claim of the paper holds."""

import itertools

import numpy as np
import pandas as pd
import pytest

from deepblip.benchmark.measures.blip_errors import summarise
from deepblip.benchmark.report.sources import ENTRY, Sources
from deepblip.benchmark.storage.store import as_table
from deepblip.benchmark.suites.catalog import Catalog
from deepblip.benchmark.suites.parts import planned_entries

SUITES = "tumor_confounding mimic_long_horizon tumor_ablation mimic_ablation blip_errors runtime".split()  # noqa: SIM905
ROLES = {"deepblip": "proposed", "deepblip_plus": "extension"}
ROLES |= dict.fromkeys(["deepblip_wdo", "deepblip_sequential"], "ablation")
ROLES |= dict.fromkeys(["zero", "oracle_mean", "oracle_net"], "reference")


def made_up_run(suite, entry, seed, rng):
    dataset, method, _, _, tau = entry
    level = 0.2 if method.startswith("oracle") else 0.5 if method == "deepblip" else 0.6 + tau / 10
    level += (-0.1, 0.1, -0.08, 0.09, -0.06)[seed] * (method == "rmsn" and dataset == "mimic") + 0.01 * len(
        method
    )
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
        estimate = 1 + rng.normal(-0.4 * (run["method"] == "deepblip_wdo"), spread, 2000)
        yield run | {"k": k, "treatment": treatment} | summarise(np.ones(2000), estimate)


@pytest.fixture(scope="session")
def _made_up():
    rng, catalog = np.random.default_rng(0), Catalog()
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
