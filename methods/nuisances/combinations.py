"""Weights under which each combination of binary treatments counts alike.

A plan may well be one that few steps follow, and a plain mean would hardly see those.
"""

import numpy as np

from ...datasets.core.panel import Array

RAREST = 0.02  # a rarer combination of treatments counts as if it had this share of the steps


def inverse_shares(given: Array, asked: Array) -> Array:
    """[...]: one over the share that each of `asked` [..., treatments] has in `given` [steps, treatments]."""
    powers = 2.0 ** np.arange(given.shape[-1])
    seen, counts = np.unique(given @ powers, return_counts=True)
    codes = asked @ powers
    place = np.searchsorted(seen, codes).clip(max=len(seen) - 1)
    shares: Array = np.where(seen[place] == codes, counts[place] / counts.sum(), 0.0)
    return 1 / shares.clip(min=RAREST)
