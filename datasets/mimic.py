"""The ICU semi-synthetic data: real or generated vitals, with simulated treatments and outcome."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import expit
from sklearn.gaussian_process.kernels import Matern
from threadpoolctl import threadpool_limits

from .core.cohort import MAX_HOURS, Cohort
from .core.panel import Array, Panel
from .core.replay import ReplayedTruth, later
from .core.settings import settings
from .core.simulation import Simulation, drawn_or_forced
from .core.truth import Truth
from .core.world import State
from .shared.vitals import OnVitals

FUNCTION_SEED = 0  # draws the random functions of the vitals, which are the same in every run
FOURIER_FEATURES = 100
FUNCTION_DEVIATION = 0.7
OUTCOME_BANDWIDTH = 0.005
TREATMENT_BANDWIDTH = 0.01
SPLINE_COEFFICIENTS = np.array([[1, 0.9, 0, -0.5, -1], [1, 1, 0.5, 0.2, 0.2], [-0.3, -0.2, -0.2, -0.3, -0.2]])
SPLINE_PROBABILITIES = (0.35, 0.35, 0.30)
SPLINE_WEIGHT = 2.0
PROCESS_WEIGHT = 0.4
VITALS_WEIGHT = 0.9
NOISE = 0.005
WINDOW = 5  # Assignment looks back this many steps, and an effect outlasts its treatment by as many.
# Each of these has a value for each treatment.
OUTCOME_CONFOUNDING = np.array([2.5, 2.0])
VITALS_CONFOUNDING = np.array([1.0, 0.25])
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

    X_t are the vitals, A_t^l is treatment l, Y_t is the outcome and Z_t is the outcome without treatment.
    Over the cohort, f_Z and each f_l are scaled to a mean of 0 and a standard deviation of 0.7. Otherwise a
    random offset would decide the treatment rates.
    The paper does not name its 18 vitals, so each reader in `datasets/sources/` lists those that it uses.
    """

    # Matrix products round differently on several threads, and the data must not depend on --jobs.
    @threadpool_limits.wrap(limits=1, user_api="blas")
    def draw(self, rng: np.random.Generator) -> Draws:
        cohort = self._cohort(rng)
        function_rng = np.random.default_rng(FUNCTION_SEED)
        outcome_vitals = cohort.columns(cohort.roles.outcome)
        from_vitals = random_function(outcome_vitals, cohort.observed, OUTCOME_BANDWIDTH, function_rng)
        treatment_vitals = [cohort.columns(names) for names in cohort.roles.treatments]
        confounders = [
            random_function(vitals, cohort.observed, TREATMENT_BANDWIDTH, function_rng)
            for vitals in treatment_vitals
        ]
        untreated = (
            SPLINE_WEIGHT * _splines(self.patients, rng)
            + PROCESS_WEIGHT * _matern_process(self.patients, rng)
            + VITALS_WEIGHT * from_vitals
            + rng.normal(0, NOISE, from_vitals.shape)
        )
        potency = EFFECT_SIZES * kappa(treatment_vitals)
        return Draws(
            cohort=cohort,
            untreated=untreated,
            confounders=np.stack(confounders, axis=-1),
            potency=potency,
            uniforms=rng.random(potency.shape),
        )

    def unroll(self, draws: Draws, gamma: float, forced: Array | None = None) -> tuple[Array, Array]:
        """Treatments and outcomes; with `forced`, under exactly those treatments."""
        treatments = np.zeros_like(draws.uniforms)
        outcomes = draws.untreated.copy()
        for t in range(MAX_HOURS):
            first = max(0, t - WINDOW)
            recent = outcomes[:, first:t].sum(axis=1, keepdims=True) / max(1, t - first)
            confounding = OUTCOME_CONFOUNDING * recent + VITALS_CONFOUNDING * draws.confounders[:, t]
            probability = expit(gamma * confounding + ASSIGNMENT_OFFSETS)
            treatments[:, t] = drawn_or_forced(probability, draws.uniforms, forced, t)
            doses = (draws.potency[:, first : t + 1] * treatments[:, first : t + 1]).sum(axis=-1)
            lags = t - np.arange(first, t + 1)
            outcomes[:, t] += (doses / np.sqrt(lags + 1)).sum(axis=1)
        return treatments, outcomes

    def simulate(self, gamma: float, rng: np.random.Generator) -> Simulation:
        draws = self.draw(rng)
        cohort = draws.cohort
        treatments, outcomes = self.unroll(draws, gamma)
        panel = Panel(
            static=cohort.static,
            covariates=cohort.vitals,
            treatments=treatments,
            outcomes=outcomes,
            lengths=cohort.lengths,
            static_names=cohort.static_names,
            covariate_names=cohort.vital_names,
            treatment_names=("treatment_1", "treatment_2"),
        )
        effects = draws.potency[:, :, None, :] / np.sqrt(np.arange(WINDOW + 1) + 1)[:, None]
        states = {"untreated": draws.untreated, "potency": draws.potency, "treatments": panel.treatments}
        replayed = ReplayedTruth(_replay, states, cohort.lengths, scored=panel.observed)
        return Simulation(panel, Truth(effects, cohort.lengths, replayed=replayed))


def _replay(states: State, plan: Array) -> Array:
    """Real vitals cannot be drawn again, so this is the outcome along the patient's own future vitals."""
    horizon = len(plan) - 1
    potency = states["potency"]
    factual_doses = (potency * states["treatments"]).sum(axis=-1)
    outcomes = later(states["untreated"], horizon)
    for lag in range(WINDOW + 1):
        step = horizon - lag  # when the dose is given, counted from the origin
        if step >= 0:
            outcomes += (later(potency, step) * plan[step]).sum(axis=-1) / np.sqrt(lag + 1)
        else:
            steps_before = -step  # The dose precedes the origin, so it is the one that was really given.
            outcomes[:, steps_before:] += factual_doses[:, :-steps_before] / np.sqrt(lag + 1)
    return outcomes


def kappa(treatment_vitals: list[Array]) -> Array:
    """[patients, hours, treatments]: the factor by which each treatment's vitals modify its effect."""
    return np.stack([1 + np.tanh(0.5 * vitals.sum(axis=-1)) for vitals in treatment_vitals], axis=-1)


def random_function(inputs: Array, observed: Array, bandwidth: float, rng: np.random.Generator) -> Array:
    """A draw from an RBF Gaussian process at `inputs` [patients, hours, vitals], by Fourier features.

    It is centred and scaled over the cohort: a random offset would decide the treatment rates.
    """
    values = fourier_sum(inputs[observed], bandwidth, rng)
    result = np.zeros(observed.shape)
    result[observed] = FUNCTION_DEVIATION * (values - values.mean()) / (values.std() or 1.0)
    return result


def fourier_sum(inputs: Array, bandwidth: float, rng: np.random.Generator) -> Array:
    """A sum of random Fourier features of `inputs` [..., vitals], with standard normal weights."""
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
