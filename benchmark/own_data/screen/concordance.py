"""How well one value of each patient puts another in order, counted over pairs of patients."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import kendalltau

from ....datasets.core.panel import Array

MIN_GROUP = 10  # patients who depart from the commonest value
MIN_CORRELATION = 0.2
EVIDENCE = 5.0  # in standard errors of the correlation


class Concordance(NamedTuple):
    """Pairs in the same order minus those in the opposite one, without its sign, as a share of some pairs."""

    untied: float = 0.0  # of those that differ in both (Goodman and Kruskal's gamma)
    by_values: float = 0.0  # of those that differ in the values (Somers' D)
    by_target: float = 0.0  # of those that differ in the target


def concordance(values: Array, target: Array) -> Concordance:
    """All zero if the two are too weakly related to matter, or could be related by chance."""
    known = ~np.isnan(values + target)
    if not known.all():
        values, target = values[known], target[known]
    count = len(values)
    if count < 2 * MIN_GROUP or _correlation(values, target) < max(
        MIN_CORRELATION, EVIDENCE / np.sqrt(count)
    ):
        return Concordance()
    value_codes, _ = pd.factorize(values)
    target_codes, distinct = pd.factorize(target)
    both_codes, _ = pd.factorize(value_codes * len(distinct) + target_codes)
    if count - max(np.bincount(value_codes).max(), np.bincount(target_codes).max()) < MIN_GROUP:
        return Concordance()
    by_values = _differing_pairs(value_codes)
    by_target = _differing_pairs(target_codes)
    untied = by_values + by_target - _differing_pairs(both_codes)
    excess = abs(kendalltau(values, target, method="asymptotic").statistic) * np.sqrt(by_values * by_target)
    return Concordance(excess / untied, excess / by_values, excess / by_target)


def _correlation(values: Array, target: Array) -> float:
    """Without its sign. It is 0 if either is constant, and far quicker than NumPy's."""
    values = values - values.mean()
    target = target - target.mean()
    return float(abs(values @ target) / max(np.sqrt((values @ values) * (target @ target)), 1e-300))


def _differing_pairs(codes: Array) -> float:
    return (len(codes) ** 2 - float(np.square(np.bincount(codes)).sum())) / 2
