"""The model that rollouts are simulated with: the law of X_{t+1} and Y_t, given H_t and A_t.

The covariates are drawn first and the outcome given them, so a simulated step is consistent in itself.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import one_hot, pad

from ...datasets.core.panel import Array, binary_columns
from ..backbones import Backbone, History, Shape
from ..nn.architecture import Architecture
from ..nn.batches import Batch
from ..nn.layers import Head
from ..nn.training import Network
from ..nn.windows import shift
from .terms import Terms

SMALLEST_SCALE = 0.01  # A variable's noise is at least this share of its standard deviation.
NOISE_WEIGHT = 0.1  # The loss of the scales has a low weight, so that the encoder mainly learns the means.
IMPOSSIBLE = -1e4  # This logit gives a probability of zero.


class _Factual(NamedTuple):
    """The model's fit to the observed steps."""

    predicted: Tensor  # as from `Transitions.predict`
    residuals: Tensor  # [patients, steps, 1 + C]: the outcome's, then the continuous covariates'
    scales: Tensor  # [patients, steps, 1 + C]
    outcome_mean: Tensor  # [patients, steps]: given the next covariates
    encoded: Tensor


def categories(rows: Array) -> list[list[int]]:
    """The binary columns, grouped into categories: runs of neighbours of which at most one is ever set."""
    groups: list[list[int]] = []
    for column in np.flatnonzero(binary_columns(rows)).tolist():
        last = groups[-1] if groups else []
        if last and last[-1] == column - 1 and rows[:, [*last, column]].sum(axis=1).max() <= 1:
            last.append(column)
        else:
            groups.append([column])
    return groups


def persistence_weights(covariates: int) -> torch.nn.Parameter:
    """[1 + covariates]: the weights of the outcome's and each covariate's path from its own latest value."""
    return torch.nn.Parameter(torch.tensor([0.5] + [1.0] * covariates))


