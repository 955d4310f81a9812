"""One outcome at the end of a study, under curved confounding."""

from typing import ClassVar

import numpy as np
from pydantic import PositiveInt
from scipy.special import expit

from .core.panel import Array, OutcomeKind
from .core.settings import settings
from .core.steps import StepSimulator
from .core.world import State


@settings
class Recovery(StepSimulator):
    """A disability score that is measured once, after the last step.

    A therapy pulls blood pressure down and repairs damage, less so in the frail. Pressure that is too high or
    too low does damage, so the therapy helps some patients and harms others. Doctors give it when pressure is
    far from normal on either side, and `gamma` scales how much. Only windows that end at the last step are
    scored.

    Settings: the numbers of `patients`, of `steps`, and of `replays` behind each true mean.

    Source: this project.

    With a static frailty F that is uniform from -1 to 1, the pressure P, the damage D and the logistic
    function s:

        P(A_t = 1) = s(gamma (1.2 (|P_t| - 0.8) + 0.4 D_t))
        P_{t+1}    = 0.8 P_t - 0.4 A_t + 0.2 + N(0, 0.6^2)
        D_{t+1}    = 0.8 D_t + 0.5 (|P_{t+1}| - 0.8) - (0.2 - 0.3 F) A_t + N(0, 0.3^2)
        Y          = D_T + 0.5 F + N(0, 0.3^2), after the last step T - 1
    """

    static_names: ClassVar[tuple[str, ...]] = ("frailty",)
    covariate_names: ClassVar[tuple[str, ...]] = ("pressure", "damage")
    treatment_names: ClassVar[tuple[str, ...]] = ("therapy",)
    outcome_name: ClassVar[str] = "disability"
    outcome_kind: ClassVar[OutcomeKind] = "final"
    gamma_range: ClassVar[tuple[float, float]] = (0, 10)

    patients: PositiveInt = 4000
    steps: PositiveInt = 6
    replays: PositiveInt = 500

    def start(self, rng: np.random.Generator) -> State:
        return {
            "frailty": rng.uniform(-1, 1, self.patients),
            "pressure": rng.normal(size=self.patients),
            "damage": rng.normal(0, 0.7, self.patients),
        }

    def assign(self, state: State, gamma: float, rng: np.random.Generator) -> Array:
        need = 1.2 * (np.abs(state["pressure"]) - 0.8) + 0.4 * state["damage"]
        return 1.0 * (rng.random(len(need)) < expit(gamma * need))

    def step(self, state: State, treatments: Array, rng: np.random.Generator) -> tuple[State, Array]:
        therapy = treatments[:, 0]
        pressure = rng.normal(0.8 * state["pressure"] - 0.4 * therapy + 0.2, 0.6)
        repair = (0.2 - 0.3 * state["frailty"]) * therapy
        damage = rng.normal(0.8 * state["damage"] + 0.5 * (np.abs(pressure) - 0.8) - repair, 0.3)
        outcome = rng.normal(damage + 0.5 * state["frailty"], 0.3)
        return state | {"pressure": pressure, "damage": damage}, outcome
