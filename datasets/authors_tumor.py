"""The tumour data of the DeepBlip authors' released code (`mHaoruikk/DeepBlip` at 8e87b0e)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import PositiveInt
from scipy.special import expit

from .core.panel import Array, Panel
from .core.settings import settings
from .core.simulation import Simulation, Simulator, Split
from .core.truth import Truth
from .shared.tumor_growth import FATAL_DIAMETER, FATAL_VOLUME, diameter
from .tumor import LAG, Draws, Tumor, headroom

STEPS = 30
ASSIGNMENT_WINDOW = 10


@dataclass(frozen=True, eq=False)
class ReleasedTruth(Truth):
    """The truth of the released code, which omits the effect of a window's first treatment."""

    def blips(self, horizon: int) -> Array:
        blips = super().blips(horizon)
        blips[:, :, 0] = 0.0
        return blips


@settings
class AuthorsTumor(Simulator):
    """Tumour growth as the DeepBlip authors' released code simulates it.

    It differs from `Tumor` in that methods do not see the five volumes before the first step, the first
    step's treatments have no effect, and the outcome is standardised over the cohort. Errors are in those
    standardised units.

    Settings:
        patients: the number of patients.
        as_released: score as that code does. Its truth omits the first treatment of each window, and counts
            origins after a trajectory's end. The default repairs both, and has the same observed data.

    Source: Ma, Frauen and Feuerriegel, `mHaoruikk/DeepBlip` at 8e87b0e.

    Each seed draws new patients and a new split, where the authors' five runs share both. Every method is
    scored on the same origins, where their code scores GT alone on complete windows.
    """

    dataset_name: ClassVar[str] = "authors_tumor"

    patients: PositiveInt = 2000
    as_released: bool = False

    def describe(self) -> str:
        form = "as released" if self.as_released else "repaired"
        return f"the DeepBlip authors' tumour simulation, {form}"

    def split(self, gamma: float, seed: int) -> Split:
        split = super().split(gamma, seed)
        if not self.as_released:
            return split
        data_rng, split_rng = np.random.default_rng(seed).spawn(2)
        extended = self.simulate(gamma, data_rng, past_the_end=True).split(split_rng)
        return Split(split.train, split.val, extended.test)

    def simulate(self, gamma: float, rng: np.random.Generator, *, past_the_end: bool = False) -> Simulation:
        """With `past_the_end`, a trajectory that has ended goes on with no volume and no treatment."""
        draws = Tumor(patients=self.patients, steps=STEPS).draw(rng)
        volumes, treatments, lengths = unroll(draws, gamma)
        if past_the_end:
            lengths = np.full_like(lengths, STEPS)
        outcomes = volumes[:, LAG:]
        panel = Panel(
            static=np.eye(3)[draws.types],
            covariates=np.zeros((self.patients, STEPS, 0)),
            treatments=treatments,
            outcomes=(outcomes - outcomes.mean()) / outcomes.std(),
            lengths=lengths,
            static_names=("type_1", "type_2", "type_3"),
            treatment_names=("chemotherapy", "radiotherapy"),
            outcome_name="volume",
            initial_outcomes=np.zeros(self.patients),
        )
        lagged = volumes[:, :STEPS].cumsum(axis=1) / np.arange(1, STEPS + 1)
        lagged[:, 0] = 0.0  # The first step's treatments have no effect.
        effects = -lagged[:, :, None, None] * draws.sensitivity[:, None, None, :] / outcomes.std()
        truth_class = ReleasedTruth if self.as_released else Truth
        truth = truth_class(effects.repeat(LAG, axis=2), lengths, max_horizon=LAG - 1, unit=1.0)
        return Simulation(panel, truth)


def unroll(draws: Draws, gamma: float) -> tuple[Array, Array, Array]:
    """The volumes (hidden ones first), the treatments and the lengths. All is zero after a patient's end."""
    volumes = np.zeros_like(draws.noise)
    treatments = np.zeros_like(draws.uniforms)
    lengths = np.full(len(volumes), STEPS - 1)
    running = np.ones(len(volumes), dtype=bool)
    volumes[:, 0] = draws.first_volume
    for i in range(1, LAG + STEPS):
        step = i - LAG
        if step >= 0:
            recent = diameter(volumes[:, max(0, i - ASSIGNMENT_WINDOW) : i]).mean(axis=1, keepdims=True)
            probability = expit(gamma * (recent - FATAL_DIAMETER / 2) / FATAL_DIAMETER)
            treatments[:, step] = (draws.uniforms[:, step] < probability) & running[:, None]
        if step > 0:
            size = volumes[:, : step + 1].mean(axis=1)
            killed = (draws.sensitivity * treatments[:, step]).sum(axis=1)
        else:
            size = volumes[:, i - 1]
            killed = np.zeros(len(volumes))
        grown = volumes[:, i - 1] + size * (draws.rho * headroom(size) + draws.noise[:, i] - killed)
        volumes[:, i] = running * grown.clip(0, FATAL_VOLUME)
        stops = running & ((grown <= 0) | (grown > FATAL_VOLUME))
        lengths[stops] = step
        running &= ~stops
    return volumes, treatments, lengths
