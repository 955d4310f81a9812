"""Intervals for any method, from fits to resampled patients."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, InstanceOf
from scipy.special import stdtrit

from ...datasets.core.errors import InputError
from ...datasets.core.panel import Array, Panel
from ...datasets.core.rules import Rule
from ...datasets.core.settings import configurable
from .base import Method
from .context import FitContext


@configurable
class Bootstrap(Method):
    """Another method's estimates, with an interval for each effect.

    The method is fitted again to patients that are drawn with replacement, each time with another seed. An
    interval is the estimate plus or minus those fits' standard deviation times a quantile of Student's t. It
    shows how much an estimate varies, and not its bias.

    Settings:
        method: the one to wrap. It keeps its own settings, seed and device.
        resamples: the number of further fits.
    """

    label: ClassVar[str] = "Bootstrap"

    method: InstanceOf[Method]
    resamples: Annotated[int, Field(ge=2)] = 20

    def __post_init__(self) -> None:
        if self.method.role == "reference":
            raise InputError(
                f"{self.method.name} is a reference row, and has no interval. Wrap an estimator."
            )
        inherited = ("supports", "traits", "role", "max_plans", "takes_own_plans")
        vars(self).update({name: getattr(self.method, name) for name in inherited})

    @property
    def name(self) -> str:
        return self.method.name

    def check(self, train: Panel, val: Panel, horizon: int) -> None:
        self.method.check(train, val, horizon)

    def _fit(self, context: FitContext) -> None:
        rng = np.random.default_rng(context.seed_for("resamples"))

        def resampled(panel: Panel) -> Panel:
            return panel.select(rng.integers(len(panel), size=len(panel)))

        plans = [*context.plans, *context.rules]
        self.fitted = replace(self.method).fit(
            context.train_panel, context.val_panel, context.horizon, plans, shared=context.shared
        )
        self.refits = []
        for _ in range(self.resamples):
            train = resampled(context.train_panel)
            val = resampled(context.val_panel)
            method = replace(self.method, seed=int(rng.integers(2**31)))
            self.refits.append(method.fit(train, val, context.horizon, plans))

    def _predict(self, panel: Panel, plans: Array) -> Array:
        return self.fitted._predict(panel, plans)

    def _predict_with_rules(self, panel: Panel, plans: Sequence[Rule | Array]) -> Array:
        return self.fitted.at_horizon(self.horizon)._predict_with_rules(panel, plans)

    def outcome(self, panel: Panel, plan: ArrayLike | Rule) -> Array:
        self.check_fitted()
        return self.fitted.at_horizon(self.horizon).outcome(panel, plan)

    def _interval(
        self, panel: Panel, plan: Rule | Array, baseline: Rule | Array, level: float
    ) -> tuple[Array, Array]:
        deviation = np.std([refit.effect(panel, plan, baseline) for refit in self.refits], axis=0, ddof=1)
        half_width = stdtrit(self.resamples - 1, (1 + level) / 2) * deviation
        estimate = self.fitted.effect(panel, plan, baseline)
        return estimate - half_width, estimate + half_width
