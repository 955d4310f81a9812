"""The G-transformer (Hess et al.): g-computation by iterated regression, on one encoder."""

from collections.abc import Iterator
from functools import partial
from typing import ClassVar

from ..datasets.core.panel import Array, Panel
from ..datasets.core.settings import configurable
from .backbones import LSTM
from .causal._reference import effect_gap
from .causal._tail_scores import tail_error
from .causal._tails import TailRegression, as_tail
from .causal.iterated import IteratedRegression
from .core.base import NeuralMethod, Supports, Traits
from .core.context import FitContext
from .nn.batches import predict


@configurable
class GTransformer(NeuralMethod):
    """G-transformer, g-computation by iterated regression.

    It estimates the outcome under a plan by a regression for each step of the window, whose target is the
    next step's prediction under the plan. It answers only for the plans that `fit` was given.

    Assumptions: those of every `Method`, and that every regression is right. Their errors add up over the
    steps.

    Settings:
        backbone, training: the history's encoder, and how the networks are trained.

    Source: Hess et al. (2024).
    """

    label: ClassVar[str] = "GT"
    supports: ClassVar[Supports] = Supports(
        new_plans=False, all_horizons=True, pools_horizons=True, outcomes=True
    )
    traits: ClassVar[Traits] = Traits(unbiased=True)
    max_plans: ClassVar[int] = 64
    revision: ClassVar[int] = 3
    _all_horizons_since: ClassVar[int] = 2

    @property
    def name(self) -> str:
        return "G-LSTM" if isinstance(self.backbone, LSTM) else self.label

    def _fit(self, context: FitContext) -> None:
        train, val = context.steps
        build = partial(TailRegression, self.backbone, train.shape, self.scaler.treatments(context.plans))
        self.network = context.train("regressions", build, train, val, self.training)

    def _horizon_score(self, context: FitContext, first_stage: bool) -> float | None:
        heads = predict(self.network, context.steps[1], context.device)
        return tail_error(context, self.network.tails, heads) + effect_gap(context, self)

    def _outcome(self, panel: Panel, plan: Array) -> Array:
        """g_0(H_t, a_0), less the outcome's mean."""
        # A saved model of revision 1 has a network for each plan.
        networks: list[IteratedRegression] = getattr(self, "networks", [])
        if networks:
            outcomes = predict(networks[self.plan_index(plan)], self.scaler(panel), self.torch_device)
        else:
            function = partial(self.network.outcomes, plans=[as_tail(self.scaler.treatments(plan))])
            outcomes = predict(function, self.scaler(panel), self.torch_device)
        return self.scaler.restore(outcomes[..., 0])

    def _expected_outcome(self, panel: Panel, plan: Array) -> Array:
        return self._outcome(panel, plan) + self.scaler.outcomes.mean

    def _effect(self, panel: Panel, plan: Array, baseline: Array) -> Array:
        return self._outcome(panel, plan) - self._outcome(panel, baseline)

    def _values(self, panel: Panel, plans: Array) -> Iterator[Array]:
        return (self._outcome(panel, plan) for plan in plans)
