"""The reference row that predicts no effect."""

from typing import ClassVar

import numpy as np

from ..datasets.panel import Array, Panel
from ..datasets.settings import configurable
from .base import Role
from .blip import BlipMethod
from .context import FitContext


@configurable
class Zero(BlipMethod):
    label: ClassVar[str] = "Zero"
    role: ClassVar[Role] = "reference"

    def _fit(self, context: FitContext) -> None:
        """There is nothing to learn."""

    def _blips(self, panel: Panel) -> Array:
        return np.zeros((len(panel), panel.steps, *self.plans.shape[1:]))
