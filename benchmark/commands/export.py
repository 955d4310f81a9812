"""A simulated dataset and its truth as long tables, for other tools."""

import numpy as np
import pandas as pd

from ...datasets import Panel, Simulation, Simulator
from ...datasets.core.checks import check_effects
from ...datasets.core.endings import COMPETING
from ...datasets.core.panel import Array
from ..measures.plans import scored_plans


def simulated_tables(
    simulator: Simulator, gamma: float, seed: int, horizon: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The data and the truth of one benchmark seed, with the same rows in the same order."""
    split = simulator.split(gamma, seed)
    plans = scored_plans(split.train.panel, horizon)
    split.test.truth.check_horizon(horizon)
    if not split.test.truth.additive:
        check_effects(split.test, plans.values())
    data = []
    truth = []
    first_id = 1
    for name, simulation in split._asdict().items():
        patients, steps = np.nonzero(simulation.panel.observed)
        keys = pd.DataFrame({"id": patients + first_id, "time": steps})
        data.append(pd.concat([keys, _data_columns(simulation.panel)], axis=1))
        truth.append(pd.concat([keys.assign(split=name), _truth_columns(simulation, horizon, plans)], axis=1))
        first_id += len(simulation.panel)
    return pd.concat(data, ignore_index=True), pd.concat(truth, ignore_index=True)


def _data_columns(panel: Panel) -> pd.DataFrame:
    """A row for each observed step of each patient."""
    rows = np.nonzero(panel.observed)
    patients, _ = rows
    columns = [pd.DataFrame(panel.static[patients], columns=panel.static_names)]
    if panel.initial_outcomes is not None:
        columns.append(pd.DataFrame({"initial_outcome": panel.initial_outcomes[patients]}))
    columns.append(pd.DataFrame(panel.covariates[rows], columns=panel.covariate_names))
    treatments = pd.DataFrame(panel.treatments[rows], columns=panel.treatment_names)
    columns.append(treatments.astype(int) if panel.binary.all() else treatments)
    outcomes = np.where(panel.ended & (panel.outcomes == 0), COMPETING, panel.outcomes)
    if panel.unmeasured is not None:
        outcomes[panel.unmeasured] = np.nan
    columns.append(pd.DataFrame({panel.outcome_name: outcomes[rows]}))
    return pd.concat(columns, axis=1)


def _truth_columns(simulation: Simulation, horizon: int, plans: dict[str, Array]) -> pd.DataFrame:
    """For the same rows: the effect, with its blips if effects add up, and else with each plan's outcome."""
    panel = simulation.panel
    rows = np.nonzero(panel.observed)
    if simulation.truth.additive:
        names = [f"blip_{k}_{name}" for k in range(horizon + 1) for name in panel.treatment_names]
        blips = simulation.truth.blips(horizon)[rows].reshape(-1, len(names))
        truth = pd.DataFrame({"effect": blips.sum(axis=1), **dict(zip(names, blips.T, strict=True))})
    else:
        outcomes = {f"outcome_{name}": simulation.truth.outcome(plan)[rows] for name, plan in plans.items()}
        truth = pd.DataFrame({"effect": outcomes["outcome_all_on"] - outcomes["outcome_all_off"], **outcomes})
    truth[~simulation.origins(horizon)[rows]] = np.nan
    return truth
