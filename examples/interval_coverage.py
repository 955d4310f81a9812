"""How often the 95% intervals of `fit` hold the truth: the mean effect's, and on `linear` the mean blips'.

python examples/interval_coverage.py --dataset linear --patients 300 --repetitions 100
"""

import argparse

import numpy as np
import pandas as pd

from deepblip import Rule, fit
from deepblip.benchmark.commands.export import simulated_tables
from deepblip.datasets import Dosing, Linear, Sepsis
from deepblip.datasets.linear import COVARIATE_SHIFTS, PERSISTENCE

FIRST_SEED, HORIZON, GAMMA = 100, 2, 1.0
SIMULATORS = {"linear": Linear, "dosing": Dosing, "sepsis": Sepsis}
POPULATION = 20_000  # patients, from whom the true mean effect is taken
# Over the population of `linear`, in which S has mean 0.
TRUTH = np.concatenate([PERSISTENCE * COVARIATE_SHIFTS, COVARIATE_SHIFTS, [1.0, -0.5]])


def true_mean_effect(dataset: str, rule: str | None) -> float:
    if rule:
        population = SIMULATORS[dataset](patients=POPULATION // 10).simulate(
            GAMMA, np.random.default_rng(FIRST_SEED - 1)
        )
        off = np.zeros((HORIZON + 1, len(population.panel.treatment_names)))
        return float(population.truth.effect(Rule(rule), off)[:, :-HORIZON].mean())
    if dataset == "linear":
        return float(TRUTH.sum())
    table, truth = simulated_tables(SIMULATORS[dataset](patients=POPULATION), GAMMA, FIRST_SEED - 1, HORIZON)
    # No treatment acts after a sepsis patient's death or discharge, and the truth leaves those rows empty.
    return float(truth["effect"][table["time"] + HORIZON <= table["time"].max()].fillna(0).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dataset", choices=SIMULATORS, default="linear")
    parser.add_argument("--method", default="ice", help="the intervals do not depend on it")
    parser.add_argument("--rule", help="in place of every treatment on")
    parser.add_argument("--patients", type=int, default=300)
    parser.add_argument("--repetitions", type=int, default=100)
    arguments = parser.parse_args()
    simulator, effect = (
        SIMULATORS[arguments.dataset](patients=arguments.patients),
        true_mean_effect(arguments.dataset, arguments.rule),
    )
    treatments, found = simulator.split(GAMMA, FIRST_SEED).train.panel.treatment_names, []
    for seed in range(FIRST_SEED, FIRST_SEED + arguments.repetitions):
        table, _ = simulated_tables(simulator, GAMMA, seed, HORIZON)
        model = fit(
            table,
            id="id",
            time="time",
            outcome=table.columns[-1],
            treatments=treatments,
            horizon=HORIZON,
            method=arguments.method,
            plans=[arguments.rule or "on"],
            seed=seed,
            say=lambda line: None,
        )
        found.append(
            model.mean_effect.assign(what="mean effect", mean=model.mean_effect["effect"], truth=effect)
        )
        if arguments.dataset == "linear":
            blips = model.mean_blips
            found.append(
                blips.assign(what="blip " + blips["step"].astype(str) + " " + blips["treatment"], truth=TRUTH)
            )
    rows = pd.concat(found).eval("error = mean - truth").eval("half_width = (high - low) / 2")
    summary = (
        rows.assign(covered=rows["truth"].between(rows["low"], rows["high"]))
        .groupby("what")
        .agg(
            truth=("truth", "first"),
            coverage=("covered", "mean"),
            bias=("error", "mean"),
            deviation=("error", "std"),
            half_width=("half_width", "mean"),
        )
    )
    print(summary.round(3).to_string())


if __name__ == "__main__":
    main()
