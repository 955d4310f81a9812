"""Methods whose effect is a sum of blips, so that one pass answers for every plan."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...datasets.core.panel import Array, Panel
from ...datasets.core.rules import Rule
from ...datasets.core.settings import configurable
from ..planning.closed_form import Blips
from .base import Method


@configurable
class BlipMethod(Method):
    """A method whose effect is a sum of blips, so that one pass answers for every plan.

    A blip is the effect on the window's last outcome of one unit of a treatment at one of its steps.
    A subclass implements `_fit` and `_blips`.
    """

    takes_own_plans: ClassVar[bool] = True

    @abstractmethod
    def _blips(self, panel: Panel) -> Array:
        """What `blips` returns, for a panel that has been checked. Padding may hold any value."""

    @property
    def effects_add_up(self) -> bool:
        return True

    def features(self, treatments: Array) -> Array:
        """What the blips multiply: the treatments themselves, unless the method has a feature map."""
        return treatments

    def blips(self, panel: Panel) -> Array:
        """[patients, steps, horizon + 1, features]: the effect on Y_{t+horizon} of one unit at t + k."""
        self._check_panel(panel)
        return np.where(panel.observed[:, :, None, None], self._blips(panel), 0.0)

    def outcome(self, panel: Panel, plan: ArrayLike | Rule) -> Array:
        if self.supports.outcomes and type(self)._predict is BlipMethod._predict:
            raise NotImplementedError(
                f"{self.name} declares `outcomes`, but blips give only differences between outcomes. Define "
                "a `_predict` that gives the outcomes themselves, or leave `outcomes` out of `supports`."
            )
        return super().outcome(panel, plan)

    def _predict(self, panel: Panel, plans: Array) -> Array:
        """Robins' adjustment by blip functions: the sum over k of blip k times the plan's treatment k."""
        blips = self.at_horizon(plans.shape[-2] - 1)._blips(panel)
        features = self.features(plans)
        if plans.ndim == 3:
            return np.einsum("ntkf,pkf->pnt", blips, features)
        return np.einsum("ntkf,pntkf->pnt", blips, features)  # Each origin has a plan of its own.

    def _planning_blips(self, panel: Panel) -> Blips | None:
        return Blips(self._blips(panel), self.features)
