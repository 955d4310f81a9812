"""The weights of several estimates of one outcome, from their errors on the validation patients."""

import itertools

import numpy as np

from ...datasets.core.panel import Array

GRID = 20  # The weights that are tried are multiples of 1 / GRID.
DRAWS = 200  # The patients are reweighted this many times.
# The last part is the simplest, and no checkpoint of it was chosen on these patients. It is taken alone
# unless a mixture's squared error is lower by this share.
MARGIN = 0.005
NEGLIGIBLE = 0.02  # A weight below this is set to zero.


def stacking_weights(
    errors: Array, weights: Array, patients: Array, rng: np.random.Generator, margin: float = MARGIN
) -> Array:
    """[parts]: weights that add up to one. `errors` is [windows, parts, K], and `weights` is [windows, K].

    The best mixture is found for each of many random reweightings of the patients, and those are averaged. So
    parts that few patients cannot tell apart share their weight.
    """
    mixtures = _mixtures(errors.shape[1])
    by_patient = _squared_errors(mixtures, errors, weights, patients)
    losses = rng.exponential(size=(DRAWS, len(by_patient))) @ by_patient
    losses[:, 0] *= 1 - margin
    mean = mixtures[losses.argmin(axis=1)].mean(axis=0)
    mean[mean < NEGLIGIBLE] = 0.0
    return mean / mean.sum()


def _mixtures(parts: int) -> Array:
    """[mixtures, parts]: all weights on the grid that add up to one. The first is the last part alone."""
    counts = itertools.product(range(GRID + 1), repeat=parts)
    return np.array([count for count in counts if sum(count) == GRID]) / GRID


def _squared_errors(mixtures: Array, errors: Array, weights: Array, patients: Array) -> Array:
    """[patients, mixtures]: the weighted squared errors, scaled so that each of the K steps counts alike."""
    parts = errors.shape[1]
    step_errors = (weights * errors.mean(axis=1) ** 2).sum(axis=0)
    weights = weights / np.maximum(step_errors, 1e-12)
    products = np.zeros((patients.max() + 1, parts, parts))
    np.add.at(products, patients, np.einsum("wak,wbk,wk->wab", errors, errors, weights))
    return np.einsum("ma,pab,mb->pm", mixtures, products, mixtures)
