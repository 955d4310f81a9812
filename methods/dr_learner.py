"""The doubly robust learner over time (Frauen, Hess and Feuerriegel)."""

from functools import partial
from statistics import fmean
from typing import Annotated, ClassVar, NamedTuple

import torch
from pydantic import Field
from torch import Tensor
from torch.nn.functional import pad

from ..datasets.core.panel import Array, Panel, fingerprint
from ..datasets.core.settings import configurable
from .backbones import Backbone, Shape
from .core.base import NeuralMethod, TuningTerms
from .core.checks import require_windows
from .core.context import FitContext
from .core.declared import FirstStage, Supports, Traits
from .gformula.tails import HeadPredictions, as_tail, stretches, tails_of
from .gt import TailRegression
from .nn.batches import Batch, predict
from .nn.regression import HistoryRegression
from .nn.windows import ahead, by_origin, shift
from .nuisances.classifiers import PropensityNetwork, effective_sample_size
from .nuisances.crossfit import CrossFitting, cross_fit
from .nuisances.variance_weights import inverse_variances, weighted_mean, weighted_total, with_weights


class StretchRegression(TailRegression):
    """For cross-fitting: it gives each head at the given treatments, and then every stretch's outcome."""

    def __init__(self, backbone: Backbone, shape: Shape, plans: Tensor) -> None:
        super().__init__(backbone, shape, plans)
        self.stretches = stretches(plans, 0)

    def forward(self, batch: Batch) -> Tensor:
        return torch.cat([super().forward(batch), self.outcomes(batch, self.stretches)], dim=-1)


def plan_weights(treatments: Tensor, log_propensities: Tensor, plan: Tensor, cap: float) -> Tensor:
    """[patients, steps, K]: W_k, the product over steps t..t+k of 1{A = plan} / propensity, at most `cap`."""
    horizon = len(plan) - 1
    followed = (ahead(treatments, horizon) == plan).all(dim=-1).cumprod(dim=2)
    return followed * (-ahead(log_propensities, horizon)).cumsum(dim=2).exp().clamp(max=cap)


def doubly_robust_outcome(means: Tensor, weights: Tensor, outcome: Tensor) -> Tensor:
    """[patients, steps]: the DR pseudo-outcome mu_0 + sum_k W_k (mu_{k+1} - mu_k), with mu_{tau+1} = Y."""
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
        errors = data.extras["target"] - predict(self, data, device)
        offset = (
            weighted_mean(errors, data.extras["weights"]) if "weights" in data.extras else data.mean(errors)
        )
        self.head.output.bias += offset.flatten().to(device)  # type: ignore[misc]


class _WeightedRegression(PseudoOutcomeRegression):
    """Every horizon's contrasts at once. The extra `weights` is zero where a window is incomplete."""

    def loss(self, batch: Batch) -> Tensor:
        return weighted_total((self(batch) - batch.extras["target"]).square(), batch)


