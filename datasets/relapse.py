"""An event with a competing one and dropout, under curved confounding."""

from typing import ClassVar

import numpy as np
from pydantic import PositiveInt
from scipy.special import expit

from .core.endings import COMPETING, EVENT
from .core.panel import Array, OutcomeKind
from .core.settings import settings
from .core.steps import StepSimulator
from .core.world import State


@settings
class Relapse(StepSimulator):
    """A relapse that death competes with, in patients of whom some drop out.

    Both a high and a low potassium raise the hazard and the chance of treatment, so the confounding is
    curved. The drug lowers a marker and the hazard of relapse, most in sensitive patients, and raises that of
    death. A plan's outcome is the risk of relapse by its last step. `gamma` scales how much the state drives
    the drug.

    Settings: the numbers of `patients`, of `steps`, and of `replays` behind each true risk.

    Source: this project.

    With a static sensitivity S that is uniform from -1 to 1, potassium K, the marker M, the logistic function
    s and U = min(K^2, 4):

        P(A_t = 1)                = s(A_{t-1} - 0.5 + gamma (0.7 (U_t - 1) + 0.5 M_t))
        P(death)                  = s(-4 + 0.4 U_t + 0.5 A_t)
        P(relapse, if no death)   = s(-3 + 0.7 U_t + 0.6 M_t - (0.7 + S) A_t)
        P(lost, if neither)       = s(-3.4 + 0.8 M_t)
        K_{t+1} = 0.8 K_t + N(0, 0.6^2),    M_{t+1} = 0.8 M_t - 0.3 A_t + 0.15 + N(0, 0.6^2)
    """

    static_names: ClassVar[tuple[str, ...]] = ("sensitivity",)
    covariate_names: ClassVar[tuple[str, ...]] = ("potassium", "marker")
    treatment_names: ClassVar[tuple[str, ...]] = ("drug",)
    outcome_name: ClassVar[str] = "relapse"
    outcome_kind: ClassVar[OutcomeKind] = "event"
    gamma_range: ClassVar[tuple[float, float]] = (0, 10)

    patients: PositiveInt = 4000
    steps: PositiveInt = 8
    replays: PositiveInt = 1000

    def start(self, rng: np.random.Generator) -> State:
        return {
            "sensitivity": rng.uniform(-1, 1, self.patients),
            "potassium": rng.normal(size=self.patients),
            "marker": rng.normal(size=self.patients),
            "treated": np.zeros(self.patients),
        }

    def assign(self, state: State, gamma: float, rng: np.random.Generator) -> Array:
        need = 0.7 * (_imbalance(state) - 1) + 0.5 * state["marker"]
        return 1.0 * (rng.random(len(need)) < expit(state["treated"] - 0.5 + gamma * need))

    def step(self, state: State, treatments: Array, rng: np.random.Generator) -> tuple[State, Array]:
        drug = treatments[:, 0]
        imbalance = _imbalance(state)
        relapse_odds = -3 + 0.7 * imbalance + 0.6 * state["marker"] - (0.7 + state["sensitivity"]) * drug
        dies = rng.random(len(drug)) < expit(-4 + 0.4 * imbalance + 0.5 * drug)
        relapses = rng.random(len(drug)) < expit(relapse_odds)
        state["potassium"] = rng.normal(0.8 * state["potassium"], 0.6)
        state["marker"] = rng.normal(0.8 * state["marker"] - 0.3 * drug + 0.15, 0.6)
        state["treated"] = drug
        return state, np.select([dies, relapses], [COMPETING, EVENT], 0.0)

    def dropout_chance(self, state: State) -> Array:
        return np.asarray(expit(-3.4 + 0.8 * state["marker"]))


def _imbalance(state: State) -> Array:
    return np.minimum(state["potassium"] ** 2, 4)
