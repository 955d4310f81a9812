"""Patterns in dates that repeat: the season, the weekday and the hour.

A cycle is described by *waves*, the sine and the cosine of each of its first harmonics. Unlike an indicator
of winter or of the weekend, these determine their own values at every later step, as the regressions need.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from ....datasets.core.panel import Array
from ....datasets.tables.timeline import DAY, MONTH


class Cycle(NamedTuple):
    seconds: float
    max_harmonics: int


CYCLES = {"season": Cycle(12 * MONTH, 6), "weekday": Cycle(7 * DAY, 3), "hour": Cycle(DAY, 8)}
MIN_TURNS = 1.25  # Over a shorter time than this many cycles, the trend and its bends describe a cycle too.
SIGNIFICANCE = 1e-4
COST = 3.0  # Once a cycle is found, a further wave must add this much to its chi-square statistic.
MAX_ROWS = 50_000


def wave_names(cycles: Mapping[str, int]) -> list[str]:
    return [f"{name} {i + 1}" for name, harmonics in cycles.items() for i in range(2 * harmonics)]


def waves(cycles: Mapping[str, int], local: Array) -> Array:
    """[...] seconds on the local clock -> [..., wave_names]."""
    parts = []
    for name, harmonics in cycles.items():
        angles = 2 * np.pi * _phase(name, local)[..., None] * np.arange(1, harmonics + 1)
        parts.append(np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(*local.shape, -1))
    return np.concatenate(parts, axis=-1).round(
        6
    )  # so that a wave that is constant at these times is just that


def _phase(name: str, local: Array) -> Array:
    """How far through the cycle each time is, from 0 to 1. Every month is a twelfth of the year."""
    if name == "hour":
        return local % DAY / DAY
    if name == "weekday":
        return local // DAY % 7 / 7
    days = (local // DAY).astype(np.int64).astype("M8[D]")
    months = days.astype("M8[M]")
    first = months.astype("M8[D]")
    within = (days - first) / ((months + 1).astype("M8[D]") - first)
    return np.asarray((months.astype(np.int64) % 12 + within) / 12)


def find_cycles(local: Array, targets: Sequence[Array]) -> tuple[dict[str, int], list[Array]]:
    """The harmonics of each cycle that predicts a target, and the targets without what those explain."""
    trend = np.vander((local - local.mean()) / np.ptp(local), 3)
    cycles = {}
    for name, cycle in CYCLES.items():
        if np.ptp(local) < MIN_TURNS * cycle.seconds:
            continue
        candidates = waves({name: cycle.max_harmonics}, local)
        if harmonics := max(_harmonics_for(target, trend, candidates) for target in targets):
            cycles[name] = harmonics
    if not cycles:
        return cycles, list(targets)
    chosen = waves(cycles, local)
    design = np.hstack([trend, chosen])
    remaining = []
    for target in targets:
        rows = _known_rows(target)
        slopes, *_ = np.linalg.lstsq(design[rows], target[rows], rcond=1e-4)
        remaining.append(target - chosen @ slopes[trend.shape[1] :])
    return cycles, remaining


def _known_rows(target: Array) -> Array:
    return np.random.default_rng(0).permutation(np.flatnonzero(~np.isnan(target)))[:MAX_ROWS]


def _harmonics_for(target: Array, trend: Array, candidates: Array) -> int:
    """The number of harmonics that this target needs, which is 0 if it does not show the cycle."""
    rows = _known_rows(target)
    design = np.hstack([trend, candidates])[rows]
    errors = []
    ranks = []
    for width in range(trend.shape[1], design.shape[1] + 1, 2):
        slopes, _, rank, _ = np.linalg.lstsq(design[:, :width], target[rows], rcond=1e-4)
        errors.append(np.square(target[rows] - design[:, :width] @ slopes).sum())
        ranks.append(rank)
    if not errors[0] > 1e-12 * np.square(target[rows]).sum():
        return 0
    gains = len(rows) * (1 - np.array(errors) / errors[0])
    freedoms = np.array(ranks) - ranks[0]
    if not (chi2.sf(gains[freedoms > 0], freedoms[freedoms > 0]) < SIGNIFICANCE).any():
        return 0
    return int(np.argmax((gains - COST * freedoms).round(6)))
