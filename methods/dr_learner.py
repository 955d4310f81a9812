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
    """The iterated regressions, with all that cross-fitting must collect in one output.

    The first columns hold each tail's head at the treatments that were given. The others hold the outcome
    under each *stretch*, which is a run of consecutive steps of a plan.
    """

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
    """H_t -> every horizon's contrasts. The extra `weights` is zero where a window is incomplete."""

    # Clipping would shrink just the rare batches with large weights, which carry the correction.
    clip_gradients = False

    def loss(self, batch: Batch) -> Tensor:
        return weighted_total((self(batch) - batch.extras["target"]).square(), batch)

    @torch.no_grad()
    def recentre(self, data: Batch, device: torch.device) -> None:
        """Solve for the intercept exactly, so that the mean prediction is the doubly robust mean.

        The targets are so noisy that the mean prediction varies between checkpoints. Validation would favour
        the checkpoint nearest to the validation patients' mean, which is noisier still.
        """
        errors = data.extras["target"] - predict(self, data, device)
        offset = weighted_mean(errors, data.extras["weights"])
        self.head.output.bias += offset.flatten().to(device)  # type: ignore[misc]


class _Nuisances(NamedTuple):
    contrasts: list[Batch]  # of the training and the validation patients
    heads: Tensor  # the validation patients' regressions at the given treatments