class Transitions(Network):
    """C continuous covariates, and G categories with up to L levels. A category's level 0 sets no column."""

    continuous: Tensor  # [C]: positions among the covariates
    members: Tensor  # [G, L]: the position of each level's column, or one past the last
    absent: Tensor  # [G, L]: IMPOSSIBLE for a level that does not occur, and else zero
    levels: Tensor  # [2, covariates]: what 0 and 1 are scaled to

    def __init__(
        self,
        backbone: Backbone,
        shape: Shape,
        terms: Terms,
        rows: Array,
        levels: Tensor,
        persistence: bool = True,
    ) -> None:
        """`rows` are the training covariates in their own units."""
        super().__init__()
        groups = categories(rows)
        count = shape.covariates
        members = torch.full((len(groups), 1 + max(map(len, groups), default=0)), count)
        for row, group in zip(members, groups, strict=True):
            row[1 : len(group) + 1] = torch.tensor(group)
        occurs = members < count
        always_set = [bool(rows[:, group].any(axis=1).all()) for group in groups]
        occurs[:, 0] = ~torch.tensor(always_set, dtype=torch.bool)
        self.register_buffer("continuous", torch.as_tensor(np.flatnonzero(~binary_columns(rows))))
        self.register_buffer("members", members)
        self.register_buffer("absent", IMPOSSIBLE * (~occurs).float())
        self.register_buffer("levels", levels.clone())
        architecture = Architecture(backbone, shape)
        inputs = len(terms.kept)
        self.terms = terms
        self.width = backbone.width
        self.encoder = architecture.encoder()
        self.means = architecture.head(1 + count, inputs)
        self.scales = Head(backbone.width + inputs, backbone.head_units, max(1, len(self.continuous)))
        self.given_covariates = Head(backbone.width + inputs + count, backbone.head_units, 2)
        self.persistence = persistence_weights(count) if persistence else None

    def history(self, batch: Batch) -> History:
        return batch.history

    @property
    def uniforms(self) -> int:
        """How many uniform numbers `draw` takes."""
        return len(self.members)

    def keep(self, encoded: Tensor, treatments: Tensor, predicted: Tensor) -> Tensor:
        """What a simulation keeps of a step, for `path`."""
        return predicted[..., 0].mean(dim=2)

    def path(self, kept: list[Tensor]) -> list[Tensor]:
        """[patients, origins] for each step: the mean scaled outcome."""
        return kept

    def predict(self, encoded: Tensor, treatments: Tensor, latest: History) -> Tensor:
        """[..., 1 + covariates]: the outcome's mean, then each covariate's mean or logit."""
        predicted = self.means(encoded, self.terms(treatments))
        if self.persistence is None:
            return predicted
        return predicted + self.persistence * torch.cat([latest.outcomes, latest.covariates], dim=-1)

    def _by_level(self, columns: Tensor) -> Tensor:
        """[..., covariates] -> [..., G, L]. A level without a column of its own gets zero."""
        members = pad(columns, (0, 1)).index_select(-1, self.members.flatten())
        return members.unflatten(-1, self.members.shape)

    def _logits(self, predicted: Tensor) -> Tensor:
        """[..., G, L]: the logit of each level of each category."""
        return self._by_level(predicted[..., 1:]) + self.absent

    def _covariate_law(self, encoded: Tensor, treatments: Tensor, predicted: Tensor) -> tuple[Tensor, Tensor]:
        """The continuous covariates' means and scales."""
        scales = _scale(self.scales(encoded[..., : self.width], self.terms(treatments)))
        return predicted[..., 1:].index_select(-1, self.continuous), scales[..., : len(self.continuous)]

    def _outcome_law(
        self, encoded: Tensor, treatments: Tensor, predicted: Tensor, following: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The outcome's mean and scale, given the `following` covariates."""
        rows = following.shape[:-1]
        state = encoded[..., : self.width].expand(*rows, -1)
        change, scale = self.given_covariates(state, self.terms(treatments), following).split(1, dim=-1)
        return predicted[..., :1] + change, _scale(scale)

    def draw(
        self, encoded: Tensor, treatments: Tensor, predicted: Tensor, noise: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The next covariates and the outcome. `noise` holds 1 + C standard residuals, then G uniforms."""
        outcome_noise, residuals, uniforms = noise.split([1, len(self.continuous), len(self.members)], dim=-1)
        means, scales = self._covariate_law(encoded, treatments, predicted)
        drawn = means + scales * residuals
        covariates = drawn.new_zeros(*drawn.shape[:-1], self.levels.shape[1] + 1)
        if len(self.members):
            below = self._logits(predicted).softmax(dim=-1).cumsum(dim=-1)[..., :-1] < uniforms.unsqueeze(-1)
            chosen = one_hot(below.sum(dim=-1), self.members.shape[1]).flatten(-2).float()
            covariates = covariates.index_add(-1, self.members.flatten(), chosen)
        scaled_zero, scaled_one = self.levels
        covariates = scaled_zero.lerp(scaled_one, covariates[..., :-1])
        covariates = covariates.index_copy(-1, self.continuous, drawn)
        mean, scale = self._outcome_law(encoded, treatments, predicted, covariates)
        return covariates, mean + scale * outcome_noise

    def _factual(self, batch: Batch) -> _Factual:
        history = self.history(batch)
        following = shift(batch.covariates, 1)
        given = batch.treatments
        encoded = self.encoder(history)
        predicted = self.predict(encoded, given, history)
        outcome_mean, outcome_scale = self._outcome_law(encoded, given, predicted.detach(), following)
        covariate_means, covariate_scales = self._covariate_law(encoded, given, predicted)
        means = torch.cat([outcome_mean, covariate_means], dim=-1)
        scales = torch.cat([outcome_scale, covariate_scales], dim=-1)
        continuous = following.index_select(-1, self.continuous)
        observed = torch.cat([batch.outcomes.unsqueeze(-1), continuous], dim=-1)
        return _Factual(
            predicted,
            residuals=observed - means,
            scales=scales,
            outcome_mean=outcome_mean[..., 0],
            encoded=encoded,
        )

    def standard_residuals(self, batch: Batch) -> Tensor:
        """[patients, steps, 1 + C]: each residual divided by its scale."""
        fit = self._factual(batch)
        return fit.residuals / fit.scales

    def _category_log_loss(self, predicted: Tensor, batch: Batch) -> Tensor:
        """[patients, steps]: the log loss of the next step's levels, summed over the categories."""
        is_set = (shift(batch.covariates, 1) > self.levels.mean(dim=0)).float()
        with_column = self._by_level(is_set)[..., 1:]
        level_zero = (1 - with_column.sum(dim=-1, keepdim=True)).clamp(min=0)
        reached = torch.cat([level_zero, with_column], dim=-1)
        log_probabilities = self._logits(predicted).log_softmax(dim=-1)
        return -(log_probabilities * reached * (self.absent == 0)).sum(dim=(-2, -1))

    def _covariate_loss(self, fit: _Factual, batch: Batch) -> Tensor:
        """[patients, steps]: the mean loss of the next covariates' means and probabilities."""
        category_loss = self._category_log_loss(fit.predicted, batch)
        variables = max(1, len(self.continuous) + len(self.members))
        return (fit.residuals[..., 1:].square().sum(dim=-1) + category_loss) / variables

    def _losses(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The loss of the means and the probabilities, and the loss of the noise."""
        fit = self._factual(batch)
        continuing = batch.windows(1)
        covariate_loss = self._covariate_loss(fit, batch)
        scale_loss = normal_log_loss(fit.residuals.detach(), fit.scales).mean(dim=-1)
        outcome_loss = (fit.predicted[..., 0] - batch.outcomes).square()
        mean_loss = batch.total(outcome_loss) + continuing.total(covariate_loss)
        noise_loss = continuing.total(NOISE_WEIGHT * scale_loss + fit.residuals[..., 0].square())
        return mean_loss, noise_loss

    def loss(self, batch: Batch) -> Tensor:
        mean_loss, noise_loss = self._losses(batch)
        return mean_loss + noise_loss

    def score(self, batch: Batch) -> Tensor:
        mean_loss, _ = self._losses(batch)
        return mean_loss


def normal_log_loss(residuals: Tensor, scales: Tensor) -> Tensor:
    """The negative log density of each residual under a normal distribution, up to a constant."""
    return (residuals / scales).square() / 2 + scales.log()


def _scale(raw: Tensor) -> Tensor:
    return SMALLEST_SCALE + torch.nn.functional.softplus(raw)
