"""The doubly robust learner over time (Frauen, Hess and Feuerriegel)."""

from collections.abc import Iterator
from functools import partial
from typing import Annotated, ClassVar

import torch
from pydantic import Field
from torch import Tensor

from ..datasets.core.panel import Array, Panel, fingerprint
from ..datasets.core.settings import configurable
from .causal.classifiers import PropensityNetwork, effective_sample_size
from .causal.crossfit import CrossFitting, cross_fit
from .causal.iterated import IteratedRegression
from .core.base import FirstStage, NeuralMethod, Supports, Traits, require_windows
from .core.context import FitContext
from .nn.batches import Batch, predict
from .nn.regression import HistoryRegression
from .nn.windows import ahead, by_origin, shift


def plan_weights(treatments: Tensor, log_propensities: Tensor, plan: Tensor, cap: float) -> Tensor:
    """[patients, steps, K]: W_k, the product over steps t..t+k of 1{A = plan} / propensity, at most `cap`."""
    horizon = len(plan) - 1
    followed = (ahead(treatments, horizon) == plan).all(dim=-1).cumprod(dim=2)
    return followed * (-ahead(log_propensities, horizon)).cumsum(dim=2).exp().clamp(max=cap)


def doubly_robust_outcome(means: Tensor, weights: Tensor, outcome: Tensor) -> Tensor:
    """[patients, steps]: mu_0 + sum_k W_k (mu_{k+1} - mu_k), where mu_{tau+1} is the observed outcome."""
    return means[..., 0] + (weights * means.diff(dim=-1, append=outcome.unsqueeze(-1))).sum(dim=-1)


class PseudoOutcomeRegression(HistoryRegression):
    # Clipping would shrink just the rare batches with large weights, which carry the correction.
    clip_gradients = False

    @torch.no_grad()
    def recentre(self, data: Batch, device: torch.device) -> None:
        """Solve for the intercept exactly, so that the mean prediction is the doubly robust mean.

        On targets this noisy a checkpoint's level wanders, and validation favours whichever lies nearest
        to its own, noisier, mean.
        """
        self.head.output.bias += data.mean(data.extras["target"] - predict(self, data, device)).to(device)  # type: ignore[misc]


@configurable
class DRLearner(NeuralMethod):
    """Doubly robust learner.

    It corrects iterated regressions by inverse propensities, and regresses the difference between two
    plans' corrected outcomes on the history at t. It answers only for the plans that `fit` was given.

    Assumptions: those of every `Method`, binary treatments, and that either the regressions or the
    propensities are right.

    Settings:
        backbone, training: the history's encoder, and how the networks are trained.
        nuisance: the first stage's networks and folds.
        max_weight: the cap on a product of inverse propensities.

    Source: Frauen, Hess and Feuerriegel (2025).
    """

    label: ClassVar[str] = "DR-learner"
    supports: ClassVar[Supports] = Supports(continuous_treatments=False, new_plans=False)
    traits: ClassVar[Traits] = Traits(unbiased=True, orthogonal=True)
    max_plans: ClassVar[int] = 64
    first_stage: ClassVar[FirstStage] = FirstStage("nuisance.backbone", "nuisance.training")

    nuisance: CrossFitting = CrossFitting()
    max_weight: Annotated[float, Field(ge=1)] = 100.0

    def check(self, train: Panel, val: Panel, horizon: int) -> None:
        super().check(train, val, horizon)
        require_windows(train, horizon, "training", self.nuisance.folds)

    def _fit_first_stage(self, context: FitContext) -> list[list[Tensor]]:
        propensities = context.once(("dr_propensity", self.nuisance), lambda: self._fit_propensities(context))
        return context.once(
            ("dr_outcomes", self.nuisance, self.max_weight, fingerprint(context.plans)),
            lambda: [self._pseudo_outcomes(context, i, propensities) for i in range(len(context.plans))],
        )

    def _fit(self, context: FitContext) -> None:
        outcomes = self._fit_first_stage(context)
        context.log.diagnostics["windows"] = float(context.windows[0].mask.sum())
        # Each plan is regressed as its difference from the last, so any two plans can be compared.
        targets = [torch.stack(part, dim=-1) - part[-1].unsqueeze(-1) for part in zip(*outcomes, strict=True)]
        train, val = (
            batch.origins(target=target[..., : max(1, len(outcomes) - 1)])
            for batch, target in zip(context.windows, targets, strict=True)
        )
        build = partial(
            PseudoOutcomeRegression, self.backbone, train.shape, train.mean(train.extras["target"])
        )
        self.network = context.train("regression", build, train, val, self.training)
        self.network.recentre(train, context.device)

    def _fit_propensities(self, context: FitContext) -> tuple[Tensor, Tensor]:
        train, val = context.steps
        build = partial(PropensityNetwork, self.nuisance.backbone, train.shape)
        return cross_fit(context, "propensity", build, train, val, self.nuisance)

    def _pseudo_outcomes(
        self, context: FitContext, index: int, propensities: tuple[Tensor, Tensor]
    ) -> list[Tensor]:
        """One plan's, for the training and the validation patients."""
        train, val = context.windows
        plan = self.scaler.treatments(context.plans[index])
        build = partial(IteratedRegression, self.nuisance.backbone, train.shape, plan)
        means = cross_fit(context, f"plan{index}", build, train, val, self.nuisance, seed_as="plan")
        weights = [
            plan_weights(batch.treatments, log_propensities, plan, self.max_weight)
            for batch, log_propensities in zip(context.windows, propensities, strict=True)
        ]
        size, diagnostics = effective_sample_size(weights[0][train.mask > 0][:, -1]), context.log.diagnostics
        diagnostics["effective_sample_size"] = min(size, diagnostics.get("effective_sample_size", size))
        return [
            doubly_robust_outcome(by_origin(mu), w, shift(batch.outcomes, context.horizon))
            for batch, mu, w in zip(context.windows, means, weights, strict=True)
        ]

    def _differences(self, panel: Panel) -> Array:
        """[plans, patients, steps]: each plan's effect against the last."""
        values = predict(self.network, self.scaler(panel), self.torch_device).movedim(-1, 0)
        return self.scaler.restore(torch.cat([values, torch.zeros_like(values[:1])]))

    def _effect(self, panel: Panel, plan: Array, baseline: Array) -> Array:
        differences = self._differences(panel)
        return differences[self.plan_index(plan)] - differences[self.plan_index(baseline)]

    def _values(self, panel: Panel, plans: Array) -> Iterator[Array]:
        differences = self._differences(panel)
        return (differences[self.plan_index(plan)] for plan in plans)
