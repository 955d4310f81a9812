"""The true mean effect for everyone. A method with a larger error has not learned who benefits."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from ..datasets.core.panel import OUTCOME_KINDS, Array, Panel
from ..datasets.core.settings import configurable
from .core.context import FitContext
from .core.declared import Supports
from .core.oracle import Oracle


@configurable
class OracleMean(Oracle):
    """The true mean effect for everyone.

    It is a reference row. A method with a larger error has not learned who benefits.

    Equation:
        effect(a, a' | H_t) = (1 / n) sum_i true_effect_i(a, a')

    H_t is the history at step t, and a and a' are two plans. The mean is over the n origins i of the training
    patients at which the true effect is known.

    Assumptions: it is shown the truth of the training patients, with `reveal`.

    Settings: none.

    Source: this project.

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Linear(patients=40, steps=5).split(gamma=1.0, seed=0)
        >>> method = deepblip.OracleMean().reveal(train.truth, val.truth)
        >>> method = method.fit(train.panel, val.panel, horizon=1)
        >>> effects = method.effect(test.panel, plan=[[0, 1], [0, 1]], baseline=[[0, 0], [0, 0]])
        >>> round(float(effects.mean()), 1)  # The true effect is -0.9.
        -0.9
    """

    label: ClassVar[str] = "Oracle mean"
    supports: ClassVar[Supports] = replace(Oracle.supports, outcome_kinds=OUTCOME_KINDS)
    _for_fitted_plans = Supports(new_plans=False, outcome_kinds=OUTCOME_KINDS, partial_windows=True)

    def _fit(self, context: FitContext) -> None:
        truth, _ = self._revealed(context)
        values, _ = self._true_blips(context) if self._additive else self._true_effects(context)
        self.mean = values[truth.origins(context.horizon)].mean(axis=0)

    def _blips(self, panel: Panel) -> Array:
        return self._for_everyone(panel)

    def _plan_effects(self, panel: Panel) -> Array:
        return self._for_everyone(panel)

    def _for_everyone(self, panel: Panel) -> Array:
        return np.broadcast_to(self.mean, (len(panel), panel.steps, *self.mean.shape))
