"""A simulated dataset and its truth as long tables, for other tools."""

import numpy as np
import pandas as pd

from ...datasets import Simulation, Simulator
from ...datasets.core.checks import check_effects
from ...datasets.core.panel import Array
from ..measures.plans import scored_plans


def simulated_tables(
    simulator: Simulator, gamma: float, seed: int, horizon: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The data and the truth of one benchmark seed, with the same rows in the same order."""
    parts, first_id, split = [], 1, simulator.split(gamma, seed)
    plans = scored_plans(split.train.panel, horizon)
    split.test.truth.check_horizon(horizon)
    if not split.test.truth.additive:
        check_effects(split.test, plans.values())
    for name, simulation in split._asdict().items():
        parts.append(_tables(simulation, name, first_id, horizon, plans))
        first_id += len(simulation.panel)
    data, truth = (pd.concat(frames, ignore_index=True) for frames in zip(*parts, strict=True))
    return data, truth


def _tables(
    simulation: Simulation, split: str, first_id: int, horizon: int, plans: dict[str, Array]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    panel, initial = simulation.panel, simulation.panel.initial_outcomes
    patients, steps = rows = np.nonzero(panel.observed)
    keys = pd.DataFrame({"id": patients + first_id, "time": steps})
    treatments = pd.DataFrame(panel.treatments[rows], columns=panel.treatment_names)
    data = [
        keys,
        pd.DataFrame(panel.static[patients], columns=panel.static_names),
        pd.DataFrame({} if initial is None else {"initial_outcome": initial[patients]}),
        pd.DataFrame(panel.covariates[rows], columns=panel.covariate_names),
        treatments.astype(int) if panel.binary.all() else treatments,
        pd.DataFrame({panel.outcome_name: panel.outcomes[rows]}),
    ]
    if simulation.truth.additive:
        blips = simulation.truth.blips(horizon)[rows].reshape(len(keys), -1)
        names = [f"blip_{k}_{name}" for k in range(horizon + 1) for name in panel.treatment_names]
        truth = pd.DataFrame({"effect": blips.sum(axis=1), **dict(zip(names, blips.T, strict=True))})
    else:
        outcomes = {f"outcome_{name}": simulation.truth.outcome(plan)[rows] for name, plan in plans.items()}
        truth = pd.DataFrame({"effect": outcomes["outcome_all_on"] - outcomes["outcome_all_off"], **outcomes})
    truth[~simulation.origins(horizon)[rows]] = np.nan
    return pd.concat(data, axis=1), pd.concat([keys.assign(split=split), truth], axis=1)
