"""The true mean effect for everyone. A method with a larger error has not learned who benefits."""

from typing import ClassVar

import numpy as np

from ..datasets.core.panel import Array, Panel
from ..datasets.core.settings import configurable
from .core.context import FitContext
from .core.oracle import Oracle


@configurable
class OracleMean(Oracle):
    """The true mean effect for everyone.

    It is a reference row. A method with a larger error has not learned who benefits.

    Assumptions: it is shown the truth of the training patients, with `reveal`.

    Settings: none.

    Source: this project.
    """

    label: ClassVar[str] = "Oracle mean"

    def _fit(self, context: FitContext) -> None:
        truth, _ = self._revealed(context)
        values, _ = self._true_blips(context) if self._additive else self._true_effects(context)
        self.mean = values[truth.origins(context.horizon)].mean(axis=0)

    def _blips(self, panel: Panel) -> Array:
        return np.broadcast_to(self.mean, (len(panel), panel.steps, *self.mean.shape))

    _plan_effects = _blips
