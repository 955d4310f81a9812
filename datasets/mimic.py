"""The ICU semi-synthetic data: real or generated vitals, with simulated treatments and outcome."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import expit
from sklearn.gaussian_process.kernels import Matern
from threadpoolctl import threadpool_limits

from .core.cohort import MAX_HOURS, Cohort
from .core.panel import Array, Panel
from .core.replay import ReplayedTruth, State, later
from .core.settings import settings
from .core.simulation import Simulation, assign
from .core.truth import Truth
from .shared.vitals import OnVitals

WORLD_SEED = 0  # draws the random functions of the vitals, which are the same in every run
FOURIER_FEATURES = 100
FUNCTION_DEVIATION = 0.7
OUTCOME_BANDWIDTH, TREATMENT_BANDWIDTH = 0.005, 0.01
SPLINE_COEFFICIENTS = np.array([[1, 0.9, 0, -0.5, -1], [1, 1, 0.5, 0.2, 0.2], [-0.3, -0.2, -0.2, -0.3, -0.2]])
SPLINE_PROBABILITIES = (0.35, 0.35, 0.30)
SPLINE_WEIGHT, PROCESS_WEIGHT, VITALS_WEIGHT, NOISE = 2.0, 0.4, 0.9, 0.005
WINDOW = 5  # steps that assignment looks back, and that an effect outlasts its treatment
OUTCOME_CONFOUNDING, VITALS_CONFOUNDING = np.array([2.5, 2.0]), np.array([1.0, 0.25])
ASSIGNMENT_OFFSETS = np.array([-3.5, -1.75])
EFFECT_SIZES = np.array([-1.0, -0.8])


@dataclass(frozen=True)
class Draws:
    """All that no treatment changes, so that a trajectory can be replayed under other treatments."""

    cohort: Cohort
    untreated: Array  # [patients, hours]
    confounders: Array  # [patients, hours, 2]
    potency: Array  # [patients, hours, 2]: beta * kappa(X)
    uniforms: Array


@settings
class Mimic(OnVitals):
    """Intensive-care vitals with simulated treatments and outcome.

    Two binary treatments depend on recent outcomes and on the vitals, with a strength of `gamma`. Their
    effects depend on the vitals, last six hours and add up. No treatment changes the vitals.

    Settings:
        source: where the vitals come from: "synthetic" (no real patients), "physionet2019",
            "mimic_extract" or "table".
        path: that source's file or folder.
        patients: the number of stays.

    Settings of the source "table":
        id, time: the columns of the stay and of the time.
        vitals, static: by default the numeric columns that change within a stay, and those that do not.
        outcome_vitals, treatment_1_vitals, treatment_2_vitals: the vitals that drive the outcome, and that
            confound and modify each treatment. By default three each, the most often measured first.
        file, static_file: the table's name if `path` is its folder, and a table with a row for each stay.
        credit: the vitals' name in captions.
        encoding, decimal, dates, sheet, step: what settles an ambiguous file, as in `ReadOptions`.

    Source: the semi-synthetic benchmark of the DeepBlip paper.

    With constants a, b, c and beta for each treatment l, a Matern-5/2 process g for each patient, and random
    Fourier features f_Z and f_l from a fixed seed:

        Z_t      = 2 spline(t) + 0.4 g(t) + 0.9 f_Z(X_t) + N(0, 0.005^2)
        P(A_t^l) = sigmoid(gamma (a_l mean(Y_{t-5..t-1}) + c_l f_l(X_t)) + b_l)
        Y_t      = Z_t + sum over i = t-5..t and l of beta_l A_i^l kappa_l(X_i) / sqrt(t - i + 1)
        kappa_l  = 1 + tanh(0.5 times the sum of treatment l's three vitals)

    The features are centred and scaled over the cohort, or a random offset would decide the treatment rates.
    The paper does not name its 18 vitals, so each reader in `datasets/sources/` lists those that it uses.
    """

    # Matrix products round differently on several threads, and the data must not depend on --jobs.
    @threadpool_limits.wrap(limits=1, user_api="blas")
    def draw(self, rng: np.random.Generator) -> Draws:
        cohort = self._cohort(rng)
        world = np.random.default_rng(WORLD_SEED)
        drive = random_function(
            cohort.columns(cohort.roles.outcome), cohort.observed, OUTCOME_BANDWIDTH, world
        )
        modifiers = [cohort.columns(names) for names in cohort.roles.treatments]
        confounders = [random_function(x, cohort.observed, TREATMENT_BANDWIDTH, world) for x in modifiers]
        untreated = (
            SPLINE_WEIGHT * _splines(self.patients, rng)
            + PROCESS_WEIGHT * _matern_process(self.patients, rng)
            + VITALS_WEIGHT * drive
            + rng.normal(0, NOISE, drive.shape)
        )
        kappa = np.stack([1 + np.tanh(0.5 * x.sum(axis=-1)) for x in modifiers], axis=-1)
        uniforms = rng.random(kappa.shape)
        return Draws(cohort, untreated, np.stack(confounders, axis=-1), EFFECT_SIZES * kappa, uniforms)

    def unroll(self, draws: Draws, gamma: float, forced: Array | None = None) -> tuple[Array, Array]:
        """Treatments and outcomes; with `forced`, under exactly those treatments."""
        treatments, outcomes = np.zeros_like(draws.uniforms), draws.untreated.copy()
        for t in range(MAX_HOURS):
            first = max(0, t - WINDOW)
            recent = outcomes[:, first:t].sum(axis=1, keepdims=True) / max(1, t - first)
            pressure = OUTCOME_CONFOUNDING * recent + VITALS_CONFOUNDING * draws.confounders[:, t]
            treatments[:, t] = assign(expit(gamma * pressure + ASSIGNMENT_OFFSETS), draws.uniforms, forced, t)
            doses = (draws.potency[:, first : t + 1] * treatments[:, first : t + 1]).sum(axis=-1)
            outcomes[:, t] += (doses / np.sqrt(t - np.arange(first, t + 1) + 1)).sum(axis=1)
        return treatments, outcomes

    def simulate(self, gamma: float, rng: np.random.Generator) -> Simulation:
        draws = self.draw(rng)
        cohort = draws.cohort
        panel = Panel(
            cohort.static,
            cohort.vitals,
            *self.unroll(draws, gamma),
            cohort.lengths,
            static_names=cohort.static_names,
            covariate_names=cohort.vital_names,
            treatment_names=("treatment_1", "treatment_2"),
        )
        effects = draws.potency[:, :, None, :] / np.sqrt(np.arange(WINDOW + 1) + 1)[:, None]
        states = {"untreated": draws.untreated, "potency": draws.potency, "treatments": panel.treatments}
        replayed = ReplayedTruth(_replay, states, cohort.lengths, panel.observed)
        return Simulation(panel, Truth(effects, cohort.lengths, replayed=replayed))


def _replay(states: State, plan: Array) -> Array:
    """Real vitals cannot be drawn again, so this is the outcome along the patient's own future vitals."""
    horizon, potency = len(plan) - 1, states["potency"]
    outcomes, doses = later(states["untreated"], horizon), (potency * states["treatments"]).sum(axis=-1)
    for lag in range(WINDOW + 1):
        if (k := horizon - lag) >= 0:
            outcomes += (later(potency, k) * plan[k]).sum(axis=-1) / np.sqrt(lag + 1)
        else:  # a dose from before the origin
            outcomes[:, -k:] += doses[:, :k] / np.sqrt(lag + 1)
    return outcomes


def random_function(inputs: Array, observed: Array, bandwidth: float, rng: np.random.Generator) -> Array:
    """A draw from an RBF Gaussian process at `inputs` [patients, hours, vitals], by Fourier features.

    It is centred and scaled over the cohort: a random offset would decide the treatment rates.
    """
    values = _fourier_sum(inputs[observed], bandwidth, rng)
    result = np.zeros(observed.shape)
    result[observed] = FUNCTION_DEVIATION * (values - values.mean()) / (values.std() or 1.0)
    return result


def _fourier_sum(inputs: Array, bandwidth: float, rng: np.random.Generator) -> Array:
    frequencies = rng.normal(0, np.sqrt(2 * bandwidth), (inputs.shape[-1], FOURIER_FEATURES))
    phases = rng.uniform(0, 2 * np.pi, FOURIER_FEATURES)
    return np.cos(inputs @ frequencies + phases) @ rng.normal(size=FOURIER_FEATURES)


def _splines(patients: int, rng: np.random.Generator) -> Array:
    knots = [0] * 4 + [MAX_HOURS / 2] + [MAX_HOURS] * 4
    curves = BSpline(knots, SPLINE_COEFFICIENTS.T, k=3)(np.arange(MAX_HOURS)).T
    return curves[rng.choice(len(curves), patients, p=SPLINE_PROBABILITIES)]


def _matern_process(patients: int, rng: np.random.Generator) -> Array:
    covariance = Matern(length_scale=2.0, nu=2.5)(np.arange(MAX_HOURS)[:, None])
    return rng.multivariate_normal(np.zeros(MAX_HOURS), covariance, patients, method="cholesky")
