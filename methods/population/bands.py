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
        """From [rows, treatments]."""
        edges = []
        for values in given.T:
            distinct, counts = np.unique(values, return_counts=True)
            cuts = (distinct[1:] + distinct[:-1]) / 2
            if len(distinct) > MAX_DISTINCT:
                apart = int(counts[0] >= COMMON * len(values))
                cuts = np.append(distinct[:apart], np.quantile(values[values >= distinct[apart]], QUANTILES))
            edges.append(np.unique(cuts[cuts < distinct[-1]]).tolist())
        return cls(edges, [(float(values.min()), float(values.max())) for values in given.T])

    def __call__(self, given: Array) -> Array:
        """[..., treatments]. A value outside the range of the data is in band -1."""
        bands = np.stack(
            [np.searchsorted(edges, given[..., i]) for i, edges in enumerate(self.edges)], axis=-1
        )
        low, high = np.transpose(self.ranges)
        return np.where((given < low) | (given > high), -1, bands).astype(np.int8)
