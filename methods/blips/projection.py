"""The local blips of the coming steps, as H_t predicts them. Shapes are those of `local_blips`."""

import torch
from torch import Tensor

from ..backbones import Backbone
from ..nn.batches import Batch
from ..nn.sparse import GroupPenalty, SparseRegression
from ..nn.training import Network
from ..nn.windows import ahead
from .equations import lag_mask


class Projection(Network):
    """H_t -> [N, T, horizon, J, F]: E[g_j(H_{t+k}) | H_t] for k from 1. It fits the extra `blips`."""

    mean: Tensor  # [J, F]
    scale: Tensor

    def __init__(self, backbone: Backbone, train: Batch, penalty: GroupPenalty) -> None:
        super().__init__()
        blips = train.extras["blips"][train.mask > 0]
        self.horizon = blips.shape[1] - 1
        self.penalty = penalty
        self.register_buffer("mean", blips.mean(dim=0))
        self.register_buffer("scale", (blips - self.mean).square().sum(dim=1).mean().sqrt().clamp(min=1e-6))
        self.model = SparseRegression(backbone, train.shape, self.horizon * self.mean.numel())

    def _standardised(self, batch: Batch) -> Tensor:
        return self.model(batch).unflatten(-1, (self.horizon, *self.mean.shape))

    def forward(self, batch: Batch) -> Tensor:
        return self.mean + self.scale * self._standardised(batch)

    def score(self, batch: Batch) -> Tensor:
        later = ahead((batch.extras["blips"] - self.mean) / self.scale, self.horizon)[:, :, 1:]
        errors = (self._standardised(batch) - later).square().sum(dim=(-2, -1))
        return (errors * lag_mask(batch, self.horizon)[..., 1:]).mean(dim=-1).sum()

    def loss(self, batch: Batch) -> Tensor:
        error = self.score(batch)
        return error + error.detach() * self.penalty(self.model.groups(), self.progress)


def window_blips(local: Tensor, projected: Tensor | None, horizon: int) -> Tensor:
    """[N, T, horizon + 1, F]: blip k is the local blip of step t + k at lag horizon - k.

    `local` is [N, T, J, F], and `projected` is the output of `Projection`. Without a projection, the local
    blips at H_t stand in for those of the later steps.
    """
    if projected is None:
        return local[:, :, : horizon + 1].flip(2)
    later = projected[:, :, :horizon, :horizon].flip(3).diagonal(dim1=2, dim2=3).movedim(-1, 2)
    return torch.cat([local[:, :, horizon : horizon + 1], later], dim=2)
