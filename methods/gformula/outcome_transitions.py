"""The model of single steps for an outcome that is not simply a number after each step.

It may be binary, an event, final or sparse, and the rows may have weights. The outcome is learned wherever it
was measured, and the next covariates wherever the patient stayed. No window needs to be complete, and dropout
that depends on the history needs no weights.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from ...datasets.core.panel import Panel, binary_columns
from ..backbones import Backbone, History, Shape
from ..backbones.base import repeat_static
from ..nn.architecture import Architecture
from ..nn.batches import Batch, Scaler
from .terms import Terms
from .transitions import NOISE_WEIGHT, Transitions, normal_log_loss

# Twice a log loss is on the scale of the squared error of a standardised variable.
LOG_LOSS_WEIGHT = 2.0
UNITS = 32
HISTORY_SHARE = 0.1  # It slows the learning of what the whole history adds to the outcome, which overfits.


def has_binary_outcome(panel: Panel) -> bool:
    return bool(binary_columns(panel.outcomes[panel.measured]))


def needs_outcome_model(panel: Panel, horizon: int) -> bool:
    """Whether the panel is more than `Transitions` can take."""
    could_end_a_window = panel.measured[:, horizon:].sum()
    is_sparse = panel.unmeasured is not None and 2 * panel.windows(horizon).sum() < could_end_a_window
    return bool(
        panel.outcome_kind != "each" or panel.weights is not None or is_sparse or has_binary_outcome(panel)
    )


def step_batch(scaler: Scaler, panel: Panel) -> Batch:
    """Every step whose treatments are known, with its weight, and with what ended it."""

    def tensor(values: np.ndarray) -> Tensor:
        return torch.tensor(values, dtype=torch.float32)

    batch = replace(scaler(panel), mask=tensor(panel.usable * panel.step_weights))
    return batch.attach(
        measured=tensor(panel.measured),
        continues=tensor(panel.continues),
        competing=tensor(panel.ended & (panel.outcomes == 0)),
    )


class OutcomeTransitions(Transitions):
    """The first column that it predicts is a logit for a binary outcome, and else a standardised mean."""

    # The covariates, which make most of the score, are learned in a few epochs, and a rare outcome is not.
    tolerance = 0.02

    def __init__(self, backbone: Backbone, shape: Shape, terms: Terms, panel: Panel, scaler: Scaler) -> None:
        covariates = panel.covariates[panel.observed]
        super().__init__(backbone, shape, terms, covariates, scaler.covariates([[0.0], [1.0]]))
        self.kind = panel.outcome_kind
        self.binary = has_binary_outcome(panel)
        weights = panel.step_weights[panel.measured]
        measured = panel.outcomes[panel.measured]
        # A prediction of 0 stands for `zero` in the scaler's units, and one of 1 for `zero` plus `unit`.
        self.zero = 0.0
        self.unit = 1.0
        self.start = 0.0
        if self.binary:
            self.zero = scaler.outcomes(0.0).item()
            self.unit = scaler.outcomes(1.0).item() - self.zero
            self.start = _log_odds(np.average(measured, weights=weights))
        elif self.kind == "final":  # The scaler has counted the stand-ins of the earlier steps.
            self.zero = scaler.outcomes(measured.mean()).item()
            self.unit = float(measured.std() / scaler.outcomes.deviation) or 1.0
        inputs = sum(shape) + len(terms.kept)
        self.from_latest = nn.Sequential(nn.Linear(inputs, UNITS), nn.GELU(), nn.Linear(UNITS, 1))
        competes = (panel.ended & (panel.outcomes == 0))[panel.measured]
        self.competing = Architecture(backbone, shape).head(1, len(terms.kept)) if competes.any() else None
        self.competing_start = _log_odds(np.average(competes, weights=weights))

    def history(self, batch: Batch) -> History:
        """Only an outcome that follows each step is part of a history."""
        history = batch.history
        return (
            history if self.kind == "each" else history._replace(outcomes=torch.zeros_like(history.outcomes))
        )

    def predict(self, encoded: Tensor, treatments: Tensor, latest: History) -> Tensor:
        """Outcomes are scarce here, so most of theirs comes from a small network on the latest values."""
        predicted = super().predict(encoded, treatments, latest)
        rows = predicted.shape[:-1]
        parts = [repeat_static(latest.static, rows), *latest.varying, self.terms(treatments)]
        own = self.from_latest(torch.cat([part.expand(*rows, -1) for part in parts], dim=-1))
        return torch.cat([own + HISTORY_SHARE * predicted[..., :1], predicted[..., 1:]], dim=-1)

    @property
    def uniforms(self) -> int:
        return super().uniforms + 1

    def _competing_logit(self, encoded: Tensor, treatments: Tensor) -> Tensor:
        assert self.competing is not None
        return self.competing_start + self.competing(encoded, self.terms(treatments))[..., 0]

    def keep(self, encoded: Tensor, treatments: Tensor, predicted: Tensor) -> Tensor:
        """[patients, origins, samples, 2]: the expected outcome, and the chance of staying at risk."""
        expected = predicted[..., 0]
        if self.binary:
            expected = (self.start + expected).sigmoid()
        if self.kind != "event":
            return torch.stack([expected, torch.ones_like(expected)], dim=-1)
        spared = torch.ones_like(expected)
        if self.competing is not None:
            spared = 1 - self._competing_logit(encoded, treatments).sigmoid()
        return torch.stack([spared * expected, spared * (1 - expected)], dim=-1)

    def path(self, kept: list[Tensor]) -> list[Tensor]:
        """An event's risk adds up each step's hazard, times the chance of reaching that step."""
        means = []
        at_risk = torch.ones_like(kept[0][..., 1])
        risk = torch.zeros_like(at_risk)
        for step in kept:
            expected, stays = step.unbind(dim=-1)
            risk = risk + at_risk * expected
            at_risk = at_risk * stays
            means.append((risk if self.kind == "event" else expected).mean(dim=2))
        return [self.zero + self.unit * mean for mean in means]

    def draw(
        self, encoded: Tensor, treatments: Tensor, predicted: Tensor, noise: Tensor
    ) -> tuple[Tensor, Tensor]:
        covariates, outcome = super().draw(encoded, treatments, predicted, noise[..., :-1])
        if self.kind != "each":
            return covariates, torch.zeros_like(outcome)
        if not self.binary:
            return covariates, outcome
        logit, _ = self._outcome_law(encoded, treatments, predicted, covariates)
        return covariates, self.zero + self.unit * ((self.start + logit).sigmoid() > noise[..., -1:])

    def _outcome_loss(self, predicted: Tensor, batch: Batch) -> Tensor:
        target = (batch.outcomes - self.zero) / self.unit
        if not self.binary:
            return (predicted - target).square()
        return _log_loss(self.start + predicted, (target > 0.5).float())

    def _losses(self, batch: Batch) -> tuple[Tensor, Tensor]:
        fit = self._factual(batch)
        measured, continues, competing = (
            batch.extras[name] for name in ("measured", "continues", "competing")
        )
        means = measured * (1 - competing) * self._outcome_loss(fit.predicted[..., 0], batch)
        if self.competing is not None:
            means = means + measured * _log_loss(
                self._competing_logit(fit.encoded, batch.treatments), competing
            )
        means = means + continues * self._covariate_loss(fit, batch)
        scale_losses = normal_log_loss(fit.residuals.detach(), fit.scales)
        if self.binary or self.kind != "each":  # No residual of the outcome is drawn.
            scale_losses = scale_losses[..., 1:]
        noise = NOISE_WEIGHT * scale_losses.sum(dim=-1) / max(1, scale_losses.shape[-1])
        if self.kind == "each":
            noise = noise + self._outcome_loss(fit.outcome_mean, batch)
        return batch.total(means), batch.total(continues * noise)


def _log_loss(logits: Tensor, target: Tensor) -> Tensor:
    return LOG_LOSS_WEIGHT * binary_cross_entropy_with_logits(logits, target, reduction="none")


def _log_odds(share: float) -> float:
    share = np.clip(share, 1e-4, 1 - 1e-4)
    return float(np.log(share / (1 - share)))
