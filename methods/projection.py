"""The local blips of the coming steps, as H_t predicts them. Shapes are those of `local_blips`."""

import torch
from torch import Tensor

from .backbones import Backbone
from .batches import Batch
from .lags import lag_mask
from .sparse import Penalty, SparseRegression
from .training import Network
from .windows import ahead


class Projection(Network):
    """H_t -> [N, T, horizon, J, F]: E[g_j(H_{t+k}) | H_t] for k from 1. It fits the batches' extra `blips`.

    A treatment's local blips vary in only R directions, so only their coordinates are regressed.
    """

    mean: Tensor  # [J, F]
    directions: Tensor  # [F, J, R], orthonormal
    scale: Tensor

    def __init__(self, backbone: Backbone, train: Batch, profiles: int, penalty: Penalty) -> None:
        super().__init__()
        blips = train.extras["blips"][train.mask > 0]
        self.horizon, self.penalty = blips.shape[1] - 1, penalty
        self.register_buffer("mean", blips.mean(dim=0))
        centred = (blips - self.mean).permute(2, 0, 1)
        directions = torch.linalg.eigh((centred.mT @ centred).double()).eigenvectors[..., -profiles:]
        self.register_buffer("directions", directions.float().contiguous())
        self.register_buffer("scale", centred.square().sum(dim=-1).mean().sqrt().clamp(min=1e-6))
        self.model = SparseRegression(backbone, train.shape, self.horizon * len(centred) * profiles)

    def _coordinates(self, batch: Batch) -> Tensor:
        return self.model(batch).unflatten(-1, (self.horizon, len(self.directions), -1))

    def forward(self, batch: Batch) -> Tensor:
        changes = torch.einsum("ntkfr,fjr->ntkjf", self._coordinates(batch), self.directions)
        return self.mean + self.scale * changes

    def score(self, batch: Batch) -> Tensor:
        now = torch.einsum("ntjf,fjr->ntfr", batch.extras["blips"] - self.mean, self.directions) / self.scale
        errors = (self._coordinates(batch) - ahead(now, self.horizon)[:, :, 1:]).square().sum(dim=(-2, -1))
        return (errors * lag_mask(batch, self.horizon)[..., 1:]).mean(dim=-1).sum()

    def loss(self, batch: Batch) -> Tensor:
        error = self.score(batch)
        return error + error.detach() * self.penalty(self.model.groups(), self.progress)


def window_blips(local: Tensor, projected: Tensor | None, horizon: int) -> Tensor:
    """[N, T, horizon + 1, F]: blip k is lag horizon - k at step t + k. Unprojected, H_t stands in for it."""
    if projected is None:
        return local[:, :, : horizon + 1].flip(2)
    later = projected[:, :, :horizon, :horizon].flip(3).diagonal(dim1=2, dim2=3).movedim(-1, 2)
    return torch.cat([local[:, :, horizon : horizon + 1], later], dim=2)
