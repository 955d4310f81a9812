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

    @property
    def varying(self) -> int:
        """The total width of the inputs that vary over time."""
        return self.covariates + self.treatments + self.outcomes


class History(NamedTuple):
    """What is new in H_t at each step t: X_t, A_{t-1} and Y_{t-1}."""

    static: Tensor  # [patients, static]
    covariates: Tensor  # [patients, steps, covariates]
    treatments: Tensor  # [patients, steps, treatments]
    outcomes: Tensor  # [patients, steps, outcomes]

    @property
    def varying(self) -> tuple[Tensor, Tensor, Tensor]:
        """The inputs that vary over time."""
        return self.covariates, self.treatments, self.outcomes

    def joined(self) -> Tensor:
        """[..., sum(shape)]: all four side by side, with the static features repeated at every step."""
        static = repeat_static(self.static, self.treatments.shape[:-1])
        return torch.cat([static, *self.varying], dim=-1)


def repeat_static(static: Tensor, rows: torch.Size) -> Tensor:
    """[patients, static] -> [*rows, static], where the first axis of `rows` is the patients."""
    for _ in range(len(rows) - 1):
        static = static.unsqueeze(1)
    return static.expand(*rows, -1)


class Encoder(nn.Module, ABC):
    """A causal encoder: the representation at t depends on steps up to t alone."""

    @abstractmethod
    def forward(self, history: History) -> Tensor:
        """[patients, steps, width]: the representation of the history at each step."""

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
        """From now on, ignore the covariates at flagged steps and at every step that `advance` adds.

        A step is flagged if its last covariate is 1. The first step must not be flagged, and a history that
        is continued must have no flagged step. An encoder that cannot leave an input out keeps reading the
        covariates, including the flag.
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