class _Nuisances(NamedTuple):
    contrasts: list[Batch]  # of the training and the validation patients
    heads: Tensor  # the validation patients' regressions at the given treatments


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

    Departures from the authors' version:
        - The cap on the weights trades exact double robustness for a lower variance.
        - With more than two plans, each is regressed against the last, so an effect depends a little on the
          list.
        - The last regression's gradients are not clipped, because clipping would shrink the batches that
          carry the correction. Its intercept is solved exactly after training.
        - All horizons share that regression's encoder, and each horizon's error is divided by its targets'
          variance.
        - The authors' code trains a network for each step, and does not cross-fit. Here one network holds all
          steps, and it is cross-fitted.

    If the diagnostic `effective_sample_size` is zero, no window follows some plan to its end, and the last
    steps rest on the regressions alone.
    """

    label: ClassVar[str] = "DR-learner"
    supports: ClassVar[Supports] = Supports(
        continuous_treatments=False, new_plans=False, all_horizons=True, pools_horizons=True
    )
    traits: ClassVar[Traits] = Traits(unbiased=True, orthogonal=True)
    max_plans: ClassVar[int] = 64
    revision: ClassVar[int] = 3
    first_stage: ClassVar[FirstStage] = FirstStage("nuisance.backbone", "nuisance.training")

    nuisance: CrossFitting = CrossFitting()
    max_weight: Annotated[float, Field(ge=1)] = 100.0

    def check(self, train: Panel, val: Panel, horizon: int) -> None:
        super().check(train, val, horizon)
        require_windows(train, horizon, "training", self.nuisance.folds)

    def _fit_first_stage(self, context: FitContext) -> _Nuisances:
        def compute() -> _Nuisances:
            propensities = context.once(
                ("dr_propensity", self.nuisance), lambda: self._fit_propensities(context)
            )
            (train, val), plans = context.steps, self.scaler.treatments(context.plans)
            build = partial(StretchRegression, self.nuisance.backbone, train.shape, plans)
            means = cross_fit(context, "regressions", build, train, val, self.nuisance)
            parts = [
                self._contrasts(context, *part)
                for part in zip(context.steps, means, propensities, strict=True)
            ]
            return _Nuisances(parts, means[1][..., : len(tails_of(plans))])

        return context.once(
            ("dr_outcomes", self.nuisance, self.max_weight, fingerprint(context.plans)), compute
        )

    def _fit_propensities(self, context: FitContext) -> tuple[Tensor, Tensor]:
        train, val = context.steps
        build = partial(PropensityNetwork, self.nuisance.backbone, train.shape)
        return cross_fit(context, "propensity", build, train, val, self.nuisance)

    def _contrasts(self, context: FitContext, batch: Batch, means: Tensor, log_propensities: Tensor) -> Batch:
        """With the extras `target`, `spread` and `complete`, each [patients, steps, K, contrasts].

        Each plan is contrasted with the last, so any two can be compared. `spread` is the sum of both plans'
        squared weights, which the variance of the target grows with.
        """
        plans, horizon = self.scaler.treatments(context.plans), context.horizon
        column = {tail: i for i, tail in enumerate(stretches(plans, 0), start=len(tails_of(plans)))}
        complete, outcomes, spreads = ahead(batch.mask, horizon).cumprod(dim=2), [], []
        for plan in plans:
            weights, tail = (
                plan_weights(batch.treatments, log_propensities, plan, self.max_weight),
                as_tail(plan),
            )
            by_horizon = [
                doubly_robust_outcome(
                    by_origin(means[..., [column[tail[k : h + 1]] for k in range(h + 1)]]),
                    weights[..., : h + 1],
                    shift(batch.outcomes, h),
                )
                for h in range(horizon + 1)
            ]
            outcomes.append(torch.stack(by_horizon, dim=-1))
            spreads.append(weights.square().cumsum(dim=-1))
            if batch is context.steps[0]:
                size, log = effective_sample_size(weights[complete[..., -1] > 0][:, -1]), context.log
                log.diagnostics["effective_sample_size"] = min(
                    size, log.diagnostics.get("effective_sample_size", size)
                )
        kept = max(1, len(plans) - 1)
        target = torch.stack(outcomes[:kept], dim=-1) - outcomes[-1].unsqueeze(-1)
        spread = torch.stack(spreads[:kept], dim=-1) + spreads[-1].unsqueeze(-1)
        return batch.attach(target=target, spread=spread, complete=complete.unsqueeze(-1).expand_as(target))

    def _weights(self, context: FitContext, parts: list[Batch]) -> list[Tensor]:
        """Of the last regression's errors."""
        return [part.extras["complete"] for part in parts]

    def _inverse_variances(self, context: FitContext, parts: list[Batch]) -> list[Tensor]:
        key = "dr_variances", self.nuisance, self.max_weight, fingerprint(context.plans)
        return context.once(key, lambda: inverse_variances(context, parts, self.nuisance))

    def _fit(self, context: FitContext) -> None:
        parts = self._fit_first_stage(context).contrasts
        context.log.diagnostics["windows"] = float(context.windows[0].mask.sum())
        train, val = with_weights(parts, self._weights(context, parts))
        start = weighted_mean(train.extras["target"], train.extras["weights"])
        build = partial(_WeightedRegression, self.backbone, train.shape, start)
        self.network = context.train("regression", build, train, val, self.training)
        self.network.recentre(train, context.device)

    def _tuning_terms(self, context: FitContext, first_stage: bool) -> TuningTerms:
        """The last regression's plain error is nearly all noise, so it is weighted by inverse variances."""
        nuisances = self._fit_first_stage(context)
        if first_stage:
            log_loss = fmean(
                s.score for name, s in context.log.stages.items() if name.startswith("propensity")
            )
            tails = tails_of(self.scaler.treatments(context.plans))
            return TuningTerms(error=log_loss, heads=HeadPredictions(tails, nuisances.heads))
        _, val = with_weights(nuisances.contrasts, self._inverse_variances(context, nuisances.contrasts))
        errors = (predict(self.network, val, context.device) - val.extras["target"]).square()
        return TuningTerms(error=float(weighted_total(errors, val) / val.mask.sum()))

    def _predict(self, panel: Panel, plans: Array) -> Array:
        """Each plan's effect against the last plan of the fit."""
        by_horizon = predict(self.network, self.scaler(panel), self.torch_device)
        values = by_horizon[:, :, plans.shape[1] - 1]
        return self.scaler.restore(pad(values, (0, 1)).movedim(-1, 0)[list(map(self.plan_index, plans))])
