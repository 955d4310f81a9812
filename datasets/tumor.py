"""Tumour growth under chemotherapy and radiotherapy: the paper's lagged variant of the Geng et al. model."""

from dataclasses import dataclass

import numpy as np
from pydantic import PositiveInt
from scipy.special import expit

from .core.panel import Array, Panel
from .core.replay import ReplayedTruth
from .core.settings import settings
from .core.simulation import Simulation, Simulator, drawn_or_forced
from .core.truth import Truth
from .core.world import State
from .shared.tumor_growth import (
    ASSIGNMENT_WINDOW,
    BETA_C,
    CAPACITY,
    CHEMO_DOSE,
    FATAL_DIAMETER,
    FATAL_VOLUME,
    NOISE,
    TYPE_BONUS,
    Normal,
    diameter,
    draw_first_volumes,
    draw_rho_and_alpha,
    radio_kill,
)

LAG = 5  # also the number of burn-in volumes
RHO = Normal(7e-5, 7.23e-7)  # the growth rate
ALPHA = Normal(0.0398, 0.0068)  # the sensitivity to radiotherapy
# Stages I, II, IIIA, IIIB and IV: weight; mu and sigma of the log diameter; bounds in cm.
STAGES = np.array(
    [
        [1432, 1.72, 0.47, 1, 3],
        [128, 1.96, 0.163, 1, 3],
        [1306, 1.91, 0.94, 1, 4],
        [7248, 2.76, 0.687, 1, 4],
        [12840, 3.86, 0.882, 1, 5],
    ]
)


@dataclass(frozen=True)
class Draws:
    """All the randomness, so that a trajectory can be replayed under other treatments."""

    types: Array
    first_volume: Array
    rho: Array
    sensitivity: Array  # [patients, 2]: the share of the lagged mean volume that each treatment removes
    noise: Array  # [patients, LAG + steps]
    uniforms: Array


