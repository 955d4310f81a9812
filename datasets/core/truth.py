"""True effects. Only scoring and the oracle rows receive them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .errors import InputError
from .panel import Array, fingerprint


@dataclass(frozen=True, eq=False)
class Truth:
    """The true effects of a dataset in which the lagged effects of the treatments add up."""

    # [patients, steps, lags, treatments]: the effect of A_s on Y_{s+lag}. It is zero beyond the last lag.
    lagged_effects: Array
    lengths: Array
    # The longest horizon for which the closed form holds, where there is one.
    max_horizon: int | None = None

    @property
    def fingerprint(self) -> str:
        return fingerprint(self.lagged_effects, self.lengths)

    def check_horizon(self, horizon: int) -> None:
        if self.max_horizon is not None and horizon > self.max_horizon:
            raise InputError(
                f"This dataset's true effects are known only up to tau {self.max_horizon}, not {horizon}. "
                "Choose a smaller tau."
            )

    def blips(self, horizon: int) -> Array:
        """[patients, steps, horizon + 1, treatments]; zero at origins whose window is incomplete."""
        self.check_horizon(horizon)
        patients, steps, lags, treatments = self.lagged_effects.shape
        blips = np.zeros((patients, steps, horizon + 1, treatments))
        for k in range(max(0, horizon - lags + 1), min(horizon + 1, steps)):
            blips[:, : steps - k, k] = self.lagged_effects[:, k:, horizon - k]
        blips[np.arange(steps) + horizon >= self.lengths[:, None]] = 0.0
        return blips

    def effect(self, plan: Array, baseline: Array) -> Array:
        """[patients, steps]: Y_{t+horizon} under the plan minus the same under the baseline."""
        return np.einsum("ntka,ka->nt", self.blips(len(plan) - 1), np.subtract(plan, baseline))

    def select(self, patients: Array | slice) -> Self:
        return replace(self, lagged_effects=self.lagged_effects[patients], lengths=self.lengths[patients])
