"""A distribution that is fitted to residuals, so that a saved model need not hold any patient's.

It is a Gaussian copula. Each variable has its own shape, from the means of its sorted residuals in a few
bins, and the variables are tied together by their correlations.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
import torch
from scipy.interpolate import make_interp_spline
from scipy.special import ndtri
from scipy.stats import rankdata
from torch import Tensor

from ...datasets.core.panel import Array

ROWS = 2000  # that stand for the distribution
MAX_BINS = 40
MIN_BIN = 15  # residuals


@dataclass(frozen=True, eq=False)
class ResidualLaw:
    shapes: Array  # [bins, variables]: the mean residual in each of some equal shares of the rows
    means: Array  # [variables]
    deviations: Array  # [variables]
    correlations: Array  # [variables, variables], of the residuals' normal scores

    @classmethod
    def of(cls, residuals: Tensor) -> Self:
        rows = residuals.cpu().double().numpy()
        bins = int(np.clip(len(rows) // MIN_BIN, 2, MAX_BINS))
        shapes = np.array(
            [part.mean(axis=0) for part in np.array_split(np.sort(rows, axis=0), min(bins, len(rows)))]
        )
        scores = ndtri((rankdata(rows, axis=0) - 0.5) / len(rows))
        scores /= np.maximum(scores.std(axis=0), 1e-12)
        return cls(shapes, rows.mean(axis=0), rows.std(axis=0), scores.T @ scores / len(rows))


def residual_rows(residuals: Tensor | ResidualLaw) -> Tensor:
    """[rows, variables]: the residuals themselves, or always the same draws from their distribution."""
    return residuals if isinstance(residuals, Tensor) else _draws(residuals)


@lru_cache(maxsize=4)
def _draws(law: ResidualLaw) -> Tensor:
    bins, variables = law.shapes.shape
    # A Cholesky factor is unique, so every machine draws the same rows.
    factor = np.linalg.cholesky(law.correlations + 1e-6 * np.eye(variables))
    scores = np.random.default_rng(0).standard_normal((ROWS, variables)) @ factor.T
    scores = ndtri((rankdata(scores, axis=0) - 0.5) / ROWS)
    centres = ndtri((np.arange(bins) + 0.5) / bins)
    rows = np.column_stack(
        [_on_line(own, centres, shape) for own, shape in zip(scores.T, law.shapes.T, strict=True)]
    )
    standard = (rows - rows.mean(axis=0)) / np.maximum(rows.std(axis=0), 1e-12)
    return torch.tensor(law.means + law.deviations * standard, dtype=torch.float32)


def _on_line(scores: Array, centres: Array, shape: Array) -> Array:
    """The broken line through the bins' means, continued straight beyond the outer ones."""
    if len(centres) < 2:
        return scores
    return np.asarray(make_interp_spline(centres, shape, k=1)(scores))
