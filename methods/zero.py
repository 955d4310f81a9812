"""The reference row that predicts no effect."""

from typing import ClassVar

import numpy as np

from ..datasets.core.panel import Array, Panel
from ..datasets.core.settings import configurable
from .core.base import Role
from .core.blip import BlipMethod
from .core.context import FitContext


@configurable
class Zero(BlipMethod):
    """No effect for anyone.

    It is a reference row: its error is the size of the true effects.

    Assumptions: none.

    Settings: none.

    Source: this project.
    """

    label: ClassVar[str] = "Zero"
    role: ClassVar[Role] = "reference"

    def _fit(self, context: FitContext) -> None:
        """There is nothing to learn."""

    def _blips(self, panel: Panel) -> Array:
        return np.zeros((len(panel), panel.steps, *self.plans.shape[1:]))