@configurable
class DRLearner(NeuralMethod):
    """Doubly robust learner.

    It corrects iterated regressions by inverse propensities, and regresses the difference between two
    plans' corrected outcomes on the history at t. It answers only for the plans that `fit` was given.

    Equation:
        W_k(a) = min(max_weight, prod_{j<=k} 1{A_{t+j} = a_j} / P(A_{t+j} = a_j | H_{t+j}))
        D(a) = mu_0 + sum_k W_k(a) (mu_{k+1} - mu_k), where mu_{tau+1} = Y_{t+tau}
        effect(a, a' | H_t) = E[D(a) - D(a') | H_t]

    H_t is the history at step t, A_t the treatments, Y_t the outcome and tau the horizon. Plans a and a' give
    a_k and a'_k at step t + k. mu_k is the iterated regressions' mean of Y_{t+tau} given H_{t+k}, if the plan
    is followed from step t + k on. The last regression estimates the mean in the last line by least squares.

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

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Linear(patients=40, steps=5).split(gamma=1.0, seed=0)
        >>> brief = deepblip.Training(epochs=1)
        >>> nuisance = deepblip.CrossFitting(training=brief)
        >>> method = deepblip.DRLearner(training=brief, nuisance=nuisance)
        >>> method = method.fit(train.panel, val.panel, horizon=1)
        >>> method.effect(test.panel, plan=[[1, 1], [1, 1]], baseline=[[0, 0], [0, 0]]).shape
        (6, 5)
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
        key = ("dr_outcomes", self.nuisance, self.max_weight, fingerprint(context.plans))
        return context.once(key, lambda: self._fit_nuisances(context))

    def _fit_nuisances(self, context: FitContext) -> _Nuisances:
        key = ("dr_propensity", self.nuisance)
        train_logs, val_logs = context.once(key, lambda: self._fit_propensities(context))
        train, val = context.steps
        plans = self.scaler.treatments(context.plans)
        build = partial(StretchRegression, self.nuisance.backbone, train.shape, plans)
        train_means, val_means = cross_fit(context, "regressions", build, train, val, self.nuisance)
        context.log.diagnostics["effective_sample_size"] = self._smallest_sample_size(
            train, plans, train_logs
        )
        return _Nuisances(
            contrasts=[
                self._contrasts(train, plans, train_means, train_logs),
                self._contrasts(val, plans, val_means, val_logs),
            ],
            heads=val_means[..., : len(tails_of(plans))],
        )

    def _fit_propensities(self, context: FitContext) -> tuple[Tensor, Tensor]:
        """The log propensities of the training and the validation patients' treatments."""
        train, val = context.steps
        build = partial(PropensityNetwork, self.nuisance.backbone, train.shape)
        return cross_fit(context, "propensity", build, train, val, self.nuisance)

    def _smallest_sample_size(self, train: Batch, plans: Tensor, log_propensities: Tensor) -> float:
        """The effective number of complete windows that follow a plan to its end, for the rarest plan."""
        complete = ahead(train.mask, self.horizon).prod(dim=2) > 0
        sizes = []
        for plan in plans:
            weights = plan_weights(train.treatments, log_propensities, plan, self.max_weight)
            sizes.append(effective_sample_size(weights[complete][:, -1]))
        return min(sizes)

    def _contrasts(self, batch: Batch, plans: Tensor, means: Tensor, log_propensities: Tensor) -> Batch:
        """The batch with the extras `target`, `spread` and `complete`, each [patients, steps, K, contrasts].

        Each plan is contrasted with the last, so any two can be compared. `spread` is the sum of both plans'
        squared weights, which the variance of the target grows with.
        """
        column = {tail: i for i, tail in enumerate(stretches(plans, 0), start=len(tails_of(plans)))}
        outcomes = []
        spreads = []
        for plan in plans:
            weights = plan_weights(batch.treatments, log_propensities, plan, self.max_weight)
            steps = as_tail(plan)
            by_horizon = []
            for horizon in range(self.horizon + 1):
                columns = [column[steps[k : horizon + 1]] for k in range(horizon + 1)]
                outcome = doubly_robust_outcome(
                    means=by_origin(means[..., columns]),
                    weights=weights[..., : horizon + 1],
                    outcome=shift(batch.outcomes, horizon),
                )
                by_horizon.append(outcome)
            outcomes.append(torch.stack(by_horizon, dim=-1))
            spreads.append(weights.square().cumsum(dim=-1))
        contrasts = max(1, len(plans) - 1)  # A single plan is contrasted with itself.
        target = torch.stack(outcomes[:contrasts], dim=-1) - outcomes[-1].unsqueeze(-1)
        spread = torch.stack(spreads[:contrasts], dim=-1) + spreads[-1].unsqueeze(-1)
        complete = ahead(batch.mask, self.horizon).cumprod(dim=2)
        return batch.attach(target=target, spread=spread, complete=complete.unsqueeze(-1).expand_as(target))

    def _weights(self, context: FitContext, parts: list[Batch]) -> list[Tensor]:
        """The weights of the last regression's errors, for the training and the validation patients."""
        return [part.extras["complete"] for part in parts]

    def _inverse_variances(self, context: FitContext, parts: list[Batch]) -> list[Tensor]:
        key = "dr_variances", self.nuisance, self.max_weight, fingerprint(context.plans)
        return context.once(key, lambda: inverse_variances(context, parts, self.nuisance))

    def _fit(self, context: FitContext) -> None:
        parts = self._fit_first_stage(context).contrasts
        train_windows, _ = context.windows
        context.log.diagnostics["windows"] = float(train_windows.mask.sum())
        train, val = with_weights(parts, self._weights(context, parts))
        start = weighted_mean(train.extras["target"], train.extras["weights"])
        build = partial(PseudoOutcomeRegression, self.backbone, train.shape, start)
        self.network = context.train("regression", build, train, val, self.training)
        self.network.recentre(train, context.device)

    def _tuning_terms(self, context: FitContext, first_stage: bool) -> TuningTerms:
        """The last regression's plain error is nearly all noise, so it is weighted by inverse variances."""
        nuisances = self._fit_first_stage(context)
        if first_stage:
            stages = context.log.stages
            log_loss = fmean(stage.score for name, stage in stages.items() if name.startswith("propensity"))
            tails = tails_of(self.scaler.treatments(context.plans))
            return TuningTerms(error=log_loss, heads=HeadPredictions(tails, nuisances.heads))
        _, val = with_weights(nuisances.contrasts, self._inverse_variances(context, nuisances.contrasts))
        errors = (predict(self.network, val, context.device) - val.extras["target"]).square()
        return TuningTerms(error=float(weighted_total(errors, val) / val.mask.sum()))

    def _predict(self, panel: Panel, plans: Array) -> Array:
        """Each plan's effect against the last plan of the fit."""
        by_horizon = predict(self.network, self.scaler(panel), self.torch_device)
        contrasts = by_horizon[:, :, plans.shape[1] - 1]
        by_plan = pad(contrasts, (0, 1)).movedim(-1, 0)  # The last plan's effect against itself is zero.
        return self.scaler.restore(by_plan[[self.plan_index(plan) for plan in plans]])
