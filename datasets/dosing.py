"""A continuous dose that accumulates, saturates and turns toxic."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from pydantic import PositiveInt

from .core.panel import Array
from .core.settings import settings
from .core.steps import StepSimulator
from .core.world import State

_DOSE_NOISE = 0.3
_OUTCOME_NOISE = 0.3
_SEVERITY_NOISE = 0.6


@settings
class Dosing(StepSimulator):
    """A continuous dose that accumulates, saturates and turns toxic.

    A dose from 0 to 1 adds to a hidden concentration, half of which is left a step later. Its benefit
    saturates and its toxicity grows with the square, so a moderate dose helps and a full one harms. `gamma`
    scales how much the severity of the illness raises the dose.

    Settings: the numbers of `patients` and of `steps`. The truth is exact, so `replays` is not used.

    Source: this project.

    With a static sensitivity S that is uniform from -1 to 1, the severity X and the concentration C:

        A_t     = clip(0.45 + 0.2 gamma X_t + N(0, 0.3^2), 0, 1)
        C_t     = C_{t-1} / 2 + A_t,    B_t = (2 + S) C_t / (0.5 + C_t)
        Y_t     = X_t - B_t + 0.6 C_t^2 + N(0, 0.3^2)
        X_{t+1} = 0.7 X_t - 0.2 B_t + 0.25 + N(0, 0.6^2)
    """

    static_names: ClassVar[tuple[str, ...]] = ("sensitivity",)
    covariate_names: ClassVar[tuple[str, ...]] = ("severity",)
    treatment_names: ClassVar[tuple[str, ...]] = ("dose",)
    gamma_range: ClassVar[tuple[float, float]] = (0, 10)  # beyond it, nearly every dose is 0 or 1
    rules: ClassVar[Mapping[str, str]] = {
        "threshold": "dose = 0.6 if severity > 0 else 0.2",
        "sustained": "dose = min(0.8, previous(dose) + 0.2) if severity > -0.5 else previous(dose) / 2",
        "delayed": "dose = 0.5 if step >= 1 and severity > previous(severity) else 0.2",
        "modified": "dose = 1.1 * observed if observed <= 0.9 else observed",
    }

    steps: PositiveInt = 24

    def start(self, rng: np.random.Generator) -> State:
        return {
            "sensitivity": rng.uniform(-1, 1, self.patients),
            "severity": rng.normal(size=self.patients),
            "concentration": np.zeros(self.patients),
        }

    def assign(self, state: State, gamma: float, rng: np.random.Generator) -> Array:
        return rng.normal(0.45 + 0.2 * gamma * state["severity"], _DOSE_NOISE).clip(0, 1)

    def step(self, state: State, treatments: Array, rng: np.random.Generator) -> tuple[State, Array]:
        state, outcome = _mean_step(state, treatments[:, 0])
        state["severity"] = rng.normal(state["severity"], _SEVERITY_NOISE)
        return state, rng.normal(outcome, _OUTCOME_NOISE)

    def expected_outcome(self, state: State, plan: Array, rng: np.random.Generator) -> Array:
        """Noise enters linearly, so a replay without it gives the mean."""
        for dose in plan[:, 0]:
            state, outcome = _mean_step(state, dose)
        return outcome


def _mean_step(state: State, dose: Array) -> tuple[State, Array]:
    concentration = state["concentration"] / 2 + dose
    benefit = (2 + state["sensitivity"]) * concentration / (0.5 + concentration)
    outcome = state["severity"] - benefit + 0.6 * concentration**2
    severity = 0.7 * state["severity"] - 0.2 * benefit + 0.25
    return state | {"severity": severity, "concentration": concentration}, outcome
