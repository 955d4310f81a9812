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

from ..datasets.core.panel import OUTCOME_KINDS, Array, Panel, binary_columns
from ..datasets.core.rules import Rule
from ..datasets.core.settings import configurable
from .blips.local_fitting import LocalSettings, fit_local_blips
from .blips.projection import window_blips
from .blips.rollouts import Rollouts, Simulations
from .blips.stacking import stacking_weights
from .core.base import NeuralMethod, TuningTerms
from .core.checks import require_windows
from .core.context import FitContext
from .core.declared import FirstStage, PropensityStage, Role, Supports, Traits
from .core.window_errors import window_weights
from .gformula.outcome_transitions import needs_outcome_model
from .gformula.simulated_plans import simulated
from .gformula.terms import Terms
from .gformula.trajectory_sampler import (
    ROLLOUT_ROWS,
    RULE_MULTIPLE,
    SEARCH_SAMPLES,
    SHARED_PLANS,
    STAGE,
    TrajectorySampler,
    check_simulation,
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

# The three estimates that are mixed, and their places along an axis of parts.
_PARTS = ("local_blips", "simulation", "ice")
_SIMULATED_PARTS = slice(0, 2)
_ICE_PART = 2
# The parts' weights are learned from about this many simulated steps, and from at least this many samples.
_WEIGHING_STEPS = 400_000
_WEIGHING_SAMPLES = 8
# The simulation takes the direct path if that lowers its validation loss by this share.
_PATH_GAIN = 0.03
_PLAIN_STAGE = "plain_transitions"
_PLAIN_RATE = 0.3  # The simulation without the path has this share of the learning rate.
# If ICE's squared error for a step's own outcome is this many times a network's, it misses a part of the
# history, which may confound it. A small share of it can then lower the outcome's error, and bias every
# effect.
_MISSPECIFIED = 1.25


@configurable
class DeepBlipRollout(NeuralMethod):
    """DeepBlip-rollout, local blips averaged along simulated trajectories.

    It estimates the outcome under a plan in three ways. The first simulates trajectories under the plan and
    adds up the local blips of DeepBlip+ along them, with products of treatments and a curved response to a
    dose. The second takes the simulated outcome itself, and the third is `ICE`. Their weights come from their
    errors on the validation patients. One fit serves every plan, and every horizon up to its own. A rule
    is followed by the first two ways alone, with weights of their own.

    Equation:
        by_blips = b_tau(H_t) + sum_k E*[g_{tau-k}(H*_{t+k}) . phi(a_k)]
        by_simulation = E*[f_Y(H*_{t+tau}, a_tau)]
        outcome(a | H_t) = w_1 by_blips + w_2 by_simulation + w_3 (the outcome by `ICE`)

    H_t is the history at step t, A_t the treatments, Y_t the outcome and tau the horizon. A plan a gives a_k
    at step t + k. H* is a history that is simulated under the plan from H_t, and E* is the mean over such
    trajectories. g_j(H_s) is the local blip on Y_{s+j}, which multiplies the terms phi of the treatments.
    b_tau(H_t) is the mean outcome without treatment, and f_Y is the simulation's prediction of the outcome.
    The weights w add up to one.

    Assumptions: those of `Method`. Effects need not add up over time, but the parts that get the weight must
    also be right under the plan, which no data can confirm for a plan that no one followed.

    Settings:
        backbone, training: the encoders of the blips and of the simulation, and how they are trained. The
            blips never have the direct path. Beside local blips, the simulation is trained with it and
            without, and keeps it if that lowers its validation loss by 3%. Otherwise it always has it.
        propensities: the propensity network. The blips' outcome model takes its backbone.
        recent_steps: how many of the latest steps that outcome model reads linearly.
        penalty: the strength of the penalty that drops inputs from the blips.
        samples: the number of simulated trajectories. A fixed plan gets twice this number where most
            covariates are binary. A rule always gets four times this number.

    Source: this project. docs/methods.md explains it.

    A blip is linear in each treatment, in the product of each pair of up to four treatments, and for a dose
    in a parabola on either side of its mean. For a dose, "no treatment" is the mean dose, because zero may be
    rare.

    The three parts' weights minimise the error of the validation patients' outcomes, predicted from each
    origin under the treatments that were then given. `ICE` is taken alone unless a mixture lowers that error
    by 0.5%. The choice is averaged over 200 random reweightings of the patients, so parts that the data
    cannot tell apart share their weight. `ICE` gets none if its squared error for a step's own outcome is a
    quarter above a network's. The diagnostics that start with `weight_` record the result.

    Local blips need a number after each step. For an outcome that is binary, an event, final or sparse, and
    for rows with weights, it mixes only the simulation and `ICE`, by their errors for a step's own outcome.

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Linear(patients=40, steps=5).split(gamma=1.0, seed=0)
        >>> brief = deepblip.Training(epochs=1)
        >>> propensities = deepblip.Propensities(training=brief)
        >>> method = deepblip.DeepBlipRollout(training=brief, propensities=propensities, samples=2)
        >>> method = method.fit(train.panel, val.panel, horizon=1)
        >>> method.outcome(test.panel, plan=[[1, 0], [1, 1]]).shape  # patients, origins
        (6, 5)
        >>> round(float(method.weights.sum()), 6)
        1.0
    """

    label: ClassVar[str] = "DeepBlip-rollout"
    role: ClassVar[Role] = "extension"
    supports: ClassVar[Supports] = Supports(
        all_horizons=True,
        pools_horizons=True,
        effect_paths=True,
        outcomes=True,
        rules=True,
        new_rules=True,
        outcome_kinds=OUTCOME_KINDS,
        partial_windows=True,
    )
    traits: ClassVar[Traits] = Traits(unbiased=True)
    revision: ClassVar[int] = 4
    first_stage: ClassVar[FirstStage] = PropensityStage("propensities.backbone", "propensities.training")
    max_plans: ClassVar[int] = 64  # With more plans to choose from, `best_plan` searches locally.
    takes_own_plans: ClassVar[bool] = True
    _shared_plans = SHARED_PLANS

    training: Training = SPARSE_TRAINING
    propensities: Propensities = Propensities()
    recent_steps: NonNegativeInt = 6
    penalty: NonNegativeFloat = 3e-3
    samples: PositiveInt = 8

    def check(self, train: Panel, val: Panel, horizon: int) -> None:
        super().check(train, val, horizon)
        check_simulation(self.name, train, val, horizon)
        require_windows(train, 0, "training", self.propensities.folds)

    def _fit_first_stage(self, context: FitContext) -> list[Batch]:
        """The training and validation steps, with the treatments' terms and their cross-fitted means."""
        if needs_outcome_model(context.train_panel, context.horizon):
            return []

        def compute() -> list[Batch]:
            terms = Terms(context.steps[0], torch.as_tensor(self._binary))
            train, val = (batch.attach(features=terms(batch.treatments)) for batch in context.steps)
            binary = torch.as_tensor(binary_columns(train.terms[train.mask > 0].numpy()))
            means = term_means(context, self.propensities, train, val, binary)
            return [
                batch.attach(**batch.extras, means=own_means)
                for batch, own_means in zip((train, val), means, strict=True)
            ]

        return context.once(("term_means", self.propensities), compute)

    def _fit(self, context: FitContext) -> None:
        self._multiple = sample_multiple(context.train_panel)
        self.rollouts: Rollouts | Simulations
        if needs_outcome_model(context.train_panel, context.horizon):
            self._fit_without_blips(context)
            return
        train, val = self._fit_first_stage(context)
        settings = LocalSettings(
            backbone=replace(self.backbone, direct_path=False),
            baseline_backbone=self.propensities.backbone,
            training=self.training,
            recent_steps=self.recent_steps,
            penalty=GroupPenalty(self.penalty, concave=True),
        )
        local = fit_local_blips(context, train, val, settings)
        self.rollouts = Rollouts(self._fit_simulation(context), local.blips, local.baseline).eval()
        self.chain = ICE(seed=self.seed).fit(context.train_panel, context.val_panel, context.horizon).chain
        self._fit_weights(context)

    def _fit_simulation(self, context: FitContext) -> TrajectorySampler:
        """It takes the direct path only if that clearly helps, since its many slopes also invent effects."""
        direct = fit_trajectories(context, replace(self.backbone, direct_path=True), self.training)
        slower = replace(self.training, learning_rate=_PLAIN_RATE * self.training.learning_rate)
        plain = fit_trajectories(
            context, replace(self.backbone, direct_path=False), slower, stage=_PLAIN_STAGE
        )
        stages = context.log.stages
        needs_path = stages[STAGE].score < (1 - _PATH_GAIN) * stages[_PLAIN_STAGE].score
        context.log.diagnostics["direct_path"] = float(needs_path)
        return direct if needs_path else plain

    def _fit_without_blips(self, context: FitContext) -> None:
        trajectories = fit_trajectories(context, replace(self.backbone, direct_path=True), self.training)
        self.rollouts = Simulations(trajectories).eval()
        panel = context.val_panel
        self.chain = ICE(seed=self.seed).fit(context.train_panel, panel, context.horizon, context.plans).chain

        started = time.perf_counter()
        (paths,) = self._parts(
            panel, panel.treatments[None, :, :, None], samples=1, needed=np.ones(len(_PARTS))
        )
        errors = (paths - panel.outcomes[..., None, None])[panel.measured] / self.scaler.outcomes.deviation
        error_weights = panel.step_weights[panel.measured][:, None]
        patients, _ = np.nonzero(panel.measured)
        rng = np.random.default_rng(context.seed_for("weights"))
        self.weights = np.append(
            0.0, stacking_weights(errors[:, 1:], error_weights, patients, rng, margin=0.0)
        )
        self.rule_weights = np.array([0.0, 1.0])
        self._log_weights(context, errors, error_weights / error_weights.sum(), started)

    def _fit_weights(self, context: FitContext) -> None:
        """Weight the parts by their errors on the validation windows, under the observed treatments."""
        started = time.perf_counter()
        panel = context.val_panel
        horizon = context.horizon
        complete = panel.windows(horizon)
        error_weights = window_weights(context)
        given = ahead(torch.tensor(panel.treatments), horizon).numpy()
        outcomes = ahead(torch.tensor(panel.outcomes), horizon).numpy()

        steps_per_sample = int(panel.lengths.sum()) * max(1, horizon)
        samples = max(_WEIGHING_SAMPLES, _WEIGHING_STEPS // steps_per_sample)
        samples = min(samples, RULE_MULTIPLE * self.samples)
        (paths,) = self._parts(panel, given[None], samples, needed=np.ones(len(_PARTS)))
        errors = (paths - outcomes[:, :, None])[complete] / self.scaler.outcomes.deviation

        patients, _ = np.nonzero(complete)
        rng = np.random.default_rng(context.seed_for("weights"))
        self.weights = stacking_weights(errors, error_weights, patients, rng)
        self.rule_weights = stacking_weights(errors[:, _SIMULATED_PARTS], error_weights, patients, rng)
        first_errors = error_weights[:, 0] @ errors[..., 0] ** 2
        if first_errors[_ICE_PART] > _MISSPECIFIED * first_errors.min():
            self.weights = np.append(self.rule_weights, 0.0)
        self._log_weights(context, errors, error_weights, started)

    def _log_weights(self, context: FitContext, errors: Array, error_weights: Array, started: float) -> None:
        mixture_errors = self.weights @ errors  # [windows, K]
        score = float((error_weights * mixture_errors**2).sum(axis=0).mean())
        context.log.stages["weights"] = Stage(val_loss=[score], seconds=time.perf_counter() - started)
        for part, weight in zip(_PARTS, self.weights.tolist(), strict=True):
            context.log.diagnostics[f"weight_{part}"] = weight

    def _tuning_terms(self, context: FitContext, first_stage: bool) -> TuningTerms:
        if first_stage:
            return TuningTerms()
        return TuningTerms(error=context.log.stages["weights"].score)

    def _parts(self, panel: Panel, plans: Array, samples: int, needed: Array, first_step: int = 0) -> Array:
        """[plans, patients, steps, parts, K]: each part's outcome at each step of the plans.

        To save time, two things may be left at 0: each part whose entry in `needed` [parts] is zero, and the
        steps before `first_step`.
        """
        steps = plans.shape[-2]
        paths = np.zeros((len(plans), *panel.outcomes.shape, len(_PARTS), steps))
        if needed[_SIMULATED_PARTS].any():
            paths[..., _SIMULATED_PARTS, :] = self._simulated(panel, plans, samples)
        if needed[_ICE_PART]:
            for k in range(first_step, steps):
                paths[..., _ICE_PART, k] = outcomes_by_chain(self.chain, panel, plans[..., : k + 1, :])
        return paths

    def _paths(self, panel: Panel, plans: Array, first_step: int = 0) -> Array:
        """[plans, patients, steps, K]: the weighted sum of the parts, from `first_step` of the plans on."""
        samples = self.samples * self._multiple
        return self.weights @ self._parts(panel, plans, samples, needed=self.weights, first_step=first_step)

    def _predict(self, panel: Panel, plans: Array) -> Array:
        last_step = plans.shape[-2] - 1
        return self._paths(panel, plans, last_step)[..., last_step]

    def _predict_with_rules(self, panel: Panel, plans: Sequence[Rule | Array]) -> Array:
        outcomes = self._simulated(panel, plans, self.samples * RULE_MULTIPLE)[..., -1]
        return np.asarray(outcomes @ self.rule_weights)

    def _simulated(self, panel: Panel, plans: Sequence[Rule | Array] | Array, samples: int) -> Array:
        """[plans, patients, steps, 2, K]: the outcomes by the local blips, and by the simulation itself."""
        rows_at_once = max(1, ROLLOUT_ROWS // samples)
        paths = simulated(self, panel, plans, partial(self.rollouts, samples=samples), rows_at_once)
        return self.scaler.restore(paths.movedim(2, 0)) + self.scaler.outcomes.mean

    def _effect_path(self, panel: Panel, plan: Array, baseline: Array) -> Array:
        under_plan, under_baseline = self._paths(panel, np.stack([plan, baseline]))
        return under_plan - under_baseline

    def _planning_blips(self, panel: Panel) -> Blips | None:
        """The local blips of H_t, which stand in for those of the later steps."""
        rollouts = self.rollouts
        if isinstance(rollouts, Simulations):
            return None

        def blips(batch: Batch) -> Tensor:
            return window_blips(rollouts.blips(batch), None, self.horizon)

        def terms(treatments: Array) -> Array:
            scaled = self.scaler.treatments(treatments).to(self.torch_device)
            return self.rollouts.trajectories.transitions.terms(scaled).cpu().numpy()

        return Blips(predict(blips, self.scaler(panel), self.torch_device).numpy(), terms)

    def _for_quick_search(self) -> Self:
        rougher = copy(self)
        rougher.samples = min(self.samples, SEARCH_SAMPLES)
        return rougher
