"""The networks that solve the moments in `equations`, whose shapes they share."""

import torch
from torch import Tensor, nn

from ..backbones import Backbone, Shape
from ..nn.batches import Batch
from ..nn.layers import CentredHead
from ..nn.sparse import GroupPenalty, SparseRegression
from ..nn.training import Network
from .equations import blipped_outcomes, lag_mask, lagged_effects, treatment_residuals

# A step's noise variance is a multiple of its lag's variance, and its weight is the inverse of that multiple.
NOISE_FLOOR = 0.01  # No step weighs more than 100 typical ones.
NOISE_CEILING = 10.0  # Without it, steps that are fitted badly would stop counting, and never recover.
# The loss of the variances has a low weight, so that the baseline's encoder mainly learns the mean.
NOISE_WEIGHT = 0.3
# The errors at all lags have this weight in the score, which is just enough to reveal blips that diverge.
LAGS_WEIGHT = 0.1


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

    tolerance = 0.03  # The score mostly measures one lag, so it is only used to stop overfitting.
    variances: Tensor  # [J]
    start: Tensor  # [J, F]: the constant blips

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
        self.blips = blips
        self.baseline = baseline
        self.penalty = penalty
        self.anchor = anchor
        self.regression_share = regression_share if untreated_baseline else 0.0
        self.register_buffer("start", blips.constants.detach().clone())
        self.horizon = len(variances) - 1
        self.untreated_baseline = untreated_baseline
        self.weighted = weighted
        if not weighted:
            variances = variances.mean().repeat(len(variances))
        self.register_buffer("variances", variances.clone())

    def loss(self, batch: Batch) -> Tensor:
        blips = self.blips(batch)
        baseline = self.baseline(batch)
        errors = self._moment_errors(blips, self._baseline_means(baseline), batch)
        # Where the history decides the treatment, or the baseline has memorised it, the data say nothing
        # about a blip. Only this term then keeps the blip near its constant.
        drift = self.anchor * (blips - self.start).square().sum(dim=-1) / self.variances
        noise_loss = errors.new_zeros(())
        if self.weighted:
            noise = self._noise_variances(baseline)
            noise_loss = NOISE_WEIGHT * self._total(errors.detach() / noise + noise.log(), batch)
            noise = noise.detach().clamp(max=NOISE_CEILING)
            errors = errors / noise
            drift = drift / noise
        error = self._total(errors, batch)
        groups = [*self.blips.changes.groups(), *self.baseline.groups()]
        loss = error + self._total(drift, batch) + noise_loss
        # The penalty is proportional to the error, so that one strength suits data of any noise.
        return loss + error.detach() * self.penalty(groups, self.progress)

    def _baseline_means(self, baseline: Tensor) -> Tensor:
        """[N, T, J]: b_j(H_s), from the baseline network's output."""
        return baseline[..., : self.horizon + 1]

    def _noise_variances(self, baseline: Tensor) -> Tensor:
        """[N, T, J]: each step's variance as a multiple of its lag's, from the baseline network's output."""
        return NOISE_FLOOR + baseline[..., self.horizon + 1 :].clamp(max=10).exp()

    def _moment_errors(self, blips: Tensor, baseline_means: Tensor, batch: Batch) -> Tensor:
        """[N, T, J]: (blipped outcome - b_j - g_j . (A - q))^2, over the lag's variance.

        With an untreated baseline, g_j . q is subtracted too. No gradient flows through the target.
        """
        means = (1 - self.regression_share) * batch.extras["means"]
        with torch.no_grad():
            target = blipped_outcomes(blips, batch)
            if self.untreated_baseline:
                target -= lagged_effects(blips, means)
        fitted = baseline_means + lagged_effects(blips, batch.terms - means)
        return (target - fitted).square() / self.variances

    def score(self, batch: Batch) -> Tensor:
        """Mostly the factual error at lag 0, the only lag whose target holds no estimated blip.

        The other lags' errors favour unconverged fits, but only they show blips that run away at long lags.
        """
        errors = self.lag_errors(batch) * self.variances[0]
        return batch.total(errors[..., 0]) + LAGS_WEIGHT * self._total(errors, batch)

    def lag_errors(self, batch: Batch) -> Tensor:
        """[N, T, J]: each lag's squared factual error, as a share of what the constant blips leave."""
        blips = self.blips(batch)
        given = batch.terms if self.untreated_baseline else treatment_residuals(batch)
        fitted = self._baseline_means(self.baseline(batch)) + lagged_effects(blips, given)
        return (blipped_outcomes(blips, batch) - fitted).square() / self.variances

    def _total(self, values: Tensor, batch: Batch) -> Tensor:
        """The sum over the origins of the mean over the lags, for `values` [N, T, J]."""
        return (values * lag_mask(batch, self.horizon)).mean(dim=-1).sum()
