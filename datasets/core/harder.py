"""Any dataset, with features that are hidden, lost or noisy, or with patients who drop out."""

import math
from dataclasses import replace
from itertools import compress
from typing import Annotated, Any

import numpy as np
from pydantic import Field, InstanceOf, NonNegativeFloat
from scipy.optimize import brentq
from scipy.special import expit

from .endings import after_dropout
from .errors import InputError
from .panel import Array, Panel
from .replay import AnyTruth, ReplayedTruth
from .settings import settings
from .simulation import Simulation, Simulator, Split
from .truth import Truth

Share = Annotated[float, Field(ge=0, le=1)]
HARDER_KEYS = ("hidden", "dropped", "noise", "dropout")
RISK_SLOPE = 1.5  # One standard deviation of a patient's risk raises the log odds of leaving by this much.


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
        dropout: the share of the training and validation patients who are lost. The chance to leave after a
            step rises with its outcome and with the covariate that correlates most with a treatment. No test
            patient is lost, so every level is scored on the same origins.
    """

    simulator: InstanceOf[Simulator]
    hidden: Share = 0.0
    dropped: Share = 0.0
    noise: NonNegativeFloat = 0.0
    dropout: Annotated[float, Field(ge=0, le=0.9)] = 0.0

    def __post_init__(self) -> None:
        # These are class variables elsewhere. The instance is frozen, so they are set in its dictionary.
        vars(self).update(
            dataset_name=self.simulator.name_in_results,
            revision=self.simulator.revision,
            gamma_range=self.simulator.gamma_range,
        )

    def check_gamma(self, gamma: float) -> None:
        self.simulator.check_gamma(gamma)

    def describe(self) -> str:
        return f"{self.simulator.describe()}, made harder"

    def identity(self) -> dict[str, Any]:
        used = {f"harder.{key}": getattr(self, key) for key in HARDER_KEYS if getattr(self, key)}
        return self.simulator.identity() | used

    def simulate(self, gamma: float, rng: np.random.Generator) -> Simulation:
        simulation = self.simulator.simulate(gamma, rng)
        obscured = self._obscured(simulation, simulation.panel, rng)
        return self._with_dropout(obscured, obscured.panel, rng)

    def split(self, gamma: float, seed: int) -> Split:
        split = self.simulator.split(gamma, seed)
        rngs = np.random.default_rng([seed, 1]).spawn(len(split))
        train, val, test = (
            self._obscured(part, split.train.panel, rng) for part, rng in zip(split, rngs, strict=True)
        )
        train_rng, val_rng, _ = rngs
        whole = train.panel
        return Split(
            self._with_dropout(train, whole, train_rng), self._with_dropout(val, whole, val_rng), test
        )

    def _with_dropout(self, simulation: Simulation, train: Panel, rng: np.random.Generator) -> Simulation:
        if not self.dropout:
            return simulation
        risks = _risks(train, train)
        can_leave = np.arange(train.steps) < train.lengths[:, None] - 1

        def excess_lost(level: float) -> float:
            stays = np.prod(1 - expit(level + RISK_SLOPE * risks) * can_leave, axis=1)
            return float(1 - stays.mean() - self.dropout)

        if excess_lost(50) <= 0:
            raise InputError(
                "Too few stays are long enough to lose so many patients. Lower dataset.harder.dropout."
            )
        chances = expit(brentq(excess_lost, -200, 50) + RISK_SLOPE * _risks(simulation.panel, train))
        panel = after_dropout(simulation.panel, rng.random(chances.shape) < chances)
        truth = simulation.truth
        assert isinstance(truth, Truth | ReplayedTruth)
        return Simulation(panel, replace(truth, lengths=panel.lengths))

    def _obscured(self, simulation: Simulation, train: Panel, rng: np.random.Generator) -> Simulation:
        """The random numbers do not depend on the settings, so a higher level only adds to a lower one."""
        panel = simulation.panel
        features = _features(train)
        means = features.mean(axis=0)
        deviations = features.std(axis=0)
        is_static = np.arange(len(means)) < len(train.static_names)
        static = self._measured(panel.static[:, None], means[is_static], deviations[is_static], rng)[:, 0]
        covariates = self._measured(panel.covariates, means[~is_static], deviations[~is_static], rng)
        shown = self._shown(features, train.treatments[train.observed])
        panel = replace(
            panel,
            static=static[:, shown[is_static]],
            covariates=covariates[..., shown[~is_static]],
            static_names=tuple(compress(panel.static_names, shown[is_static])),
            covariate_names=tuple(compress(panel.covariate_names, shown[~is_static])),
        )
        return Simulation(panel, _without_rules(simulation.truth))

    def _shown(self, features: Array, treatments: Array) -> Array:
        """[features]: false for the `hidden` share that correlates most with a treatment."""
        count = features.shape[1]
        strongest_first = np.argsort(-_association(features, treatments), kind="stable")
        hidden_count = math.ceil(round(self.hidden * count, 9))  # Rounding keeps 0.28 * 25 from becoming 8.
        return ~np.isin(np.arange(count), strongest_first[:hidden_count])

    def _measured(self, values: Array, means: Array, deviations: Array, rng: np.random.Generator) -> Array:
        """[patients, steps, features]: the values with noise, and with each lost one carried forward."""
        values = values + self.noise * deviations * rng.normal(size=values.shape)
        lost = rng.random(values.shape) < self.dropped
        steps = np.arange(values.shape[1])[:, None]
        last_measured = np.maximum.accumulate(np.where(lost, -1, steps), axis=1)
        return np.where(last_measured < 0, means, np.take_along_axis(values, last_measured, axis=1))


def _risks(panel: Panel, train: Panel) -> Array:
    """[patients, steps]: the sum of the standardised values that dropout depends on, itself standardised."""
    rows = train.observed
    strongest = np.argsort(-_association(train.covariates[rows], train.treatments[rows]), kind="stable")[:1]

    def signals(of: Panel) -> Array:
        outcomes = of.outcomes[..., None] * (of.outcome_kind == "each")
        return np.concatenate([outcomes, of.covariates[..., strongest]], axis=-1)

    own = signals(train)[rows]
    weights = 1 / np.maximum(own.std(axis=0), 1e-12)
    return np.asarray(
        (signals(panel) - own.mean(axis=0)) @ weights / max(float((own @ weights).std()), 1e-12)
    )


def _without_rules(truth: AnyTruth) -> AnyTruth:
    """The same truth, unable to follow a rule, which in a replay would see more than the methods do."""
    if isinstance(truth, Truth) and truth.replayed and truth.replayed.world:
        return replace(truth, replayed=replace(truth.replayed, world=None))
    if isinstance(truth, ReplayedTruth) and truth.world:
        return replace(truth, world=None)
    return truth


def _features(panel: Panel) -> Array:
    """[observed steps, static features and covariates]."""
    patients, _ = np.nonzero(panel.observed)
    return np.hstack([panel.static[patients], panel.covariates[panel.observed]])


def _association(features: Array, treatments: Array) -> Array:
    """[features]: each one's largest absolute correlation with a treatment, rounded to keep ties."""
    correlations = _standardised(features).T @ _standardised(treatments) / len(features)
    return np.abs(correlations).max(axis=1).round(9)


def _standardised(rows: Array) -> Array:
    return (rows - rows.mean(axis=0)) / np.maximum(rows.std(axis=0), 1e-12)
