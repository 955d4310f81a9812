"""DeepBlip-rollout, this project's extension: local blips averaged along simulated trajectories."""

import time
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
import torch
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveInt
from torch import Tensor

from ..datasets.core.panel import Array, Panel, binary_columns
from ..datasets.core.rules import Rule
from ..datasets.core.settings import configurable
from .blips.local_fitting import LocalSettings, fit_local_blips
from .blips.projection import window_blips
from .blips.rollouts import Rollouts
from .blips.stacking import stacking_weights
from .core.base import NeuralMethod, TuningTerms
from .core.checks import require_windows
from .core.context import FitContext
from .core.declared import FirstStage, PropensityStage, Role, Supports, Traits
from .gformula.simulated_plans import simulated
from .gformula.terms import Terms
from .gformula.trajectory_sampler import (
    ROLLOUT_ROWS,
    RULE_MULTIPLE,
    SEARCH_SAMPLES,
    SHARED_PLANS,
    fit_trajectories,
    sample_multiple,
)
from .ice import ICE, outcomes_by_chain
from .nn.batches import Batch, predict
from .nn.sparse import GroupPenalty
from .nn.training import Stage, Training
from .nn.windows import ahead
from .nuisances.propensities import SPARSE_TRAINING, Propensities, term_means
from .planning.closed_form import Blips
from .scores.horizon import window_weights

_PARTS = ("local_blips", "simulation", "ice")
# The weights are learned from about this many simulated steps, but from no fewer samples than these.
_WEIGHING_STEPS, _WEIGHING_SAMPLES = 400_000, 8


