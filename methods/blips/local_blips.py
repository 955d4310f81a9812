"""The networks that solve the moments in `equations`, whose shapes they share."""

import torch
from torch import Tensor, nn

from ..backbones import Backbone, Shape
from ..nn.batches import Batch
from ..nn.layers import CentredHead
from ..nn.sparse import GroupPenalty, SparseRegression
from ..nn.training import Network
from .equations import blipped_outcomes, lag_mask, lagged_effects, treatment_residuals

NOISE_FLOOR = 0.01  # as a share of a lag's variance, so that no step weighs more than 100 typical ones
# Nor less than a tenth of one. Otherwise steps that are fitted badly stop counting, and a fit never recovers.
NOISE_CEILING = 10.0
NOISE_WEIGHT = 0.3  # of the variance's own loss: the baseline's encoder serves the mean first
LAGS_WEIGHT = 0.1  # in the score, of the errors at all lags: enough to see a runaway, and little else


class LocalBlips(nn.Module):
    """H_s -> [N, T, J, F]. It starts at `constants`, which carry no penalty."""

    def __init__(self, backbone: Backbone, shape: Shape, constants: Tensor) -> None:
        super().__init__()
        # The weighted loss takes large, noisy steps, which can switch off a plain head's units for good.
        self.changes = SparseRegression(backbone, shape, constants.numel(), head=CentredHead)
        self.constants = nn.Parameter(constants.clone())

    def forward(self, batch: Batch) -> Tensor:
        return self.constants + self.changes(batch).unflatten(-1, self.constants.shape)


class LocalNetwork(Network):
    """The blips, and a baseline network with J means b_j(H_s) and, if `weighted`, J log variances."""

    tolerance = 0.03  # the score sees mostly one lag, so it only stops a fit that overfits
    variances: Tensor
    start: Tensor

    def __init__(
        self,
        blips: LocalBlips,
        baseline: SparseRegression,
        variances: Tensor,
        penalty: GroupPenalty,
        *,
        untreated_baseline: bool,
        weighted: bool,
        anchor: float = 0.0,
        regression_share: float = 0.0,
    ) -> None:
        """`anchor` weighs each step's squared distance from the constant blips against its squared error.

        `regression_share` moves the equations from the doubly robust ones, at 0, to a plain regression's.
        """
        super().__init__()
        self.blips, self.baseline, self.penalty, self.anchor = blips, baseline, penalty, anchor
        self.regression_share = regression_share if untreated_baseline else 0.0
        self.register_buffer("start", blips.constants.detach().clone())
        self.horizon, self.untreated_baseline, self.weighted = (
            len(variances) - 1,
            untreated_baseline,
            weighted,
        )
        self.register_buffer(
            "variances", variances.clone() if weighted else variances.mean().repeat(len(variances))
        )

    def loss(self, batch: Batch) -> Tensor:
        blips, baseline = self.blips(batch), self.baseline(batch)
        means = (1 - self.regression_share) * batch.extras["means"]
        with torch.no_grad():
            target = blipped_outcomes(blips, batch)
            if self.untreated_baseline:
                target -= lagged_effects(blips, means)
        fitted = baseline[..., : self.horizon + 1] + lagged_effects(blips, batch._terms - means)
        errors, noise_loss = (target - fitted).square() / self.variances, target.new_zeros(())
        # Where the history decides the treatment, or the baseline has memorised it, only this holds a blip.
        drift = self.anchor * (blips - self.start).square().sum(dim=-1) / self.variances
        if self.weighted:
            noise = NOISE_FLOOR + baseline[..., self.horizon + 1 :].clamp(max=10).exp()
            noise_loss = NOISE_WEIGHT * self._total(errors.detach() / noise + noise.log(), batch)
            noise = noise.detach().clamp(max=NOISE_CEILING)
            errors, drift = errors / noise, drift / noise
        error, groups = self._total(errors, batch), [*self.blips.changes.groups(), *self.baseline.groups()]
        # In proportion to the error, so that one strength suits data of any noise.
        return (
            error
            + self._total(drift, batch)
            + noise_loss
            + error.detach() * self.penalty(groups, self.progress)
        )

    def score(self, batch: Batch) -> Tensor:
        """Mostly the factual error at lag 0, the only lag whose target holds no estimated blip.

        The other lags' errors favour unconverged fits, but only they show blips that run away at long lags.
        """
        errors = self._lag_errors(batch) * self.variances[0]
        return batch.total(errors[..., 0]) + LAGS_WEIGHT * self._total(errors, batch)

    def _lag_errors(self, batch: Batch) -> Tensor:
        """[N, T, J]: each lag's squared factual error, as a share of what the constant blips leave."""
        blips = self.blips(batch)
        given = batch._terms if self.untreated_baseline else treatment_residuals(batch)
        fitted = self.baseline(batch)[..., : self.horizon + 1] + lagged_effects(blips, given)
        return (blipped_outcomes(blips, batch) - fitted).square() / self.variances

    def _total(self, values: Tensor, batch: Batch) -> Tensor:
        return (values * lag_mask(batch, self.horizon)).mean(dim=-1).sum()
