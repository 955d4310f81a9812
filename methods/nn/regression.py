"""A network from the history to a target of any shape."""

import torch
from torch import Tensor

from ..backbones import Backbone, Shape
from .architecture import Architecture
from .batches import Batch
from .training import Network


class HistoryRegression(Network):
    """H_t -> [patients, steps, *start.shape]. It starts at `start`, and fits the extra `target`."""

    start: Tensor

    def __init__(self, backbone: Backbone, shape: Shape, start: Tensor) -> None:
        super().__init__()
        self.register_buffer("start", torch.clone(start))
        architecture = Architecture(backbone, shape)
        self.encoder = architecture.encoder()
        self.head = architecture.head(start.numel())
        self.head.start_at(start)

    def forward(self, batch: Batch) -> Tensor:
        return self.head(self.encoder(batch.history)).unflatten(-1, self.start.shape)

    def loss(self, batch: Batch) -> Tensor:
        return batch.total((self(batch) - batch.extras["target"]).square().flatten(2).mean(dim=-1))
