"""Stage 1 of the blip methods: cross-fitted conditional means of the outcome and of later treatments.

Shapes are those of `moments`.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from ..backbones import Backbone, Shape
from ..core.context import FitContext
from ..nn.architecture import Architecture
from ..nn.batches import Batch
from ..nn.training import Network
from ..nn.windows import ahead, behind, shift
from ..nuisances.classifiers import calibration_error
from ..nuisances.crossfit import CrossFitting, cross_fit
from .moments import Residuals, constant_blips


class NuisanceNetwork(Network):
    """From the representation at s = t + k: E[Y_{t+tau} | H_s], and E[A_{t+j} | H_s] for every j >= k.

    Outputs stay by step s, so the heads run once for all origins: first the K outcome heads, then for each
    feature the K (K + 1) / 2 pairs (k, j).
    """

    ks: Tensor  # [pairs]: k
    lags: Tensor  # [pairs]: j - k

    def __init__(self, backbone: Backbone, shape: Shape, horizon: int, binary: list[bool]) -> None:
        super().__init__()
        self.horizon = horizon
        self.binary = binary
        ks, js = torch.triu_indices(horizon + 1, horizon + 1)
        self.register_buffer("ks", ks)
        self.register_buffer("lags", js - ks)
        architecture = Architecture(backbone, shape)
        self.encoder = architecture.encoder()
        self.head = architecture.head(horizon + 1 + len(binary) * len(ks))

    def _heads(self, batch: Batch) -> tuple[Tensor, list[Tensor]]:
        """The outcome's heads [N, T, K], and each feature's [N, T, pairs], as logits if it is binary."""
        feature_sizes = [len(self.ks)] * len(self.binary)
        outputs = self.head(self.encoder(batch.history))
        outcome, *features = outputs.split([self.horizon + 1, *feature_sizes], dim=-1)
        return outcome, features

    def forward(self, batch: Batch) -> Tensor:
        outcome, features = self._heads(batch)
        means = [x.sigmoid() if binary else x for x, binary in zip(features, self.binary, strict=True)]
        return torch.cat([outcome, *means], dim=-1)

    def loss(self, batch: Batch) -> Tensor:
        outcome, features = self._heads(batch)
        # Head k counts at step s only if the window from s - k is complete: stage 2 sees no others.
        counts = behind(batch.mask, self.horizon)
        final_outcomes = ahead(batch.outcomes, self.horizon).flip(2)
        loss = (counts * (outcome - final_outcomes).square()).sum() / (self.horizon + 1)
        pair_counts = counts[..., self.ks]
        for i, (x, binary) in enumerate(zip(features, self.binary, strict=True)):
            target = ahead(batch.extras["features"][..., i], self.horizon)[..., self.lags]
            error = softplus(x) - x * target if binary else (x - target).square()
            loss = loss + (pair_counts * error).sum() / (len(self.ks) * len(self.binary))
        return loss


def residuals_from(means: Tensor, batch: Batch, horizon: int) -> Residuals:
    """The paper's residual equations: residuals by origin, from `NuisanceNetwork`'s outputs by step."""
    steps = horizon + 1
    features = ahead(batch.extras["features"], horizon)  # [N, T, K, F]
    outcome = torch.zeros(*batch.mask.shape, steps)
    own = torch.zeros(features.shape)
    later = torch.zeros(*batch.mask.shape, steps, *features.shape[2:])
    outcome_means = means[..., :steps]
    treatment_means = means[..., steps:].unflatten(-1, (features.shape[-1], -1)).mT  # [N, T, pairs, F]
    pairs_by_step = [steps - k for k in range(steps)]
    for k, step_means in enumerate(treatment_means.split(pairs_by_step, dim=2)):
        outcome[:, :, k] = shift(batch.outcomes, horizon) - shift(outcome_means[..., k], k)
        unexplained = features[:, :, k:] - shift(step_means, k)
        own[:, :, k] = unexplained[:, :, 0]
        later[:, :, k, k + 1 :] = unexplained[:, :, 1:]
    return Residuals(outcome=outcome, own=own, later=later)


def held_out_diagnostics(residuals: Residuals, batch: Batch, binary: list[bool]) -> dict[str, float]:
    """Stage 1's errors on patients that it did not train on. They set the bias of stage 2."""
    horizon = residuals.outcome.shape[-1] - 1
    own = residuals.own[batch.mask > 0].flatten(0, 1)
    given = ahead(batch.extras["features"], horizon)[batch.mask > 0].flatten(0, 1)
    diagnostics = {
        "stage1_outcome_mse": float(batch.mean(residuals.outcome.square()).mean()),
        "stage1_treatment_mse": float(own.square().mean()),
    }
    if horizon:
        pairs = horizon * (horizon + 1) / 2 * len(binary)
        later = residuals.later.square().sum(dim=(2, 3, 4))
        diagnostics["stage1_later_treatment_mse"] = float(batch.mean(later)) / pairs
    if any(binary):
        errors = [calibration_error(given[:, i] - own[:, i], given[:, i]) for i in np.flatnonzero(binary)]
        diagnostics["stage1_log_loss"] = float(-(1 - own[:, binary].abs()).clamp(min=1e-7).log().mean())
        diagnostics["stage1_calibration_error"] = float(np.mean(errors))
    return diagnostics


class Stage1(NamedTuple):
    """What stage 2 starts from. The batches carry their residuals, which `residuals_of` reads."""

    train: Batch
    val: Batch
    constants: Tensor  # [K, F]


def residuals_of(batch: Batch) -> Residuals:
    return Residuals(**batch.extras)


def fit_stage1(
    context: FitContext, train: Batch, val: Batch, binary: list[bool], config: CrossFitting
) -> Stage1:
    def build() -> NuisanceNetwork:
        return NuisanceNetwork(config.backbone, train.shape, context.horizon, binary)

    means, val_means = cross_fit(context, "stage1", build, train, val, config)
    residuals = residuals_from(means, train, context.horizon)
    val_residuals = residuals_from(val_means, val, context.horizon)
    context.log.diagnostics.update(held_out_diagnostics(residuals, train, binary))
    return Stage1(
        train=train.origins(**residuals._asdict()),
        val=val.origins(**val_residuals._asdict()),
        constants=constant_blips(residuals, train.mask),
    )
