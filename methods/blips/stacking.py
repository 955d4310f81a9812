"""The weights of several estimates of one outcome, from their errors on the validation patients."""

import itertools

import numpy as np

from ...datasets.core.panel import Array

GRID = 20  # weights are multiples of one over this
DRAWS = 200
# The last part is the simplest, and no checkpoint of it was chosen on these patients. It is taken alone
# unless a mixture's squared error is lower by this share.
MARGIN = 0.005
NEGLIGIBLE = 0.02


def stacking_weights(errors: Array, weights: Array, patients: Array, rng: np.random.Generator) -> Array:
    """[parts], which add up to one. `errors` is [windows, parts, K], and `weights` is [windows, K].

    The best mixture is found for each of many random reweightings of the patients, and those are averaged. So
    parts that few patients cannot tell apart share their weight.
    """
    parts = errors.shape[1]
    weights = weights / np.maximum((weights * errors.mean(axis=1) ** 2).sum(axis=0), 1e-12)  # each step alike
    products = np.zeros((patients.max() + 1, parts, parts))
    np.add.at(products, patients, np.einsum("wak,wbk,wk->wab", errors, errors, weights))
    # The first is the last part alone.
    mixtures = (
        np.array([m for m in itertools.product(range(GRID + 1), repeat=parts) if sum(m) == GRID]) / GRID
    )
    by_patient = np.einsum("ma,pab,mb->pm", mixtures, products, mixtures)
    losses = rng.exponential(size=(DRAWS, len(by_patient))) @ by_patient
    losses[:, 0] *= 1 - MARGIN
    mean = mixtures[losses.argmin(axis=1)].mean(axis=0)
    mean[mean < NEGLIGIBLE] = 0.0
    return mean / mean.sum()
