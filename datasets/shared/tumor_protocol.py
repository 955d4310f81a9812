"""The two test sets of the Causal Transformer's tumour benchmark, with the quirks of its published tables."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..core.panel import Array
from ..core.replay import PublishedRows, ReplayedTruth, State
from .tumor_model import DAYS, FATAL_VOLUME, PROJECTION, grow, mean_diameter, trajectories

OPTIONS = np.array(list(itertools.product((0.0, 1.0), repeat=2)))
# [10, 5, 2]: one dose of chemotherapy on each of the five days, and then one of radiotherapy.
SLIDING = np.eye(2 * PROJECTION).reshape(-1, 2, PROJECTION).swapaxes(1, 2)
GUARD = 1e-7  # in the growth term of a multi-step plan


def one_step_targets(states: State, option: Array) -> Array:
    """[patients, days]. Only the factual volume is kept within bounds."""
    volumes, concentrations = states["volumes"], states["concentrations"]
    grown, _ = grow(states, volumes[:, :-1], concentrations[:, :-1], option, states["noise"][:, :DAYS])
    return np.where((states["treatments"] == option).all(axis=-1), volumes[:, 1:], grown)


def sliding_targets(states: State, plan: Array) -> Array:
    """[patients, days, 5]: the volumes under a plan that starts after the origin's factual treatment."""
    volume, concentration, path = states["volumes"][:, 1:], states["concentrations"][:, 1:], []
    for k, treatments in enumerate(plan, start=1):
        noise = states["noise"][:, k : k + DAYS]
        volume, concentration = grow(states, volume, concentration, treatments, noise, guard=GUARD)
        path.append(volume)
    return np.stack(path, axis=-1)


def written_rows(states: State, multi_step: bool) -> Iterator[Array]:
    """The volumes of each test row, padded with zeros, in the order in which the original writes them."""
    for patient, length in enumerate(states["lengths"]):
        own = {name: array[[patient]] for name, array in states.items()}
        if multi_step:
            endings = np.stack([sliding_targets(own, plan)[0] for plan in SLIDING], axis=1)
        else:
            targets = np.stack([one_step_targets(own, option)[0] for option in OPTIONS], axis=1)
            counterfactual = (own["treatments"][0, :, None] != OPTIONS).any(axis=-1)
            endings = np.take_along_axis(targets, counterfactual.argsort(kind="stable"), axis=1)[..., None]
        for day in range(length):
            for ending in endings[day][~np.isnan(endings[day]).any(axis=1)]:
                row = np.concatenate([own["volumes"][0, : day + 1 + multi_step], ending])
                yield np.pad(row, (0, DAYS + 1 + PROJECTION - len(row)))


def borrowing_trajectories(patients: State, gamma: float, multi_step: bool) -> State:
    """Test patients under the published policy, in which patient i is treated by the volumes of row i.

    That row is an earlier patient's, or the first patient's own from day 0. So each pass settles more of the
    patients, and a few passes give what one patient after another would.
    """
    count = len(patients["type"])
    borrowed = np.zeros((count, DAYS))
    while True:
        states = trajectories(patients, gamma, test=True, borrowed=borrowed)
        rows = np.zeros((count, DAYS + 1 + PROJECTION))
        for i, row in enumerate(itertools.islice(written_rows(states, multi_step), count)):
            rows[i] = row
        read = np.stack([mean_diameter(rows, day, True) for day in range(DAYS)], axis=1)
        read[0, 0] = 0.0  # nothing is written yet
        if np.array_equal(read, borrowed, equal_nan=True):
            return states
        borrowed = read


@dataclass(frozen=True, eq=False)
class ProtocolTruth(ReplayedTruth):
    """`states` also says who is in the `multi_step` set, and which plans are `sampled` for each."""

    def published_rows(self, horizon: int) -> Iterator[PublishedRows]:
        self.check_horizon(horizon)
        states = dict(self.states)
        origins = (np.arange(DAYS) < self.lengths[:, None]) & (states["multi_step"] == bool(horizon))[:, None]
        if horizon == 0:
            for option in OPTIONS:
                yield PublishedRows(
                    option[None], 1.0 * origins, one_step_targets(states, option), FATAL_VOLUME
                )
            return
        for plan, sampled in zip(SLIDING, states["sampled"].T, strict=True):
            paths = sliding_targets(states, plan)
            kept = origins & sampled[:, None] & ~np.isnan(paths).any(axis=-1)
            targets = np.where(kept, paths[..., horizon - 1], 0.0)
            for option in OPTIONS:
                weights = 1.0 * (kept & (states["treatments"] == option).all(axis=-1))
                yield PublishedRows(np.vstack([option, plan[:horizon]]), weights, targets, FATAL_VOLUME)
