"""Reference rows that are shown the true effects of the training and validation patients."""

from typing import ClassVar, Self

import numpy as np

from ...datasets.core.errors import InputError
from ...datasets.core.panel import Array, Panel
from ...datasets.core.replay import AnyTruth
from ...datasets.core.settings import configurable
from ..planning.closed_form import Blips
from .blip import BlipMethod
from .context import FitContext
from .declared import Role, Supports


@configurable
class Oracle(BlipMethod):
    """The only kind of method that the runner gives a truth.

    Where effects add up, it learns the true blips. Elsewhere it learns the effect of each plan that `fit` is
    given, and answers only for those.
    """

    role: ClassVar[Role] = "reference"
    _additive = True
    _for_fitted_plans: ClassVar[Supports] = Supports(new_plans=False)

    def reveal(self, train: AnyTruth, val: AnyTruth) -> Self:
        """Give it the truths of the training and the validation patients. Call this before `fit`."""
        self._truths = train, val
        self._additive = train.additive
        vars(self)["supports"] = type(self).supports if train.additive else self._for_fitted_plans
        return self

    @property
    def effects_add_up(self) -> bool:
        return self._additive

    def _revealed(self, context: FitContext) -> tuple[AnyTruth, ...]:
        """The truths of the training and the validation patients."""
        truths = getattr(self, "_truths", ())
        panels = context.train_panel, context.val_panel
        if [truth.lengths.tolist() for truth in truths] != [panel.lengths.tolist() for panel in panels]:
            raise InputError(f"{self.name} needs these patients' truth. Call reveal(train, val) before fit.")
        return truths

    def _true_blips(self, context: FitContext) -> list[Array]:
        return [truth.blips(context.horizon) for truth in self._revealed(context)]

    def _true_effects(self, context: FitContext) -> list[Array]:
        """[patients, steps, plans] for each truth: every plan of the fit against no treatment."""
        return [
            np.stack([truth.effect(plan, np.zeros_like(plan)) for plan in context.plans], axis=-1)
            for truth in self._revealed(context)
        ]

    def _plan_effects(self, panel: Panel) -> Array:
        """[patients, steps, plans]: the estimates of `_true_effects`."""
        raise InputError(f"{self.name} needs a dataset whose effects add up.")

    def blips(self, panel: Panel) -> Array:
        if not self._additive:
            raise InputError(
                f"This dataset's effects do not add up, so {self.name} has no blips. Use `effect`."
            )
        return super().blips(panel)

    def _predict(self, panel: Panel, plans: Array) -> Array:
        if self._additive:
            return super()._predict(panel, plans)
        positions = [self.plan_index(plan) for plan in plans]
        return np.moveaxis(self._plan_effects(panel)[..., positions], -1, 0)

    def _planning_blips(self, panel: Panel) -> Blips | None:
        return super()._planning_blips(panel) if self._additive else None
