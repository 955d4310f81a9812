"""A regression on the history whose penalty can drop whole inputs."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from ..backbones import Backbone, Shape
from .architecture import Architecture
from .batches import Batch
from .layers import Head
from .windows import behind

KNEE = 0.1  # the norm above which the concave penalty flattens
RAMP = 0.4  # the share of training over which a penalty rises, so that no input is dropped untried


class GroupPenalty(NamedTuple):
    """The group lasso near zero. If `concave`, it hardly shrinks the groups that it keeps."""

    strength: float
    concave: bool
    delay: float = 0.0  # the share of training before it starts to rise

    def __call__(self, groups: list[Tensor], progress: float) -> Tensor:
        """Each column of each matrix is a group."""
        norms = (torch.cat([weights.square().sum(dim=0) for weights in groups]) + 1e-12).sqrt()
        sizes = KNEE * (norms / KNEE).log1p() if self.concave else norms
        ramp = min(1.0, max(0.0, progress - self.delay) / RAMP)
        return self.strength * ramp * sizes.sum()


def recent_steps(batch: Batch, count: int) -> Tensor:
    """[patients, steps, count * columns]: what was new in the history at each of the last `count` steps."""
    return behind(torch.cat(batch.history.varying, dim=-1), count - 1).flatten(2)


class SparseRegression(nn.Module):
    """H_t -> [patients, steps, outputs]: the backbone plus a linear map of the `recent` steps.

    Its output is zero until it is trained.
    """

    def __init__(
        self, backbone: Backbone, shape: Shape, outputs: int, recent: int = 0, head: type[Head] = Head
    ) -> None:
        super().__init__()
        recent = recent or Architecture(backbone, shape).steps  # the linear map is the direct path
        self.encoder = backbone.build(shape)
        self.head = head(backbone.width, backbone.head_units, outputs)
        self.head.start_at(torch.zeros(outputs))
        self.linear = nn.Parameter(torch.zeros(outputs, recent, shape.varying)) if recent else None

    def forward(self, batch: Batch) -> Tensor:
        result = self.head(self.encoder(batch.history))
        if self.linear is None:
            return result
        return result + recent_steps(batch, self.linear.shape[1]) @ self.linear.flatten(1).T

    def groups(self) -> list[Tensor]:
        """The weights to penalise: a group for each input of each path, and one for the head's output layer.

        Without that last group, the network could shrink its input weights and enlarge its output for free.
        """
        linear = [] if self.linear is None else [self.linear.flatten(0, 1)]
        return [*self.encoder.input_weights(), self.head.output.weight.view(-1, 1), *linear]