@configurable
class DeepBlipRollout(NeuralMethod):
    """DeepBlip-rollout, local blips averaged along simulated trajectories.

    It estimates the outcome under a plan in three ways. The first simulates trajectories under the plan and
    adds up the local blips of DeepBlip+ along them, with products of treatments and a curved response to a
    dose. The second takes the simulated outcome itself, and the third is `ICE`. Their weights come from their
    errors on the validation patients. One fit serves every plan, and every horizon up to its own. A rule
    is followed by the first two ways alone, with weights of their own.

    Assumptions: those of `Method`. Effects need not add up over time, but the parts that get the weight must
    also be right under the plan, which no data can confirm for a plan that no one followed.

    Settings:
        backbone, training: the encoders of the blips and of the simulation, and how they are trained. The
            simulation always has the direct path, and the blips never do.
        propensities: the propensity network. The blips' outcome model takes its backbone.
        recent_steps: how many of the latest steps that outcome model reads linearly.
        penalty: the strength of the penalty that drops inputs from the blips.
        samples: the number of simulated trajectories. It is doubled where most covariates are binary, and
            a rule takes four times as many.

    Source: this project. docs/methods.md derives it.

    A blip is linear in each treatment, in the product of each pair of up to four treatments, and for a dose
    in a parabola on either side of its mean. For a dose, "no treatment" is the mean dose, because zero may be
    rare.

    The three parts' weights minimise the error of the validation patients' outcomes, predicted from each
    origin under the treatments that were then given. `ICE` is taken alone unless a mixture lowers that error
    by 0.5%. The choice is averaged over 200 random reweightings of the patients, so parts that the data
    cannot tell apart share their weight. The diagnostics that start with `weight_` record the result.
    """

    label: ClassVar[str] = "DeepBlip-rollout"
    role: ClassVar[Role] = "extension"
    supports: ClassVar[Supports] = Supports(
        all_horizons=True, pools_horizons=True, effect_paths=True, outcomes=True, rules=True, new_rules=True
    )
    traits: ClassVar[Traits] = Traits(unbiased=True)
    revision: ClassVar[int] = 3
    first_stage: ClassVar[FirstStage] = PropensityStage("propensities.backbone", "propensities.training")
    max_plans: ClassVar[int] = 64  # that `best_plan` predicts. With more to choose from, it searches locally.
    takes_own_plans: ClassVar[bool] = True
    _shared_plans = SHARED_PLANS

    training: Training = SPARSE_TRAINING
    propensities: Propensities = Propensities()
    recent_steps: NonNegativeInt = 6
    penalty: NonNegativeFloat = 3e-3
    samples: PositiveInt = 8

    def check(self, train: Panel, val: Panel, horizon: int) -> None:
        super().check(train, val, horizon)
        require_windows(train, 0, "training", self.propensities.folds)

    def _fit_first_stage(self, context: FitContext) -> list[Batch]:
        """The training and validation steps, with the treatments' terms and their cross-fitted means."""

        def compute() -> list[Batch]:
            terms = Terms(context.steps[0], torch.as_tensor(self._binary))
            train, val = (batch.attach(features=terms(batch.treatments)) for batch in context.steps)
            binary = torch.as_tensor(binary_columns(train._terms[train.mask > 0].numpy()))
            means = term_means(context, self.propensities, train, val, binary)
            return [b.attach(features=b._terms, means=q) for b, q in zip((train, val), means, strict=True)]

        return context.once(("term_means", self.propensities), compute)

    def _fit(self, context: FitContext) -> None:
        train, val = self._fit_first_stage(context)
        settings = LocalSettings(
            replace(self.backbone, direct_path=False),
            self.propensities.backbone,
            self.training,
            self.recent_steps,
            GroupPenalty(self.penalty, True),
        )
        local = fit_local_blips(context, train, val, settings)
        trajectories = fit_trajectories(context, replace(self.backbone, direct_path=True), self.training)
        self.rollouts = Rollouts(trajectories, local.blips, local.baseline).eval()
        self.chain = ICE(seed=self.seed).fit(context.train_panel, context.val_panel, context.horizon).chain
        self._multiple = sample_multiple(context.train_panel)
        self._weigh(context)

    def _weigh(self, context: FitContext) -> None:
        """By each part's error at every step of the validation windows, under the given treatments."""
        started, panel, horizon = time.perf_counter(), context.val_panel, context.horizon
        complete, weights = panel.windows(horizon), window_weights(context)
        given, outcomes = (
            ahead(torch.tensor(x), horizon).numpy() for x in (panel.treatments, panel.outcomes)
        )
        samples = max(_WEIGHING_SAMPLES, _WEIGHING_STEPS // (int(panel.lengths.sum()) * max(1, horizon)))
        paths = self._parts(
            panel, given[None], min(samples, RULE_MULTIPLE * self.samples), np.ones(len(_PARTS))
        )
        errors = (paths[0] - outcomes[:, :, None])[complete] / self.scaler.outcomes.deviation
        rng = np.random.default_rng(context.seed_for("weights"))
        self.weights = stacking_weights(errors, weights, np.nonzero(complete)[0], rng)
        self.rule_weights = stacking_weights(errors[:, :2], weights, np.nonzero(complete)[0], rng)
        score = float((weights * (self.weights @ errors) ** 2).sum(axis=0).mean())
        context.log.stages["weights"] = Stage(val_loss=[score], seconds=time.perf_counter() - started)
        context.log.diagnostics.update(
            zip((f"weight_{p}" for p in _PARTS), self.weights.tolist(), strict=True)
        )

    def _tuning_terms(self, context: FitContext, first_stage: bool) -> TuningTerms:
        if first_stage:
            return TuningTerms()
        return TuningTerms(error=context.log.stages["weights"].score)

    def _parts(self, panel: Panel, plans: Array, samples: int, needed: Array, first: int = 0) -> Array:
        """[plans, patients, steps, parts, K]: each part's outcomes, from step `first`, if it is `needed`."""
        steps = plans.shape[-2]
        paths = np.zeros((len(plans), *panel.outcomes.shape, len(_PARTS), steps))
        if needed[:2].any():
            paths[..., :2, :] = self._simulated(panel, plans, samples)
        if needed[2]:
            for k in range(first, steps):
                paths[..., 2, k] = outcomes_by_chain(self.chain, panel, plans[..., : k + 1, :])
        return paths

    def _paths(self, panel: Panel, plans: Array, first: int = 0) -> Array:
        """[plans, patients, steps, K]."""
        return self.weights @ self._parts(panel, plans, self.samples * self._multiple, self.weights, first)

    def _predict(self, panel: Panel, plans: Array) -> Array:
        return self._paths(panel, plans, plans.shape[-2] - 1)[..., -1]

    def _follow(self, panel: Panel, plans: Sequence[Rule | Array]) -> Array:
        outcomes = self._simulated(panel, plans, self.samples * RULE_MULTIPLE)[..., -1]
        return np.asarray(outcomes @ self.rule_weights)

    def _simulated(self, panel: Panel, plans: Sequence[Rule | Array] | Array, samples: int) -> Array:
        """[plans, patients, steps, 2, K]."""
        paths = simulated(
            self, panel, plans, partial(self.rollouts, samples=samples), max(1, ROLLOUT_ROWS // samples)
        )
        return self.scaler.restore(paths.movedim(2, 0)) + self.scaler.outcomes.mean

    def _effect_path(self, panel: Panel, plan: Array, baseline: Array) -> Array:
        return np.subtract(*self._paths(panel, np.stack([plan, baseline])))

    def _planning_blips(self, panel: Panel) -> Blips:
        """The local blips of H_t, which stand in for those of the later steps."""

        def blips(batch: Batch) -> Tensor:
            return window_blips(self.rollouts.blips(batch), None, self.horizon)

        def terms(treatments: Array) -> Array:
            scaled = self.scaler.treatments(treatments).to(self.torch_device)
            return self.rollouts.trajectories.transitions.terms(scaled).cpu().numpy()

        return Blips(predict(blips, self.scaler(panel), self.torch_device).numpy(), terms)

    def _for_quick_search(self) -> Self:
        rougher = copy(self)
        rougher.samples = min(self.samples, SEARCH_SAMPLES)
        return rougher
