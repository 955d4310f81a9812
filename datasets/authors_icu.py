"""The ICU data of the DeepBlip authors' released code (`mHaoruikk/DeepBlip` at 8e87b0e)."""

from dataclasses import replace
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline
from scipy.special import expit
from sklearn.gaussian_process.kernels import Matern
from threadpoolctl import threadpool_limits

from . import mimic
from .core.cohort import Cohort
from .core.errors import InputError
from .core.panel import Array, Panel
from .core.replay import later
from .core.settings import settings
from .core.simulation import Simulation
from .core.truth import Truth
from .shared.vitals import OnVitals

HOURS = 31
LOOK_BACK = 3  # The outcomes of this many earlier hours drive a treatment.
EFFECT_HOURS = (5, 4)  # how long each treatment's effect lasts
_LAGS = np.arange(max(EFFECT_HOURS))[:, None]
# [lags, 2]: the share of its effect that each treatment has after so many hours.
DECAY = np.less(_LAGS, EFFECT_HOURS) / np.sqrt(_LAGS + 1)
# The scales of the random functions of the vitals.
OUTCOME_SCALE = 4.0
TREATMENT_SCALE = 3.0
PROCESS_LENGTH = 25.0
PROCESS_NOISE = 0.005
TRENDS = BSpline(HOURS * np.arange(-4.0, 6), mimic.SPLINE_COEFFICIENTS.T, k=4)(np.arange(HOURS)).T


class Preset(NamedTuple):
    """The coefficients of the treatments' logits, and the sizes of their effects. Each array is [2]."""

    outcome_weights: Array
    vitals_weights: Array
    offsets: Array
    effects: Array


class RawStays(NamedTuple):
    """A cohort by the hour, before the outcome is standardised."""

    cohort: Cohort
    treatments: Array  # [patients, hours, 2]
    outcomes: Array  # [patients, hours]
    potency: Array  # [patients, hours, 2]: beta * kappa, at the hour of the outcome


