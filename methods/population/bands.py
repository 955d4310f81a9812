"""Doses in bands, so that a patient can be said to follow a plan of doses."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...datasets.core.panel import Array

MAX_DISTINCT = 8  # a dose with more values than this is cut into bands
QUANTILES = (0.25, 0.5, 0.75)
COMMON = 0.05  # a lowest dose that has this share of the rows is a band of its own


@dataclass(frozen=True)
class Bands:
    """Each treatment's values as whole numbers. A patient follows a plan by being in its bands."""

    edges: list[list[float]]  # band b holds the values above edge b - 1, up to edge b
    ranges: list[tuple[float, float]]

    @classmethod
    def of(cls, given: Array) -> Self:
        """The bands of the treatments `given` [rows, treatments]."""
        edges = [_edges(values) for values in given.T]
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
