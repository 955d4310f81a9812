"""Any dataset, with less of its patients shown to the methods."""

import math
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field, InstanceOf, NonNegativeFloat

from .panel import Array, Panel
from .replay import AnyTruth, ReplayedTruth
from .settings import settings
from .simulation import Simulation, Simulator, Split
from .truth import Truth

Share = Annotated[float, Field(ge=0, le=1)]
KEYS = ("hidden", "dropped", "noise")


@settings
class Harder(Simulator):
    """Another simulator's patients, whose static features and covariates are hidden, dropped or noisy.

    The treatments, the outcomes and the truth stay as they are, so the history no longer holds all that drove
    the treatments.

    Settings:
        simulator: the one whose patients these are.
        hidden: the share of the features to remove, those first that correlate most with a treatment.
        dropped: the chance that a measurement is lost. The patient's last one, or else the mean, stands in.
        noise: the standard deviation of the error in each measurement, as a multiple of the feature's own.
    """

    simulator: InstanceOf[Simulator]
    hidden: Share = 0.0
    dropped: Share = 0.0
    noise: NonNegativeFloat = 0.0

    def __post_init__(self) -> None:
        vars(self).update(dataset_name=self.simulator._name, revision=self.simulator.revision)
        vars(self).update(gamma_range=self.simulator.gamma_range)

    def check_gamma(self, gamma: float) -> None:
        self.simulator.check_gamma(gamma)

    def describe(self) -> str:
        return f"{self.simulator.describe()}, made harder"

    def identity(self) -> dict[str, Any]:
        return self.simulator.identity() | {
            f"harder.{key}": getattr(self, key) for key in KEYS if getattr(self, key)
        }

    def simulate(self, gamma: float, rng: np.random.Generator) -> Simulation:
        simulation = self.simulator.simulate(gamma, rng)
        return self._obscured(simulation, simulation.panel, rng)

    def split(self, gamma: float, seed: int) -> Split:
        split = self.simulator.split(gamma, seed)
        rngs = np.random.default_rng([seed, 1]).spawn(len(split))
        return Split(
            *(self._obscured(part, split.train.panel, rng) for part, rng in zip(split, rngs, strict=True))
        )

    def _obscured(self, simulation: Simulation, train: Panel, rng: np.random.Generator) -> Simulation:
        """The random numbers do not depend on the settings, so a higher level only adds to a lower one."""
        panel, known, count = simulation.panel, _features(train), len(train.static_names)
        means, deviations = known.mean(axis=0), known.std(axis=0)
        static = self._measured(panel.static[:, None], means[:count], deviations[:count], rng)[:, 0]
        covariates = self._measured(panel.covariates, means[count:], deviations[count:], rng)
        strongest = np.argsort(-_association(known, train.treatments[train.observed]), kind="stable")
        shown = ~np.isin(np.arange(len(means)), strongest[: math.ceil(round(self.hidden * len(means), 9))])
        names = np.array([*panel.static_names, *panel.covariate_names], dtype=object)
        panel = replace(
            panel,
            static=static[:, shown[:count]],
            covariates=covariates[..., shown[count:]],
            static_names=tuple(names[:count][shown[:count]]),
            covariate_names=tuple(names[count:][shown[count:]]),
        )
        return Simulation(panel, _without_rules(simulation.truth))

    def _measured(self, values: Array, means: Array, deviations: Array, rng: np.random.Generator) -> Array:
        """[patients, steps, features]."""
        values = values + self.noise * deviations * rng.normal(size=values.shape)
        steps = np.where(rng.random(values.shape) < self.dropped, -1, np.arange(values.shape[1])[:, None])
        latest = np.maximum.accumulate(steps, axis=1)
        return np.where(latest < 0, means, np.take_along_axis(values, latest, axis=1))


def _without_rules(truth: AnyTruth) -> AnyTruth:
    """In a replay, a rule would see more than the methods do."""
    if isinstance(truth, Truth) and truth.replayed and truth.replayed.world:
        return replace(truth, replayed=replace(truth.replayed, world=None))
    return replace(truth, world=None) if isinstance(truth, ReplayedTruth) and truth.world else truth


def _features(panel: Panel) -> Array:
    """[observed steps, static features and covariates]."""
    return np.hstack([panel.static[np.nonzero(panel.observed)[0]], panel.covariates[panel.observed]])


def _association(features: Array, treatments: Array) -> Array:
    """[features]: each one's largest absolute correlation with a treatment, rounded to keep ties."""
    first, second = ((x - x.mean(axis=0)) / np.maximum(x.std(axis=0), 1e-12) for x in (features, treatments))
    return np.abs(first.T @ second / len(first)).max(axis=1).round(9)
