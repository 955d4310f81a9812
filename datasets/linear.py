"""A linear system with a known answer.

Noise feeds later treatments, so it tells estimators that adjust for time-varying confounding from those
that do not.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import ClassVar

import numpy as np
from pydantic import PositiveInt
from scipy.special import expit

from .core.panel import Array, Panel
from .core.replay import ReplayedTruth
from .core.settings import settings
from .core.simulation import Simulation, Simulator, drawn_or_forced
from .core.truth import Truth
from .core.world import State, World

PERSISTENCE = 0.7
COVARIATE_SHIFTS = np.array([-0.6, -0.4])
COVARIATE_NOISE = 0.7
OUTCOME_NOISE = 0.3


@dataclass(frozen=True)
class Draws:
    """All the randomness, so that a trajectory can be replayed under other treatments."""

    static: Array
    first_covariates: Array
    covariate_noise: Array
    outcome_noise: Array
    uniforms: Array


@settings
class Linear(Simulator):
    """A linear system with a known answer.

    Two covariates each drive one of two binary treatments, which lower them in turn. Effects add up over
    time, and one of them depends on a static feature. `gamma` scales how much the covariates drive the
    treatments.

    Settings: the numbers of `patients` and of `steps`.

    Source: this project.

    With a static S that is uniform from -1 to 1, and l = 0, 1:

        A_t[l]  ~ Bernoulli(sigmoid(gamma X_t[l]))
        Y_t     = X_t[0] + X_t[1] + (1 + 0.5 S) A_t[0] - 0.5 A_t[1] + N(0, 0.3^2)
        X_{t+1} = 0.7 X_t + (-0.6 A_t[0], -0.4 A_t[1], 0) + N(0, 0.7^2 I)

    The last blip is (1 + 0.5 S, -0.5), and blip k before it is 0.7^(tau - k - 1) (-0.6, -0.4).
    """

    rules: ClassVar[Mapping[str, str]] = {
        "threshold": "a0 = x0 > 0; a1 = x1 > 0.5",
        "sustained": "a0 = previous(a0) or x0 > 0.5",
        "delayed": "a0 = step >= 1 and x0 > previous(x0); a1 = step >= 2",
        "modified": "a0 = observed or step >= 2; a1 = observed",
    }

    patients: PositiveInt = 2000
    steps: PositiveInt = 20

    def draw(self, rng: np.random.Generator) -> Draws:
        shape = (self.patients, self.steps)
        return Draws(
            static=rng.uniform(-1, 1, self.patients),
            first_covariates=rng.normal(size=(self.patients, 3)),
            covariate_noise=rng.normal(0, COVARIATE_NOISE, (*shape, 3)),
            outcome_noise=rng.normal(0, OUTCOME_NOISE, shape),
            uniforms=rng.random((*shape, 2)),
        )

    def unroll(self, draws: Draws, gamma: float, forced: Array | None = None) -> tuple[Array, Array, Array]:
        """Covariates, treatments and outcomes; with `forced`, under exactly those treatments."""
        covariates = np.zeros_like(draws.covariate_noise)
        treatments = np.zeros_like(draws.uniforms)
        state = draws.first_covariates
        for t in range(self.steps):
            covariates[:, t] = state
            treatments[:, t] = drawn_or_forced(expit(gamma * state[:, :2]), draws.uniforms, forced, t)
            state = PERSISTENCE * state + draws.covariate_noise[:, t]
            state[:, :2] += COVARIATE_SHIFTS * treatments[:, t]
        direct = _direct_effect(draws.static[:, None], treatments)
        outcomes = covariates[..., :2].sum(axis=-1) + direct + draws.outcome_noise
        return covariates, treatments, outcomes

    def simulate(self, gamma: float, rng: np.random.Generator) -> Simulation:
        draws = self.draw(rng)
        lengths = np.full(self.patients, self.steps)
        covariates, treatments, outcomes = self.unroll(draws, gamma)
        panel = Panel(
            static=draws.static[:, None],
            covariates=covariates,
            treatments=treatments,
            outcomes=outcomes,
            lengths=lengths,
            static_names=("s",),
            covariate_names=("x0", "x1", "x2"),
            treatment_names=("a0", "a1"),
            outcome_name="y",
        )
        by_lag = np.empty((self.patients, self.steps, 2))
        by_lag[:, 0, 0] = 1 + 0.5 * draws.static
        by_lag[:, 0, 1] = -0.5
        by_lag[:, 1:] = PERSISTENCE ** np.arange(self.steps - 1)[:, None] * COVARIATE_SHIFTS
        effects = by_lag[:, None].repeat(self.steps, axis=1)  # They are the same at every step.
        states = {"static": panel.static.repeat(self.steps, axis=1), "covariates": panel.covariates}
        world = World(
            covariates=itemgetter("covariates"), assign=partial(_assigned, gamma), step=_step, seed=0
        )
        replayed = ReplayedTruth(_replay, states, lengths, scored=panel.observed, world=world, panel=panel)
        return Simulation(panel, Truth(effects, lengths, replayed=replayed))


def _direct_effect(static: Array, treatments: Array) -> Array:
    return (1 + 0.5 * static) * treatments[..., 0] - 0.5 * treatments[..., 1]


def _assigned(gamma: float, state: State, rng: np.random.Generator) -> Array:
    chances = expit(gamma * state["covariates"][:, :2])
    return (rng.random(chances.shape) < chances).astype(float)


def _step(state: State, treatments: Array, rng: np.random.Generator) -> tuple[State, Array]:
    outcomes = state["covariates"][:, :2].sum(axis=1) + _direct_effect(state["static"], treatments)
    covariates = rng.normal(PERSISTENCE * state["covariates"], COVARIATE_NOISE)
    covariates[:, :2] += COVARIATE_SHIFTS * treatments
    return state | {"covariates": covariates}, rng.normal(outcomes, OUTCOME_NOISE)


def _replay(states: State, plan: Array) -> Array:
    """The system is linear, so a replay without noise gives the mean."""
    covariates = states["covariates"][..., :2]
    for treatments in plan[:-1]:
        covariates = PERSISTENCE * covariates + COVARIATE_SHIFTS * treatments
    return covariates.sum(axis=-1) + _direct_effect(states["static"], plan[-1])