@settings
class Tumor(Simulator):
    """Tumour growth with lagged, additive effects.

    The outcome is the volume, and the two binary treatments are chemotherapy and radiotherapy. `gamma`
    scales how much a large tumour raises the chance of each. A treatment removes a share of the mean
    volume of five and more steps ago, so effects add up for horizons up to 4, and longer ones are refused.

    Settings: the number of `patients`, and the largest number of `steps`.

    Source: the DeepBlip paper's variant of the model of Geng et al.

    Let m_t be the mean of all volumes up to t - 5, and D_t the mean diameter of the last 15. With a carrying
    capacity K, noise eps, and the patient's growth rate rho and sensitivities beta_c, alpha and beta:

        V_t  = V_{t-1} + m_t (rho ln(K / m_t) + eps - 5 beta_c A_chemo - (2 alpha + 4 beta) A_radio)
        P(A) = sigmoid(gamma (D_t - 6.5) / 13), for each treatment

    The paper's first equation has a plus before radiotherapy. Its counterfactual equation and its code have
    the minus, as here. Five untreated volumes and the patient's type are static features. A trajectory ends
    when the volume is at most 0 or the diameter is at least 13 cm, and the true effect ignores that rule.
    """

    patients: PositiveInt = 1000
    steps: PositiveInt = 30

    def draw(self, rng: np.random.Generator) -> Draws:
        types = rng.integers(3, size=self.patients)
        rho, alpha = draw_rho_and_alpha(self.patients, rng, RHO, ALPHA)
        alpha = alpha + TYPE_BONUS * ALPHA.mean * (types == 0)
        beta_c = rng.normal(BETA_C.mean, BETA_C.deviation, self.patients)
        beta_c = beta_c + TYPE_BONUS * BETA_C.mean * (types == 2)
        return Draws(
            types=types,
            first_volume=draw_first_volumes(self.patients, rng, STAGES),
            rho=rho,
            sensitivity=np.stack([CHEMO_DOSE * beta_c, radio_kill(alpha)], axis=1),
            noise=rng.normal(0, NOISE, (self.patients, LAG + self.steps)),
            uniforms=rng.random((self.patients, self.steps, 2)),
        )

    def unroll(self, draws: Draws, gamma: float, forced: Array | None = None) -> tuple[Array, Array, Array]:
        """Volumes (burn-in first), treatments and lagged mean volumes, without the stopping rule."""

        def growth(size: Array, index: int) -> Array:
            return draws.rho * headroom(size) + draws.noise[:, index]

        volumes = np.zeros_like(draws.noise)
        treatments = np.zeros_like(draws.uniforms)
        lagged = np.zeros((self.patients, self.steps))
        volumes[:, 0] = draws.first_volume
        for i in range(1, LAG):
            volumes[:, i] = volumes[:, i - 1] * (1 + growth(volumes[:, i - 1], i))
        for t in range(self.steps):
            i = LAG + t  # the step's index among the volumes
            recent = diameter(volumes[:, max(0, i - ASSIGNMENT_WINDOW) : i]).mean(axis=1, keepdims=True)
            probability = expit(gamma / FATAL_DIAMETER * (recent - FATAL_DIAMETER / 2))
            treatments[:, t] = drawn_or_forced(probability, draws.uniforms, forced, t)
            lagged[:, t] = volumes[:, : t + 1].mean(axis=1)
            killed = (draws.sensitivity * treatments[:, t]).sum(axis=1)
            volumes[:, i] = volumes[:, i - 1] + lagged[:, t] * (growth(lagged[:, t], i) - killed)
        return volumes, treatments, lagged

    def simulate(self, gamma: float, rng: np.random.Generator) -> Simulation:
        draws = self.draw(rng)
        volumes, treatments, lagged = self.unroll(draws, gamma)
        outcomes = volumes[:, LAG:]
        ended = (outcomes <= 0) | (outcomes >= FATAL_VOLUME)
        lengths = np.where(ended.any(axis=1), ended.argmax(axis=1) + 1, self.steps)
        panel = Panel(
            static=np.hstack([volumes[:, :LAG], np.eye(3)[draws.types]]),
            covariates=np.zeros((self.patients, self.steps, 0)),
            treatments=treatments,
            outcomes=outcomes,
            lengths=lengths,
            static_names=(*(f"burn_in_{i}" for i in range(LAG)), "type_1", "type_2", "type_3"),
            treatment_names=("chemotherapy", "radiotherapy"),
            outcome_name="volume",
        )
        # Within LAG steps a treatment cannot reach the lagged mean, so its effect persists unchanged.
        effects = -lagged[:, :, None, None] * draws.sensitivity[:, None, None, :]
        states = {"volumes": volumes, "rho": draws.rho, "sensitivity": draws.sensitivity}
        replayed = ReplayedTruth(_replay, states, lengths, scored=panel.observed, max_horizon=LAG - 1)
        truth = Truth(effects.repeat(LAG, axis=2), lengths, max_horizon=LAG - 1, replayed=replayed)
        return Simulation(panel, truth)


def headroom(size: Array) -> Array:
    """ln(K / size), to which growth is proportional. A size is positive until its trajectory has ended."""
    return np.log(CAPACITY / np.maximum(size, 1e-12))


def _replay(states: State, plan: Array) -> Array:
    """Within LAG steps the lagged means are all in the past, so a replay without noise gives the mean."""
    volumes = states["volumes"]
    steps = volumes.shape[1] - LAG
    means = volumes.cumsum(axis=1) / np.arange(1, volumes.shape[1] + 1)
    size = volumes[:, LAG - 1 : -1]
    for k, treatments in enumerate(plan):
        lagged = means[:, k : k + steps]
        killed = (states["sensitivity"] * treatments).sum(axis=1)
        size = size + lagged * (states["rho"][:, None] * headroom(lagged) - killed[:, None])
    return size
