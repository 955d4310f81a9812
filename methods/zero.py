"""The reference row that predicts no effect."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from ..datasets.core.panel import Array, Panel
from ..datasets.core.rules import Rule
from ..datasets.core.settings import configurable
from .core.blip import BlipMethod
from .core.context import FitContext
from .core.declared import Role, Supports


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
    supports: ClassVar[Supports] = replace(
        BlipMethod.supports, rules=True, new_rules=True, observed_rules=True
    )

    def _fit(self, context: FitContext) -> None:
        """There is nothing to learn."""

    def _blips(self, panel: Panel) -> Array:
        return np.zeros((len(panel), panel.steps, *self.plans.shape[1:]))

    def _follow(self, panel: Panel, plans: Sequence[Rule | Array]) -> Array:
        return np.zeros((len(plans), *panel.outcomes.shape))
