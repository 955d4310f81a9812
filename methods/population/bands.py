"""Doses in bands, so that a patient can be said to follow a plan of doses."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...datasets.core.panel import Array

MAX_DISTINCT = 8  # a dose with more values than this is cut into bands
QUANTILES = (0.25, 0.5, 0.75)
COMMON = 0.05  # a lowest dose that has this share of the rows is a band of its own
# A planned dose's band is as narrow as leaves this many windows that follow the plan, or the number of all
# windows to this power. A band that must hold a larger share of the rows than WIDE is not worth having.
MIN_FOLLOWERS = 100
FOLLOWER_POWER = 0.55
WIDE = 0.2


@dataclass(frozen=True)
class Bands:
    """Each treatment's values as whole numbers. A patient follows a plan by being in its bands."""

    edges: list[list[float]]  # band b holds the values above edge b - 1, up to edge b
    ranges: list[tuple[float, float]]

    @classmethod
    def of(cls, given: Array, planned: Array | None = None, *, windows: int = 1, steps: int = 1) -> Self:
        """The bands of the treatments `given` [rows, treatments].

        If there are enough `windows` of so many `steps`, each of the `planned` doses gets a narrow band.
        """
        edges = [_edges(values) for values in given.T]
        doses = [i for i, values in enumerate(given.T) if len(np.unique(values)) > MAX_DISTINCT]
        if planned is not None and doses:
            followers = max(MIN_FOLLOWERS, windows**FOLLOWER_POWER)
            share = (followers / max(1, windows)) ** (1 / (steps * len(doses)))
            for i in doses if share < WIDE else ():
                edges[i] = _with_bands_around(np.unique(planned[:, i]), edges[i], given[:, i], share)
        ranges = [(float(values.min()), float(values.max())) for values in given.T]
        return cls(edges, ranges)

    def __call__(self, given: Array) -> Array:
        """[..., treatments]: each value's band. A value outside the range of the data is in band -1."""
        bands = [np.searchsorted(edges, given[..., i]) for i, edges in enumerate(self.edges)]
        low, high = np.transpose(self.ranges)
        outside = (given < low) | (given > high)
        return np.where(outside, -1, np.stack(bands, axis=-1)).astype(np.int8)


def _edges(values: Array) -> list[float]:
    """The edges between the bands of one treatment."""
    distinct, counts = np.unique(values, return_counts=True)
    lowest = distinct[0]
    if len(distinct) <= MAX_DISTINCT:
        cuts = (distinct[1:] + distinct[:-1]) / 2
    elif counts[0] >= COMMON * len(values):
        cuts = np.append(lowest, np.quantile(values[values > lowest], QUANTILES))
    else:
        cuts = np.quantile(values, QUANTILES)
    return np.unique(cuts[cuts < distinct[-1]]).tolist()


def _with_bands_around(doses: Array, edges: list[float], values: Array, share: float) -> list[float]:
    """The edges, with a band for each of the `doses` that holds the nearest `share` of the values."""
    kept = np.array(edges)
    added = []
    for dose in doses[(doses >= values.min()) & (doses <= values.max())][:MAX_DISTINCT]:
        distances = np.abs(values - dose)
        inside = np.append(values[distances <= np.quantile(distances, share, method="lower")], dose)
        kept = kept[(kept < inside.min()) | (kept >= inside.max())]
        below = values[values < inside.min()]
        added += [inside.max(), *([below.max()] if len(below) else [])]
    cuts = np.append(kept, added)
    return np.unique(cuts[cuts < values.max()]).tolist()
