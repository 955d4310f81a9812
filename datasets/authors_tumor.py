"""The tumour data of the DeepBlip authors' released code (`mHaoruikk/DeepBlip` at 8e87b0e)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import PositiveInt
from scipy.special import expit

from . import tumor
from .core.panel import Array, Panel
from .core.settings import settings
from .core.simulation import Simulation, Simulator, Split
from .core.truth import Truth
from .tumor import FATAL_DIAMETER, LAG, diameter, volume

STEPS = 30
ASSIGNMENT_WINDOW = 10


@dataclass(frozen=True, eq=False)
class ReleasedTruth(Truth):
    """It omits the effect of a window's first treatment."""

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
        return f"the DeepBlip authors' tumour simulation, {'as released' if self.as_released else 'repaired'}"

    def split(self, gamma: float, seed: int) -> Split:
        split = super().split(gamma, seed)
        if not self.as_released:
            return split
        data_rng, split_rng = np.random.default_rng(seed).spawn(2)
        return split._replace(test=self.simulate(gamma, data_rng, past_the_end=True).split(split_rng).test)

    def simulate(self, gamma: float, rng: np.random.Generator, *, past_the_end: bool = False) -> Simulation:
        """With `past_the_end` every trajectory has all its steps, with no volume and no treatment at last."""
        draws = tumor.Tumor(patients=self.patients, steps=STEPS).draw(rng)
        volumes, treatments, lengths = unroll(draws, gamma)
        outcomes, lengths = volumes[:, LAG:], np.full_like(lengths, STEPS) if past_the_end else lengths
        panel = Panel(
            np.eye(3)[draws.types],
            np.zeros((self.patients, STEPS, 0)),
            treatments,
            (outcomes - outcomes.mean()) / outcomes.std(),
            lengths,
            static_names=("type_1", "type_2", "type_3"),
            treatment_names=("chemotherapy", "radiotherapy"),
            outcome_name="volume",
            initial_outcomes=np.zeros(self.patients),
        )
        lagged = volumes[:, :STEPS].cumsum(axis=1) / np.arange(1, STEPS + 1)
        lagged[:, 0] = 0.0
        effects = -lagged[:, :, None, None] * draws.sensitivity[:, None, None, :] / outcomes.std()
        kind = ReleasedTruth if self.as_released else Truth
        return Simulation(panel, kind(effects.repeat(LAG, axis=2), lengths, LAG - 1, unit=1.0))


def unroll(draws: tumor.Draws, gamma: float) -> tuple[Array, Array, Array]:
    """The volumes from the first hidden one, the treatments and the lengths. After its end, all is zero."""
    volumes, treatments = np.zeros_like(draws.noise), np.zeros_like(draws.uniforms)
    lengths, running = np.full(len(volumes), STEPS - 1), np.ones(len(volumes), dtype=bool)
    volumes[:, 0] = draws.first_volume
    for i in range(1, LAG + STEPS):
        step = i - LAG
        if step >= 0:
            recent = diameter(volumes[:, max(0, i - ASSIGNMENT_WINDOW) : i]).mean(axis=1, keepdims=True)
            probability = expit(gamma * (recent - FATAL_DIAMETER / 2) / FATAL_DIAMETER)
            treatments[:, step] = (draws.uniforms[:, step] < probability) & running[:, None]
        size, killed = volumes[:, i - 1], np.zeros(len(volumes))
        if step > 0:
            size = volumes[:, : step + 1].mean(axis=1)
            killed = (draws.sensitivity * treatments[:, step]).sum(axis=1)
        grown = volumes[:, i - 1] + size * (draws.rho * tumor._headroom(size) + draws.noise[:, i] - killed)
        volumes[:, i] = running * grown.clip(0, volume(FATAL_DIAMETER))
        stops = running & ((grown <= 0) | (grown > volume(FATAL_DIAMETER)))
        lengths[stops], running = step, running & ~stops
    return volumes, treatments, lengths
