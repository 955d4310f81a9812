"""The model that rollouts are simulated with: the law of X_{t+1} and Y_t, given H_t and A_t.

The covariates are drawn first and the outcome given them, so a simulated step is consistent in itself.
"""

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

SMALLEST_SCALE = 0.01  # of a variable's noise, in deviations of that variable
NOISE_WEIGHT = 0.1  # of the losses that only shape the noise: the encoder serves the means first
IMPOSSIBLE = -1e4  # a logit


def categories(rows: Array) -> list[list[int]]:
    """The binary columns, in runs of neighbours of which at most one is ever set, as a category's are."""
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
        groups, count = categories(rows), shape.covariates
        members = torch.full((len(groups), 1 + max(map(len, groups), default=0)), count)
        for row, group in zip(members, groups, strict=True):
            row[1 : len(group) + 1] = torch.tensor(group)
        occurs = members < count
        occurs[:, 0] = torch.tensor(
            [not rows[:, group].any(axis=1).all() for group in groups], dtype=torch.bool
        )
        self.register_buffer("continuous", torch.as_tensor(np.flatnonzero(~binary_columns(rows))))
        self.register_buffer("members", members)
        self.register_buffer("absent", IMPOSSIBLE * (~occurs).float())
        self.register_buffer("levels", levels.clone())
        architecture, inputs = Architecture(backbone, shape), len(terms.kept)
        self.terms, self.width, self.encoder = terms, backbone.width, architecture.encoder()
        self.means = architecture.head(1 + count, inputs)
        self.scales = Head(backbone.width + inputs, backbone.head_units, max(1, len(self.continuous)))
        self.given_covariates = Head(backbone.width + inputs + count, backbone.head_units, 2)
        self.persistence = persistence_weights(count) if persistence else None

    def predict(self, encoded: Tensor, treatments: Tensor, latest: History) -> Tensor:
        """[..., 1 + covariates]: the outcome's mean, then each covariate's mean or logit."""
        predicted = self.means(encoded, self.terms(treatments))
        if self.persistence is None:
            return predicted
        return predicted + self.persistence * torch.cat([latest.outcomes, latest.covariates], dim=-1)

    def _logits(self, predicted: Tensor) -> Tensor:
        """[..., G, L]."""
        columns = pad(predicted[..., 1:], (0, 1)).index_select(-1, self.members.flatten())
        return columns.unflatten(-1, self.members.shape) + self.absent

    def _covariate_law(self, encoded: Tensor, treatments: Tensor, predicted: Tensor) -> tuple[Tensor, Tensor]:
        """The continuous covariates' means and scales."""
        scales = _scale(self.scales(encoded[..., : self.width], self.terms(treatments)))
        return predicted[..., 1:].index_select(-1, self.continuous), scales[..., : len(self.continuous)]

    def _outcome_law(
        self, encoded: Tensor, treatments: Tensor, predicted: Tensor, following: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Its mean and scale once the next covariates are known."""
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
        covariates = (
            self.levels[0].lerp(self.levels[1], covariates[..., :-1]).index_copy(-1, self.continuous, drawn)
        )
        mean, scale = self._outcome_law(encoded, treatments, predicted, covariates)
        return covariates, mean + scale * outcome_noise

    def _factual(self, batch: Batch) -> tuple[Tensor, Tensor, Tensor]:
        """The prediction, and the residuals and scales of the outcome and the continuous covariates."""
        history, following, given = batch.history, shift(batch.covariates, 1), batch.treatments
        encoded = self.encoder(history)
        predicted = self.predict(encoded, given, history)
        laws = (
            self._outcome_law(encoded, given, predicted.detach(), following),
            self._covariate_law(encoded, given, predicted),
        )
        means, scales = (torch.cat(parts, dim=-1) for parts in zip(*laws, strict=True))
        observed = torch.cat(
            [batch.outcomes.unsqueeze(-1), following.index_select(-1, self.continuous)], dim=-1
        )
        return predicted, observed - means, scales

    def standard_residuals(self, batch: Batch) -> Tensor:
        return torch.div(*self._factual(batch)[1:])

    def _losses(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """That of the means and the probabilities, and that of the noise."""
        (predicted, residuals, scales), onward = self._factual(batch), batch.windows(1)
        columns = pad((shift(batch.covariates, 1) > self.levels.mean(dim=0)).float(), (0, 1))
        reached = columns.index_select(-1, self.members.flatten()).unflatten(-1, self.members.shape)[..., 1:]
        reached = torch.cat([(1 - reached.sum(dim=-1, keepdim=True)).clamp(min=0), reached], dim=-1)
        surprise = -(self._logits(predicted).log_softmax(dim=-1) * reached * (self.absent == 0)).sum(
            dim=(-2, -1)
        )
        covariates = (residuals[..., 1:].square().sum(dim=-1) + surprise) / max(
            1, len(self.continuous) + len(self.members)
        )
        noise = ((residuals.detach() / scales).square() / 2 + scales.log()).mean(dim=-1)
        means = batch.total((predicted[..., 0] - batch.outcomes).square()) + onward.total(covariates)
        return means, onward.total(NOISE_WEIGHT * noise + residuals[..., 0].square())

    def loss(self, batch: Batch) -> Tensor:
        return torch.add(*self._losses(batch))

    def score(self, batch: Batch) -> Tensor:
        return self._losses(batch)[0]


def _scale(raw: Tensor) -> Tensor:
    return SMALLEST_SCALE + torch.nn.functional.softplus(raw)
