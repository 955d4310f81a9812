"""The reference row that predicts no effect."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from ..datasets.core.panel import OUTCOME_KINDS, Array, Panel
from ..datasets.core.rules import Rule
from ..datasets.core.settings import configurable
from .core.blip import BlipMethod
from .core.context import FitContext
from .core.declared import Role, Supports


@configurable
class Zero(BlipMethod):
    """No effect for anyone.

    It is a reference row: its error is the size of the true effects.

    Equation:
        effect(a, a' | H_t) = 0

    H_t is the history at step t, and a and a' are any two plans or rules.

    Assumptions: none.

    Settings: none.

    Source: this project.

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Linear(patients=40, steps=5).split(gamma=1.0, seed=0)
        >>> method = deepblip.Zero().fit(train.panel, val.panel, horizon=1)
        >>> effects = method.effect(test.panel, plan=[[0, 1], [0, 1]], baseline=[[0, 0], [0, 0]])
        >>> round(float(effects.mean()), 1)  # The true effect is -0.9.
        0.0
    """

    label: ClassVar[str] = "Zero"
    role: ClassVar[Role] = "reference"
    supports: ClassVar[Supports] = replace(
        BlipMethod.supports,
        outcome_kinds=OUTCOME_KINDS,
        partial_windows=True,
        rules=True,
        new_rules=True,
        observed_rules=True,
    )

    def _fit(self, context: FitContext) -> None:
        """There is nothing to learn."""

    def _blips(self, panel: Panel) -> Array:
        return np.zeros((len(panel), panel.steps, *self.plans.shape[1:]))

    def _predict_with_rules(self, panel: Panel, plans: Sequence[Rule | Array]) -> Array:
        return np.zeros((len(plans), *panel.outcomes.shape))
