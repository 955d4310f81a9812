"""How often the checks of `fit` are right: the subgroups' intervals, and the verdict on single patients.

python examples/check_quality.py strong --cohorts 100
"""

import argparse
from collections import Counter

import numpy as np
import pandas as pd
from scipy.special import expit

from deepblip import ICE, Panel, fit

FIRST_SEED = 100
PATIENTS = 600
STEPS = 4
# The effect of a step's treatment on that step's outcome, without and with the marker.
EFFECTS = {"none": (0.0, 0.0), "strong": (0.0, -2.0), "shuffled": (0.0, -2.0)}
CARRIED = 0.4  # This share of the effect remains one step later.


class Shuffled(ICE):
    """Each patient gets another's predictions."""

    def _predict(self, panel: Panel, plans: np.ndarray) -> np.ndarray:
        return super()._predict(panel, plans)[:, np.random.default_rng(self.seed).permutation(len(panel))]


def cohort(effects: tuple[float, float], rng: np.random.Generator) -> pd.DataFrame:
    """Severity drives the treatment and the outcome, and the last treatment's effect lingers in it."""
    marker, sex = rng.integers(2, size=(2, PATIENTS))
    severity = rng.normal(size=PATIENTS)
    steps = []
    for t in range(STEPS):
        a = 1 * (rng.random(PATIENTS) < expit(0.6 * severity + 0.4 * marker))
        effect = a * np.take(effects, marker)
        y = rng.normal(severity + 0.5 * sex + effect)
        columns = {"marker": marker, "sex": sex, "severity": severity, "a": a, "y": y}
        steps.append(pd.DataFrame({"id": np.arange(PATIENTS), "t": t, **columns}))
        severity = rng.normal(0.7 * severity + CARRIED * effect, 0.7)
    return pd.concat(steps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=EFFECTS)
    parser.add_argument("--cohorts", type=int, default=100)
    arguments = parser.parse_args()
    effects = (1 + CARRIED) * np.array(EFFECTS[arguments.case])
    truths = {"marker": effects, "sex": np.full(2, effects.mean())}
    verdicts: Counter[str] = Counter()
    covered = []
    for seed in range(FIRST_SEED, FIRST_SEED + arguments.cohorts):
        model = fit(
            cohort(EFFECTS[arguments.case], np.random.default_rng(seed)),
            id="id",
            time="t",
            outcome="y",
            treatments="a",
            horizon=1,
            method=Shuffled(seed=seed) if arguments.case == "shuffled" else None,
            by=list(truths),
            seed=seed,
            say=lambda line: None,
        )
        verdicts.update(model.calibration["verdict"])
        for row in model.subgroups.itertuples():
            covered.append(row.low <= truths[row.column][int(row.group)] <= row.high)
    print(f"Verdicts: {dict(verdicts)}")
    print(f"{np.mean(covered):.1%} of the {len(covered)} subgroups' intervals hold the truth.")


if __name__ == "__main__":
    main()
