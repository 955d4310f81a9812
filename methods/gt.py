"""The G-transformer (Hess et al.): g-computation by iterated regression, with one fit for each plan."""

from collections.abc import Iterator
from functools import partial
from typing import ClassVar

from ..datasets.core.panel import Array, Panel
from ..datasets.core.settings import configurable
from .backbones import LSTM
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
    supports: ClassVar[Supports] = Supports(new_plans=False, outcomes=True)
    traits: ClassVar[Traits] = Traits(unbiased=True)
    max_plans: ClassVar[int] = 64

    @property
    def name(self) -> str:
        return "G-LSTM" if isinstance(self.backbone, LSTM) else self.label

    def _fit(self, context: FitContext) -> None:
        train, val = context.windows
        build = partial(IteratedRegression, self.backbone, train.shape)
        self.networks = [
            context.train(f"plan{i}", partial(build, plan), train, val, self.training, seed_as="plan")
            for i, plan in enumerate(self.scaler.treatments(context.plans))
        ]

    def _outcome(self, panel: Panel, plan: Array) -> Array:
        """g_0(H_t, a_0)."""
        network = self.networks[self.plan_index(plan)]
        return self.scaler.restore(predict(network, self.scaler(panel), self.torch_device)[..., 0])

    def _expected_outcome(self, panel: Panel, plan: Array) -> Array:
        return self._outcome(panel, plan) + self.scaler.outcomes.mean

    def _effect(self, panel: Panel, plan: Array, baseline: Array) -> Array:
        return self._outcome(panel, plan) - self._outcome(panel, baseline)

    def _values(self, panel: Panel, plans: Array) -> Iterator[Array]:
        return (self._outcome(panel, plan) for plan in plans)
