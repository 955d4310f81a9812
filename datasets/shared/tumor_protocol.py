"""The two test sets of the Causal Transformer's tumour benchmark, with the quirks of its published tables."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..core.panel import Array
from ..core.replay import PublishedRows, ReplayedTruth
from ..core.world import State
from .tumor_growth import FATAL_VOLUME
from .tumor_model import DAYS, PROJECTION, grow, mean_diameter, trajectories

# [4, 2]: the combinations of the two treatments.
OPTIONS = np.array(list(itertools.product((0.0, 1.0), repeat=2)))
# [10, 5, 2]: one dose of chemotherapy on each of the five days, and then one of radiotherapy.
SLIDING = np.eye(2 * PROJECTION).reshape(-1, 2, PROJECTION).swapaxes(1, 2)
GUARD = 1e-7  # added within the logarithm of the growth term, in a multi-step plan
ROW_LENGTH = DAYS + 1 + PROJECTION  # the volumes in a test row


def one_step_targets(states: State, option: Array) -> Array:
    """[patients, days]: the next volume under `option`. Only the factual volume is kept within bounds."""
    volumes = states["volumes"]
    grown, _ = grow(
        states, volumes[:, :-1], states["concentrations"][:, :-1], option, states["noise"][:, :DAYS]
    )
    is_factual = (states["treatments"] == option).all(axis=-1)
    return np.where(is_factual, volumes[:, 1:], grown)


def sliding_targets(states: State, plan: Array) -> Array:
    """[patients, days, 5]: the volumes under a plan that starts after the origin's factual treatment."""
    volume = states["volumes"][:, 1:]
    concentration = states["concentrations"][:, 1:]
    path = []
    for k, treatments in enumerate(plan, start=1):
        noise = states["noise"][:, k : k + DAYS]
        volume, concentration = grow(states, volume, concentration, treatments, noise, guard=GUARD)
        path.append(volume)
    return np.stack(path, axis=-1)


def written_rows(states: State, multi_step: bool) -> Iterator[Array]:
    """The volumes of each test row, padded with zeros, in the order in which the original writes them."""
    for index, length in enumerate(states["lengths"]):
        patient = {name: array[[index]] for name, array in states.items()}
        endings = _endings(patient, multi_step)
        for day in range(length):
            factual_days = day + 2 if multi_step else day + 1
            for ending in endings[day]:
                if not np.isnan(ending).any():
                    row = np.concatenate([patient["volumes"][0, :factual_days], ending])
                    yield np.pad(row, (0, ROW_LENGTH - len(row)))


def _endings(patient: State, multi_step: bool) -> Array:
    """[days, rows, volumes]: what follows the factual volumes in each row of one patient."""
    if multi_step:
        return np.stack([sliding_targets(patient, plan)[0] for plan in SLIDING], axis=1)
    targets = np.stack([one_step_targets(patient, option)[0] for option in OPTIONS], axis=1)
    is_counterfactual = (patient["treatments"][0, :, None] != OPTIONS).any(axis=-1)
    factual_first = is_counterfactual.argsort(kind="stable")
    return np.take_along_axis(targets, factual_first, axis=1)[..., None]


def borrowing_trajectories(patients: State, gamma: float, multi_step: bool) -> State:
    """Test patients under the published policy, in which patient i is treated by the volumes of row i.

    That row is an earlier patient's, or the first patient's own from day 0. So each pass settles more of the
    patients, and a few passes give what one patient after another would.
    """
    count = len(patients["type"])
    borrowed = np.zeros((count, DAYS))
    while True:
        states = trajectories(patients, gamma, test=True, borrowed=borrowed)
        rows = np.zeros((count, ROW_LENGTH))
        for i, row in enumerate(itertools.islice(written_rows(states, multi_step), count)):
            rows[i] = row
        diameters = np.stack([mean_diameter(rows, day, with_today=True) for day in range(DAYS)], axis=1)
        diameters[0, 0] = 0.0  # On the first patient's first day, no row has been written yet.
        if np.array_equal(diameters, borrowed, equal_nan=True):
            return states
        borrowed = diameters


@dataclass(frozen=True, eq=False)
class ProtocolTruth(ReplayedTruth):
    """`states` also says who is in the `multi_step` set, and which plans are `sampled` for each."""

    def published_rows(self, horizon: int) -> Iterator[PublishedRows]:
        self.check_horizon(horizon)
        if horizon == 0:
            yield from self._one_step_rows()
        else:
            yield from self._multi_step_rows(horizon)

    def _origins_of(self, patients: Array) -> Array:
        """[patients, days]: true at each day of the patients whom the mask selects."""
        return (np.arange(DAYS) < self.lengths[:, None]) & patients[:, None]

    def _one_step_rows(self) -> Iterator[PublishedRows]:
        origins = self._origins_of(~self.states["multi_step"])
        for option in OPTIONS:
            targets = one_step_targets(dict(self.states), option)
            yield PublishedRows(option[None], origins.astype(float), targets, scale=FATAL_VOLUME)

    def _multi_step_rows(self, horizon: int) -> Iterator[PublishedRows]:
        states = dict(self.states)
        for sliding, sampled in zip(SLIDING, states["sampled"].T, strict=True):
            paths = sliding_targets(states, sliding)
            kept = self._origins_of(states["multi_step"] & sampled) & ~np.isnan(paths).any(axis=-1)
            targets = np.where(kept, paths[..., horizon - 1], 0.0)
            for option in OPTIONS:
                plan = np.vstack([option, sliding[:horizon]])
                origins = kept & (states["treatments"] == option).all(axis=-1)
                yield PublishedRows(plan, origins.astype(float), targets, scale=FATAL_VOLUME)
