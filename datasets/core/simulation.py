"""What every simulator offers, and the split by patient."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .errors import InputError
from .panel import Array, Panel
from .replay import AnyTruth
from .settings import settings

HELD_OUT_SHARE = 0.15
MIN_PATIENTS = 7


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated patients: the `panel` that methods see, and the `truth` that only scoring may."""

    panel: Panel
    truth: AnyTruth

    def origins(self, horizon: int) -> Array:
        """[patients, steps]: true at the origins that are scored."""
        scored = self.truth.origins(horizon)
        if self.panel.recorded is None:
            return scored
        return scored & self.panel.windows(horizon)

    def select(self, patients: Array | slice) -> "Simulation":
        return Simulation(self.panel.select(patients), self.truth.select(patients))

    def split(self, rng: np.random.Generator) -> "Split":
        """70% of the patients for training, 15% for validation and 15% for testing."""
        if len(self.panel) < MIN_PATIENTS:
            raise InputError(
                f"{len(self.panel)} patients are too few to split 70/15/15. "
                f"Set dataset.patients to at least {MIN_PATIENTS}."
            )
        held_out = round(HELD_OUT_SHARE * len(self.panel))
        parts = np.split(rng.permutation(len(self.panel)), [-2 * held_out, -held_out])
        return Split(*(self.select(np.sort(part)) for part in parts))


class Split(NamedTuple):
    """The training, validation and test patients of one seed."""

    train: Simulation
    val: Simulation
    test: Simulation


@settings
class Simulator(ABC):
    """A source of simulated trajectories and of their true effects.

    `split(gamma, seed)` gives the training, validation and test patients of one benchmark seed. `gamma` is
    the strength of confounding, and at 0 treatments are random. The fields are the `dataset.*` keys.
    """

    dataset_name: ClassVar[str] = ""  # in results; by default the class's name in lower case
    gamma_range: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    revision: ClassVar[int] = 1  # raised whenever the same settings start to give other data
    # The texts of the rules that `measure=rules` scores: threshold, sustained, delayed and modified.
    rules: ClassVar[Mapping[str, str]] = {}

    @abstractmethod
    def simulate(self, gamma: float, rng: np.random.Generator) -> Simulation:
        """Trajectories under confounding of strength `gamma`."""

    def split(self, gamma: float, seed: int) -> Split:
        """The data of one benchmark seed. Patients, noise and split are the same for every gamma."""
        self.check_gamma(gamma)
        data_rng, split_rng = np.random.default_rng(seed).spawn(2)
        return self.simulate(gamma, data_rng).split(split_rng)

    def check_gamma(self, gamma: float) -> None:
        """Refuse a strength of confounding that this dataset cannot have."""
        low, high = self.gamma_range
        if not math.isfinite(gamma):
            raise InputError(f"Gamma cannot be {gamma}. Give a number, 0 or more.")
        if not low <= gamma <= high:
            raise InputError(
                f"The dataset {self.name_in_results} cannot have gamma {gamma:g}. "
                f"Choose one from {low:g} to {high:g}."
            )

    @property
    def name_in_results(self) -> str:
        return self.dataset_name or type(self).__name__.lower()

    def describe(self) -> str:
        """What the data is, for captions."""
        return f"simulated {self.name_in_results} data"

    def identity(self) -> dict[str, Any]:
        """Everything but gamma and the seed that decides the data. Results that differ here never pool."""
        return {"source": "simulated", **asdict(self)}


def drawn_or_forced(probability: Array, uniforms: Array, forced: Array | None, step: int) -> Array:
    """The treatments at one step: drawn with `uniforms`, or read from `forced` in a replay."""
    if forced is not None:
        return forced[:, step]
    return (uniforms[:, step] < probability).astype(float)
