"""Methods whose effect is a sum of blips, so that one pass answers for every plan."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from ...datasets.core.panel import Array, Panel
from ...datasets.core.settings import configurable
from .base import Method


@configurable
class BlipMethod(Method):
    """A method whose effect is a sum of blips, so that one pass answers for every plan.

    A blip is the effect on the window's last outcome of one unit of a treatment at one of its steps.
    A subclass implements `_fit` and `_blips`.
    """

    takes_own_plans: ClassVar[bool] = True
    _differences_only: ClassVar[bool] = True

    @abstractmethod
    def _blips(self, panel: Panel) -> Array: ...

    def features(self, treatments: Array) -> Array:
        """What the blips multiply: the treatments themselves, unless the method has a feature map."""
        return treatments

    def blips(self, panel: Panel) -> Array:
        """[patients, steps, horizon + 1, features]: the effect on Y_{t+horizon} of one unit at t + k."""
        self._check_panel(panel)
        return np.where(panel.observed[:, :, None, None], self._blips(panel), 0.0)

    def _predict(self, panel: Panel, plans: Array) -> Array:
        """Robins' adjustment by blip functions: the sum over k of blip k times the plan's treatment k."""
        blips = self.at_horizon(plans.shape[-2] - 1)._blips(panel)
        return np.einsum(
            "ntkf,pkf->pnt" if plans.ndim == 3 else "ntkf,pntkf->pnt", blips, self.features(plans)
        )

    def _best_plan(self, panel: Panel, options: Array, sign: float, limit: int) -> Array:
        """Blips add up, so the best plan takes the best option at each step."""
        return options[(sign * self._blips(panel) @ self.features(options).T).argmin(axis=-1)]