@settings
class AuthorsICU(OnVitals):
    """Intensive-care vitals with treatments and an outcome as the DeepBlip authors' released code has them.

    It differs from `Mimic` in that a stay has 31 hours, effects depend on the vitals at the hour of the
    outcome, each seed draws new functions of the vitals, and the outcome is standardised at each hour.
    Errors are in those standardised units.

    Settings:
        preset: "weak" effects, with confounding of strength `gamma`, or "strong" ones, which need gamma 1.
        as_released: record each treatment an hour late, as that code does. The history then holds a
            consequence of the current treatment, so every method's assumptions fail. The default repairs it.
        The rest say where the vitals come from, as for `Mimic`.

    Source: Ma, Frauen and Feuerriegel, `mHaoruikk/DeepBlip` at 8e87b0e.

    With the strong preset, a treatment is given at under 1% of the steps in about two seeds of five. The
    cohort is that of `Mimic`, where the authors' has stays of at least 10 hours and 23 vitals. Each seed
    draws a new split, where their five runs share one.
    """

    dataset_name: ClassVar[str] = "authors_icu"

    preset: Literal["weak", "strong"] = "weak"
    as_released: bool = False

    def describe(self) -> str:
        form = "as released" if self.as_released else "repaired"
        return f"{super().describe()} by the DeepBlip authors' process, {form}"

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"preset": self.preset, "as_released": self.as_released}

    def check_gamma(self, gamma: float) -> None:
        super().check_gamma(gamma)
        if self.preset == "strong" and gamma != 1:
            raise InputError(
                f"The strong preset has one strength of confounding, so gamma cannot be {gamma:g}. "
                "Use gamma 1, or dataset.preset=weak."
            )

    def _preset(self, gamma: float) -> Preset:
        if self.preset == "strong":
            return Preset(
                outcome_weights=mimic.OUTCOME_CONFOUNDING,
                vitals_weights=mimic.VITALS_CONFOUNDING,
                offsets=mimic.ASSIGNMENT_OFFSETS,
                effects=mimic.EFFECT_SIZES,
            )
        return Preset(
            outcome_weights=gamma * np.array([0.2, 0.2]),
            vitals_weights=gamma * np.array([0.1, 0.2]),
            offsets=np.array([-0.1, -0.5]) - 0.2 * gamma,
            effects=np.array([-0.2, -0.4]),
        )

    # Matrix products round differently on several threads, and the data must not depend on --jobs.
    @threadpool_limits.wrap(limits=1, user_api="blas")
    def raw_stays(self, gamma: float, rng: np.random.Generator) -> RawStays:
        cohort = first_hours(self._cohort(rng))
        preset = self._preset(gamma)
        outcomes = untreated_outcomes(cohort.columns(cohort.roles.outcome), rng)
        treatment_vitals = [cohort.columns(names) for names in cohort.roles.treatments]
        confounders = [
            uncentred_function(vitals, mimic.TREATMENT_BANDWIDTH, TREATMENT_SCALE, rng)
            for vitals in treatment_vitals
        ]
        logits = preset.offsets + preset.vitals_weights * np.stack(confounders, axis=-1)
        potency = preset.effects * mimic.kappa(treatment_vitals)
        uniforms = rng.random(potency.shape)
        treatments = np.zeros_like(potency)
        for hour in range(HOURS - 1):
            recent = outcomes[:, max(0, hour - LOOK_BACK) : hour + 1].mean(axis=1, keepdims=True)
            treatments[:, hour] = uniforms[:, hour] < expit(logits[:, hour] + preset.outcome_weights * recent)
            reached = slice(hour, hour + len(DECAY))
            effects = treatments[:, hour, None] * potency[:, reached] * DECAY[: HOURS - hour]
            outcomes[:, reached] += effects.sum(axis=-1)
        return RawStays(cohort, treatments, outcomes, potency)

    def simulate(self, gamma: float, rng: np.random.Generator) -> Simulation:
        cohort, treatments, outcomes, potency = self.raw_stays(gamma, rng)
        deviations = outcomes.std(axis=0)
        outcomes = (outcomes - outcomes.mean(axis=0)) / deviations
        potency = potency / deviations[:, None]
        if self.as_released:
            hours = np.arange(1, HOURS)
            treatment_hours = hours - 1
        else:  # Nobody is treated in the last hour, so the repaired form has no step for it.
            hours = np.arange(1, HOURS - 1)
            treatment_hours = hours
        panel = Panel(
            static=cohort.static,
            covariates=cohort.vitals[:, hours],
            treatments=treatments[:, treatment_hours],
            outcomes=outcomes[:, hours],
            lengths=np.full(self.patients, len(hours)),
            static_names=cohort.static_names,
            covariate_names=cohort.vital_names,
            treatment_names=("treatment_1", "treatment_2"),
            initial_outcomes=outcomes[:, 0],
        )
        effects = np.stack([later(potency, lag)[:, hours] * decay for lag, decay in enumerate(DECAY)], axis=2)
        return Simulation(panel, Truth(effects, panel.lengths, unit=1.0))


def first_hours(cohort: Cohort) -> Cohort:
    """Each stay's first hours, prepared as the released code does.

    Gaps are filled down the whole table, so values cross between stays, and nothing is clipped.
    """
    rows = pd.DataFrame(np.concatenate([stay[:HOURS] for stay in cohort.stays])).ffill().bfill()
    deviation = rows.std(ddof=0).where(rows.nunique() > 1, np.inf)
    vitals = ((rows - rows.mean()) / deviation).fillna(0.0).to_numpy()
    return replace(cohort, vitals=vitals.reshape(len(cohort.stays), HOURS, -1))


def uncentred_function(inputs: Array, bandwidth: float, scale: float, rng: np.random.Generator) -> Array:
    """A random function of the vitals. Its random offset decides how often a treatment is given."""
    return scale * np.sqrt(2 / mimic.FOURIER_FEATURES) * mimic.fourier_sum(inputs, bandwidth, rng)


def untreated_outcomes(vitals: Array, rng: np.random.Generator) -> Array:
    """[patients, hours]: a trend, a Gaussian process and a function of the `vitals`."""
    trends = TRENDS[rng.choice(len(TRENDS), len(vitals), p=mimic.SPLINE_PROBABILITIES)]
    covariance = Matern(PROCESS_LENGTH, nu=2.5)(np.arange(HOURS)[:, None]) + PROCESS_NOISE * np.eye(HOURS)
    process = rng.multivariate_normal(np.zeros(HOURS), covariance, len(vitals), method="cholesky")
    from_vitals = uncentred_function(vitals, mimic.OUTCOME_BANDWIDTH, OUTCOME_SCALE, rng)
    return mimic.SPLINE_WEIGHT * trends + mimic.PROCESS_WEIGHT * process + mimic.VITALS_WEIGHT * from_vitals
