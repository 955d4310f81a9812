"""A simulated dataset and its truth as long tables, for other tools."""

import numpy as np
import pandas as pd

from ...datasets import Simulation, Simulator


def simulated_tables(
    simulator: Simulator, gamma: float, seed: int, horizon: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The data and the truth of one benchmark seed, with the same rows in the same order."""
    parts, first_id = [], 1
    for name, simulation in simulator.split(gamma, seed)._asdict().items():
        parts.append(_tables(simulation, name, first_id, horizon))
        first_id += len(simulation.panel)
    data, truth = (pd.concat(frames, ignore_index=True) for frames in zip(*parts, strict=True))
    return data, truth


def _tables(
    simulation: Simulation, split: str, first_id: int, horizon: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    panel = simulation.panel
    patients, steps = rows = np.nonzero(panel.observed)
    keys = pd.DataFrame({"id": patients + first_id, "time": steps})
    treatments = pd.DataFrame(panel.treatments[rows], columns=panel.treatment_names)
    data = [
        keys,
        pd.DataFrame(panel.static[patients], columns=panel.static_names),
        pd.DataFrame(panel.covariates[rows], columns=panel.covariate_names),
        treatments.astype(int) if panel.binary.all() else treatments,
        pd.DataFrame({panel.outcome_name: panel.outcomes[rows]}),
    ]
    blips = simulation.truth.blips(horizon)[rows].reshape(len(keys), -1)
    blips[~panel.windows(horizon)[rows]] = np.nan
    names = [f"blip_{k}_{name}" for k in range(horizon + 1) for name in panel.treatment_names]
    truth = keys.assign(split=split, effect=blips.sum(axis=1)), pd.DataFrame(blips, columns=names)
    return pd.concat(data, axis=1), pd.concat(truth, axis=1)
