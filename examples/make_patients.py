"""Writes patients.csv: the linear simulator's data, dressed as a table from a clinic. No patient is real.

The true mean blips at horizon 2 are (-0.42, -0.6, 1) for the drug, and (-0.28, -0.4, -0.5) for the fluids.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from deepblip.benchmark.commands.export import simulated_tables
from deepblip.datasets import Linear

PATIENTS, SHORTEST, LONGEST, SEED = 300, 6, 14, 100


def main() -> None:
    rng = np.random.default_rng(SEED)
    data, _ = simulated_tables(Linear(patients=PATIENTS, steps=LONGEST), 1.0, SEED, 2)
    patient = data["id"].to_numpy() - 1
    days = rng.integers(0, 300, PATIENTS)[patient] + data["time"]
    table = pd.DataFrame(
        {
            "patient": data["id"].astype(str).str.zfill(4),
            "date": pd.Timestamp("2024-01-01") + pd.to_timedelta(days, unit="D"),
            "frailty": data["s"],
            "ward": rng.choice(["east", "north", "west"], PATIENTS)[patient],
            "marker_a": data["x0"],
            "marker_b": data["x1"],
            "lab": data["x2"].mask(rng.random(len(data)) < 0.4),
            "drug": data["a0"].map({0: "no", 1: "yes"}),
            "fluids": data["a1"],
            "score": data["y"].mask(rng.random(len(data)) < 0.02),
        }
    )
    kept = data["time"] < rng.integers(SHORTEST, LONGEST + 1, PATIENTS)[patient]
    table[kept].to_csv(Path(__file__).with_name("patients.csv"), index=False, float_format="%.2f")


if __name__ == "__main__":
    main()
