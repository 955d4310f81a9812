"""Trajectories that are simulated under a plan from every origin.

Shapes: N patients, T origins, M samples, K steps of a plan.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ...datasets.core.errors import InputError
from ...datasets.core.panel import Panel, binary_columns
from ..backbones import Backbone, History
from ..core.checks import require_windows
from ..core.context import FitContext
from ..nn.batches import Batch, predict
from ..nn.devices import rows_for
from ..nn.forward import Dynamics, Plans, simulate
from ..nn.training import Training
from .outcome_transitions import OutcomeTransitions, needs_outcome_model, step_batch
from .residual_law import ResidualLaw, residual_rows
from .terms import Terms
from .transitions import Transitions

ROLLOUT_ROWS = 4096  # simulated trajectories held at once on a CPU, which bounds the memory
KEPT_RESIDUALS = 2000
STAGE = "transitions"
RULE_MULTIPLE = 4  # A rule gets this many times the samples, because its treatments jump with the draws.
# Plans share their first steps, so up to this many, trying them all is as quick as a local search.
SHARED_PLANS = 128
# All plans get the same random numbers, so this many trajectories are enough to rank them.
SEARCH_SAMPLES = 4


class TrajectorySampler(nn.Module):
    # Standardised residuals of held-out steps, or their distribution. A whole row is drawn at a time.
    residuals: Tensor | ResidualLaw

    def __init__(self, transitions: Transitions, residuals: Tensor, seed: int) -> None:
        super().__init__()
        self.transitions = transitions
        self.seed = seed
        self.register_buffer("residuals", residuals)

    def noise(self, batch: Batch, steps: int, samples: int) -> tuple[Tensor, ...]:
        """For plans of `steps` steps: groups of [K - 1, T, M, columns], each few enough to simulate at once.

        It depends on the step and the origin alone, so every plan and every batch gets the same draws.
        """
        origins = batch.mask.shape[1]
        categories = self.transitions.uniforms
        rows = residual_rows(self.residuals).to(batch.mask.device)
        noise = rows.new_zeros(steps - 1, origins, samples, rows.shape[1] + categories)
        for k in range(steps - 1):
            residuals, uniforms = spread_draws(rows, (origins, samples, categories), [self.seed, k])
            noise[k] = torch.cat([residuals, uniforms.to(noise)], dim=-1)
        return in_groups(noise, batch)

    def dynamics(self, noise: Tensor) -> Dynamics:
        """One simulated step with this `noise`."""
        model = self.transitions

        def draw(k: int, encoded: Tensor, treatments: Tensor, predicted: Tensor) -> tuple[Tensor, Tensor]:
            return model.draw(encoded, treatments, predicted, noise[k])

        return Dynamics(advance=model.encoder.advance, predict=model.predict, draw=draw, keep=model.keep)

    def forward(self, batch: Batch, plans: Plans, samples: int) -> Tensor:
        """[N, T, K, plans]: the mean outcome at each step of each plan."""
        model = self.transitions
        history = model.history(batch)
        groups = self.noise(batch, len(plans[0]), samples)
        return mean_paths(self.dynamics, history, model.encoder.start(history), plans, groups, model.path)


def spread_draws(residuals: Tensor, size: tuple[int, int, int], seed: list[int]) -> tuple[Tensor, Tensor]:
    """Rows of the residuals [T, M, columns], and uniforms of `size` [T, M, count].

    Over the samples, the rows are centred and the uniforms stratified. That removes most of a mean's error.
    """
    origins, samples, _ = size
    row_rng, strata_rng, offset_rng = np.random.default_rng(seed).spawn(3)
    drawn = residuals[torch.from_numpy(row_rng.integers(len(residuals), size=(origins, samples)))]
    strata = strata_rng.random(size).argsort(axis=1)
    uniforms = torch.from_numpy((strata + offset_rng.random(size)) / samples)
    return drawn - drawn.mean(dim=1, keepdim=True), uniforms


def sample_multiple(panel: Panel) -> int:
    """Mostly binary covariates get twice the samples, because `spread_draws` helps least with categories."""
    binary = binary_columns(panel.covariates[panel.observed])
    return 2 if 2 * binary.sum() > len(binary) else 1


def mean_outcome(encoded: Tensor, treatments: Tensor, predicted: Tensor) -> Tensor:
    return predicted[..., 0].mean(dim=2)


def in_groups(noise: Tensor, batch: Batch) -> tuple[Tensor, ...]:
    """The samples of `noise` [K - 1, T, M, columns], in groups that are few enough to simulate at once."""
    return noise.split(max(1, rows_for(noise.device, ROLLOUT_ROWS) // batch.mask.numel()), dim=2)


def mean_paths(
    model: Callable[[Tensor], Dynamics],
    history: History,
    start: tuple[Tensor, Any],
    plans: Plans,
    groups: tuple[Tensor, ...],
    path: Callable[[list[Tensor]], list[Tensor]] = list,
) -> Tensor:
    """[N, T, ..., K, plans]: the `path` of what the dynamics keep, averaged over all groups of noise."""
    total = torch.zeros((), device=history.treatments.device)
    for noise in groups:
        paths = [torch.stack(path(steps), dim=-1) for steps in simulate(model(noise), history, start, plans)]
        total = total + torch.stack(paths, dim=-1) * noise.shape[2]
    return total / sum(noise.shape[2] for noise in groups)


def fit_trajectories(
    context: FitContext, backbone: Backbone, training: Training, persistence: bool = True, stage: str = STAGE
) -> TrajectorySampler:
    train, val = context.steps
    panel = context.train_panel
    build: Callable[[], Transitions]
    if needs_outcome_model(panel, context.horizon):
        train = step_batch(context.scaler, panel)
        val = step_batch(context.scaler, context.val_panel)
        terms = Terms(train, torch.as_tensor(panel.binary))
        build = partial(OutcomeTransitions, backbone, train.shape, terms, panel, context.scaler)
    else:
        terms = Terms(train, torch.as_tensor(panel.binary))
        levels = context.scaler.covariates([[0.0], [1.0]])
        covariates = panel.covariates[panel.observed]
        build = partial(Transitions, backbone, train.shape, terms, covariates, levels, persistence)
    transitions = context.train(stage, build, train, val, training)
    residuals = predict(transitions.standard_residuals, val, context.device)[val.windows(1).mask > 0]
    rows = np.random.default_rng(context.seed_for("residuals")).permutation(len(residuals))[:KEPT_RESIDUALS]
    sampler = TrajectorySampler(transitions, residuals[rows], context.seed_for("rollouts"))
    return sampler.to(context.device).eval()


def check_simulation(method: str, train: Panel, val: Panel, horizon: int) -> None:
    """Refuse what a method that simulates cannot fit."""
    if train.outcome_ends_stay:
        raise InputError(
            f"{method} cannot take a final outcome after stays of unequal length. Use the method ice."
        )
    if not needs_outcome_model(train, horizon):
        require_windows(train, horizon, "training")
        require_windows(val, horizon, "validation")
    elif not val.measured.any() or (horizon and not val.continues.any()):
        raise InputError(
            f"{method} needs validation patients with an outcome and two steps. Use more patients."
        )
