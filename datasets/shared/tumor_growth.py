"""What all the tumour simulators take from the model of Geng et al. (2017)."""

from typing import NamedTuple

import numpy as np
from scipy.stats import truncnorm

from ..core.panel import Array


class Normal(NamedTuple):
    mean: float
    deviation: float


ASSIGNMENT_WINDOW = 15  # the steps whose mean diameter drives the treatments
FATAL_DIAMETER = 13.0
CAPACITY_DIAMETER = 30.0
CHEMO_DOSE = 5.0
RADIO_DOSE = 2.0
NOISE = 0.01
BETA_C = Normal(0.028, 0.0007)  # the sensitivity to chemotherapy
RHO_ALPHA_CORRELATION = 0.87
# The first type of patient is more sensitive to radiotherapy, and the third to chemotherapy, by this share of
# the mean sensitivity.
TYPE_BONUS = 0.1


def volume(diameter: Array | float) -> Array:
    return np.pi / 6 * np.asarray(diameter) ** 3


def diameter(volume: Array) -> Array:
    return np.cbrt(6 / np.pi * np.maximum(volume, 0.0))


FATAL_VOLUME = float(volume(FATAL_DIAMETER))
CAPACITY = float(volume(CAPACITY_DIAMETER))


def radio_kill(alpha: Array) -> Array:
    """The share of the volume that a dose d of radiotherapy removes: alpha d + (alpha / 10) d^2."""
    return alpha * RADIO_DOSE + alpha / 10 * RADIO_DOSE**2


def draw_rho_and_alpha(
    patients: int, rng: np.random.Generator, rho: Normal, alpha: Normal
) -> tuple[Array, Array]:
    """Correlated growth rates and radiosensitivities. A pair is drawn again until both are positive."""
    correlation = [[1, RHO_ALPHA_CORRELATION], [RHO_ALPHA_CORRELATION, 1]]
    mean, deviation = np.transpose([rho, alpha])
    values = np.zeros((patients, 2))
    while (redraw := (values <= 0).any(axis=1)).any():
        normal = rng.multivariate_normal([0, 0], correlation, redraw.sum(), method="cholesky")
        values[redraw] = mean + deviation * normal
    return values[:, 0], values[:, 1]


def draw_first_volumes(patients: int, rng: np.random.Generator, stages: Array) -> Array:
    """`stages` has a row for each stage: its weight, mu and sigma of the log diameter, and bounds in cm."""
    weights = stages[:, 0]
    drawn = rng.choice(len(stages), patients, p=weights / weights.sum())
    _, mu, sigma, low, high = stages[drawn].T
    bounds = (np.log(low) - mu) / sigma, (np.log(high) - mu) / sigma
    return volume(np.exp(truncnorm.ppf(rng.random(patients), *bounds, loc=mu, scale=sigma)))
