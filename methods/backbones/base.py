"""The interface that every neural method builds on."""

from abc import ABC, abstractmethod
from typing import Annotated, Any, ClassVar, NamedTuple

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from ...datasets.core.settings import settings


class Shape(NamedTuple):
    """The width of each input. Any may be zero, except the treatments."""

    static: int
    covariates: int
    treatments: int
    outcomes: int = 1


class History(NamedTuple):
    """What is new in H_t at each step t: X_t, A_{t-1} and Y_{t-1}."""

    static: Tensor  # [patients, static]
    covariates: Tensor  # [patients, steps, covariates]
    treatments: Tensor  # [patients, steps, treatments]
    outcomes: Tensor  # [patients, steps, outcomes]

    def joined(self) -> Tensor:
        """All four side by side, with the static features repeated at every step: [..., sum(shape)]."""
        rows = self.treatments.shape[:-1]
        static = self.static[(slice(None), *[None] * (len(rows) - 1))].expand(*rows, -1)
        return torch.cat([static, *self[1:]], dim=-1)


class Encoder(nn.Module, ABC):
    """A causal encoder: the representation at t depends on steps up to t alone."""

    @abstractmethod
    def forward(self, history: History) -> Tensor:
        """[patients, steps, width]."""

    @abstractmethod
    def start(self, history: History) -> tuple[Tensor, Any]:
        """What `forward` gives, and the cached state from which `advance` continues."""

    @abstractmethod
    def advance(self, state: Any, step: History) -> tuple[Tensor, Any]:
        """Continue every origin by one step, as if its own history and continuation were encoded afresh.

        The step's inputs are [patients, origins, samples, ...], and the result is
        [patients, origins, samples, width]. `state` is left as it was, so one start serves many plans.
        """

    def skip_flagged_covariates(self) -> None:
        """From now on, read no covariates at a step whose last covariate is 1, or at any continued step.

        The first step must have no such flag, and nor may a history that is continued. An encoder that cannot
        leave an input out goes on reading the covariates, with that flag.
        """

    def input_weights(self) -> list[Tensor]:
        """The matrices that read the inputs, each [units, inputs], for a penalty that drops whole inputs."""
        return []


@settings
class Backbone(ABC):
    """An encoder's settings, and the size of the heads on top of it."""

    label: ClassVar[str]

    width: PositiveInt = 48  # of the representation
    head_units: PositiveInt = 48
    dropout: Annotated[float, Field(ge=0, lt=1)] = 0.1
    direct_path: bool = False  # the heads also read the last steps linearly, past the encoder

    @abstractmethod
    def build(self, shape: Shape) -> Encoder: ...
