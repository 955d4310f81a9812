"""True effects. Only scoring and the oracle methods receive them."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .panel import Array, fingerprint
from .replay import AnyTruth, ReplayedTruth
from .rules import Rule


@dataclass(frozen=True, eq=False)
class Truth(AnyTruth):
    """The true effects of a dataset in which the lagged effects of the treatments add up."""

    additive: ClassVar[bool] = True

    # [patients, steps, lags, treatments]: the effect of A_s on Y_{s+lag}. It is zero beyond the last lag.
    lagged_effects: Array
    lengths: Array
    # The longest horizon for which the closed form holds, where there is one.
    max_horizon: int | None = None
    # The truth of the outcomes themselves, which do not follow from the effects alone.
    replayed: ReplayedTruth | None = None
    unit: float | None = None

    @property
    def fingerprint(self) -> str:
        return fingerprint(self.lagged_effects, self.lengths)

    @property
    def has_outcomes(self) -> bool:
        return self.replayed is not None

    def origins(self, horizon: int) -> Array:
        """[patients, steps]: true at the origins that are scored, which are those with a complete window."""
        return np.arange(self.lagged_effects.shape[1]) + horizon < self.lengths[:, None]

    def outcome(self, plan: ArrayLike | Rule, horizon: int | None = None) -> Array:
        """[patients, steps]: Y_{t+horizon} under the plan; zero at origins that are not scored."""
        return self._replayed.outcome(plan, horizon)

    @property
    def _replayed(self) -> ReplayedTruth:
        if self.replayed is None:
            raise InputError(
                "This truth holds effects, and not outcomes. Use `effect`, or give it `replayed`."
            )
        return self.replayed

    def blips(self, horizon: int) -> Array:
        """[patients, steps, horizon + 1, treatments]; zero at origins whose window is incomplete."""
        self.check_horizon(horizon)
        patients, steps, lags, treatments = self.lagged_effects.shape
        blips = np.zeros((patients, steps, horizon + 1, treatments))
        for k in range(max(0, horizon - lags + 1), min(horizon + 1, steps)):
            blips[:, : steps - k, k] = self.lagged_effects[:, k:, horizon - k]
        blips[np.arange(steps) + horizon >= self.lengths[:, None]] = 0.0
        return blips

    def effect(self, plan: Array | Rule, baseline: Array | Rule, horizon: int | None = None) -> Array:
        """[patients, steps]: Y_{t+horizon} under the plan minus the same under the baseline."""
        if isinstance(plan, Rule) or isinstance(baseline, Rule):
            return self._replayed.effect(plan, baseline, horizon)
        return np.einsum("ntka,ka->nt", self.blips(len(plan) - 1), np.subtract(plan, baseline))

    def select(self, patients: Array | slice) -> Self:
        return replace(
            self,
            lagged_effects=self.lagged_effects[patients],
            lengths=self.lengths[patients],
            replayed=None if self.replayed is None else self.replayed.select(patients),
        )
