"""The mean effect of `fit` on four processes that others wrote, whose answers are known.

python examples/known_answers.py deep_ltmle --draws 100
"""

import argparse
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from deepblip import Model, fit

FIRST_SEED = 100
PATIENTS = 1000
Estimate = tuple[str, float, float, float, float]  # what, truth, estimate, low, high


def _fit(steps: list[pd.DataFrame], **settings: object) -> Model:
    """The mean effect does not depend on the method, so the quickest is taken."""
    table = pd.concat(rows.assign(t=t, id=rows.index) for t, rows in enumerate(steps))
    columns = {"id": "id", "time": "t", "outcome": "y", "treatments": "a"}
    return fit(table, **columns, horizon=len(steps) - 1, method="ice", say=lambda line: None, **settings)


def _chance(rng: Generator, chances: np.ndarray) -> np.ndarray:
    return 1 * (rng.random(PATIENTS) < chances)


def what_if(rng: Generator) -> list[Estimate]:
    """Hernán and Robins, Causal Inference: What If, Table 20.1. Each patient has their cell's mean."""
    counts = np.array([2400, 1600, 2400, 9600, 4800, 3200, 1600, 6400])
    cells = rng.choice(8, PATIENTS, p=counts / counts.sum())
    outcomes = np.array([84, 84, 52, 52, 76, 76, 44, 44])[cells]
    first = pd.DataFrame({"x": 0, "a": cells // 4, "y": np.nan})
    second = pd.DataFrame({"x": cells // 2 % 2, "a": cells % 2, "y": outcomes})
    row = _fit([first, second], outcome_kind="final", covariates="x").mean_effect.iloc[0]
    return [("the mean effect", 0.0, row["effect"], row["low"], row["high"])]


def deep_ltmle(rng: Generator) -> list[Estimate]:
    """The simple process of Shirakawa et al. (2024)."""
    w = rng.normal(size=PATIENTS)
    a = np.zeros(PATIENTS)
    at_risk = np.ones(PATIENTS, dtype=bool)
    steps = []
    for t in range(10):
        x = rng.normal(0.1 * w - 0.1 * a)
        a = _chance(rng, expit(-3.1 + 0.3 * w + 0.3 * x + 6.5 * a if t else -0.5 * w + x))
        y = _chance(rng, expit(0.2 * w + 0.2 * x + (-4 - 0.5 * a if t else -3 - 2 * a)))
        steps.append(pd.DataFrame({"w": w, "x": x, "a": a, "y": y})[at_risk])
        at_risk = at_risk & (y == 0)
    row = _fit(steps, outcome_kind="event").mean_effect.iloc[0]
    return [("the risk if always treated", 0.1028, row["plan_mean"], row["plan_low"], row["plan_high"])]


def sequential_trials(rng: Generator) -> list[Estimate]:
    """Scenario 1 of Keogh et al. The frailty `u` is not observed."""
    u = rng.normal(0, 0.1, PATIENTS)
    x = rng.normal(u)
    a = np.zeros(PATIENTS, dtype=int)
    at_risk = np.ones(PATIENTS, dtype=bool)
    steps = []
    for t in range(5):
        if t:
            x = rng.normal(0.8 * x - a + 0.1 * t + u)
        a = a | _chance(rng, expit(-1 + 0.5 * x))
        y = _chance(rng, 1 - np.exp(-(0.2 - 0.04 * a + 0.015 * x + 0.015 * u)))
        steps.append(pd.DataFrame({"x": x, "a": a, "y": y})[at_risk])
        at_risk = at_risk & (y == 0)
    row = _fit(steps, outcome_kind="event").mean_effect.iloc[0]
    return [("the change in risk", -0.137, row["effect"], row["low"], row["high"])]


def gesttools(rng: Generator) -> list[Estimate]:
    """The example of the R package `gesttools`."""
    u = rng.normal(size=PATIENTS)
    x = np.zeros(PATIENTS)
    a = np.zeros(PATIENTS)
    steps = []
    for _ in range(3):
        x = rng.normal(1 + a / 2 + x + u)
        a = _chance(rng, expit(1 + 0.1 * x + 0.1 * a))
        steps.append(pd.DataFrame({"u": u, "x": x, "a": a, "y": np.nan}))
    steps[2]["y"] = rng.normal(1 + steps[1]["a"] / 2 + a + sum(rows["x"] for rows in steps) + u)
    blips = _fit(steps, outcome_kind="final").mean_blips
    return [(f"blip {row.step}", 1.0, row.mean, row.low, row.high) for row in blips.itertuples()]


CASES: dict[str, Callable[[Generator], list[Estimate]]] = {
    case.__name__: case for case in (what_if, deep_ltmle, sequential_trials, gesttools)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--draws", type=int, default=100)
    arguments = parser.parse_args()
    found = []
    for seed in range(FIRST_SEED, FIRST_SEED + arguments.draws):
        found += CASES[arguments.case](np.random.default_rng(seed))
    rows = pd.DataFrame(found, columns=["what", "truth", "estimate", "low", "high"])
    rows["error"] = rows["estimate"] - rows["truth"]
    rows["covered"] = rows["truth"].between(rows["low"], rows["high"])
    summary = rows.groupby("what").agg(
        bias=("error", "mean"),
        deviation=("error", "std"),
        rmse=("error", lambda errors: np.sqrt(np.mean(errors**2))),
        coverage=("covered", "mean"),
    )
    print(summary.round(4).to_string())


if __name__ == "__main__":
    main()
