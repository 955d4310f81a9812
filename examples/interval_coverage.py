"""How often the mean blips' 95% intervals hold the truth, on the linear simulator at gamma 1 and horizon 2.

python examples/interval_coverage.py --method deepblip --patients 1000 --repetitions 30
"""

import argparse

import numpy as np

from deepblip.benchmark.commands.export import simulated_tables
from deepblip.benchmark.own_data import fit
from deepblip.benchmark.own_data.defaults import DEFAULT_METHOD
from deepblip.datasets import Linear
from deepblip.datasets.linear import COVARIATE_SHIFTS, PERSISTENCE

FIRST_SEED = 100
# Over the population, in which S has mean 0.
TRUTH = np.concatenate([PERSISTENCE * COVARIATE_SHIFTS, COVARIATE_SHIFTS, [1.0, -0.5]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default=DEFAULT_METHOD)
    parser.add_argument("--patients", type=int, default=1000)
    parser.add_argument("--repetitions", type=int, default=30)
    arguments = parser.parse_args()
    errors, reaches = [], []
    for seed in range(FIRST_SEED, FIRST_SEED + arguments.repetitions):
        table, _ = simulated_tables(Linear(patients=arguments.patients), 1.0, seed, 2)
        blips = fit(
            table,
            id="id",
            time="time",
            outcome="y",
            treatments="a0,a1",
            horizon=2,
            method=arguments.method,
            seed=seed,
            say=lambda line: None,
        ).mean_blips
        errors.append(blips["mean"] - TRUTH)
        reaches.append(blips["high"] - blips["mean"])
        covered = np.abs(errors) <= reaches
        print(f"seed {seed}: {covered.sum()} of {covered.size} so far", flush=True)
    summary = blips[["step", "treatment"]].assign(
        coverage=covered.mean(axis=0),
        bias=np.mean(errors, axis=0),
        deviation=np.std(errors, axis=0),
        half_width=np.mean(reaches, axis=0),
    )
    print(f"{summary.round(4).to_string(index=False)}\nCoverage: {covered.mean():.1%}")


if __name__ == "__main__":
    main()
