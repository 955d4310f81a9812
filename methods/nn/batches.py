"""Panels as scaled tensors."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from ...datasets.core.panel import Array, Panel, binary_columns
from ..backbones import History, Shape
from .devices import repeatable, rows_for
from .windows import ahead, shift

PREDICTION_ROWS = 4096  # patient-steps in one pass on a CPU, which bounds a prediction's memory


@dataclass(frozen=True, eq=False)
class Batch:
    """Scaled trajectories: a whole split, or the patients of one training step."""

    static: Tensor  # [patients, static]
    covariates: Tensor  # [patients, steps, covariates]
    treatments: Tensor  # [patients, steps, treatments]
    outcomes: Tensor  # [patients, steps]
    lengths: Tensor  # [patients]
    mask: Tensor  # [patients, steps]: one at the origins that count in a loss
    extras: dict[str, Tensor] = field(default_factory=dict)  # a method's targets, each [patients, steps, ...]
    initial_outcomes: Tensor | None = None  # [patients]: Y_{-1}

    def __len__(self) -> int:
        return len(self.lengths)

    @property
    def shape(self) -> Shape:
        return Shape(self.static.shape[-1], self.covariates.shape[-1], self.treatments.shape[-1])

    @property
    def terms(self) -> Tensor:
        """What effects are linear in: the extra `features`, or else the treatments."""
        return self.extras.get("features", self.treatments)

    @property
    def history(self) -> History:
        outcomes = shift(self.outcomes, -1)
        if self.initial_outcomes is not None:
            outcomes[:, 0] = self.initial_outcomes
        return History(self.static, self.covariates, shift(self.treatments, -1), outcomes.unsqueeze(-1))

    def windows(self, horizon: int) -> Self:
        """Count only the origins whose window is complete."""
        return replace(self, mask=ahead(self.mask, horizon).amin(dim=2))

    def origins(self, **extras: Tensor) -> Self:
        """Attach targets by origin. The steps after a patient's last origin are not read, and are dropped."""
        ends = self.mask * torch.arange(1, self.mask.shape[1] + 1)
        return replace(self, lengths=ends.amax(dim=1).long(), extras=extras)

    def attach(self, **extras: Tensor) -> Self:
        return replace(self, extras=extras)

    def total(self, values: Tensor) -> Tensor:
        """The sum of [patients, steps] values over the origins that count."""
        return (values * self.mask).sum()

    def mean(self, values: Tensor) -> Tensor:
        """The mean of [patients, steps, ...] values over the origins that count."""
        return values[self.mask > 0].mean(dim=0)

    def select(self, patients: Tensor) -> "Batch":
        """These patients, padded only to the longest of them."""
        return self.cut(patients, max(1, int(self.lengths[patients].max())))

    def cut(self, patients: Tensor, steps: int) -> "Batch":
        """The first `steps` steps of these patients."""
        return self._map(
            by_patient=lambda x: x.index_select(0, patients),
            by_step=lambda x: x[:, :steps].index_select(0, patients),
        )

    def to(self, device: torch.device) -> "Batch":
        if self.mask.device == device:
            return self
        return self._map(lambda x: x.to(device), lambda x: x.to(device))

    def chunks(self, rows: int = PREDICTION_ROWS) -> Iterator[tuple[Tensor, "Batch"]]:
        """Patients of similar length with their indices, about `rows` patient-steps at a time."""
        order = self.lengths.argsort(descending=True, stable=True)
        while len(order):
            size = max(1, rows // max(1, int(self.lengths[order[0]])))
            yield order[:size], self.select(order[:size])
            order = order[size:]

    def _map(self, by_patient: Callable[[Tensor], Tensor], by_step: Callable[[Tensor], Tensor]) -> "Batch":
        return Batch(
            static=by_patient(self.static),
            covariates=by_step(self.covariates),
            treatments=by_step(self.treatments),
            outcomes=by_step(self.outcomes),
            lengths=by_patient(self.lengths),
            mask=by_step(self.mask),
            extras={name: by_step(extra) for name, extra in self.extras.items()},
            initial_outcomes=None if self.initial_outcomes is None else by_patient(self.initial_outcomes),
        )


@torch.no_grad()
def predict(
    function: Callable[[Batch], Tensor], data: Batch, device: torch.device, rows: int = PREDICTION_ROWS
) -> Tensor:
    """`function` on every patient, in chunks: [patients, steps, ...] on the CPU, zero on padding."""
    result = torch.empty(0)
    for patients, chunk in data.chunks(rows_for(device, rows)):
        values = _as_far_as_fits(function, chunk, device)
        if not len(result):
            result = values.new_zeros(*data.mask.shape, *values.shape[2:])
        result[patients, : values.shape[1]] = values
    result[torch.arange(data.mask.shape[1]) >= data.lengths[:, None]] = 0.0
    return result


def _as_far_as_fits(function: Callable[[Batch], Tensor], chunk: Batch, device: torch.device) -> Tensor:
    """A chunk that does not fit into a GPU's memory is halved."""
    try:
        with repeatable(device):
            return function(chunk.to(device)).cpu()
    except torch.OutOfMemoryError:
        if len(chunk) == 1:
            raise
    # Only outside the handler are the failed attempt's tensors freed.
    halves = [chunk.select(patients) for patients in torch.arange(len(chunk)).chunk(2)]
    values = [_as_far_as_fits(function, half, device) for half in halves]
    result = values[0].new_zeros(*chunk.mask.shape, *values[0].shape[2:])
    for place, own in zip(result.split([len(half) for half in halves]), values, strict=True):
        place[:, : own.shape[1]] = own
    return result


class Scale(NamedTuple):
    mean: Array
    deviation: Array

    @classmethod
    def of(cls, rows: Array, *, keep_binary: bool = False) -> "Scale":
        constant = (rows == rows[0]).all(axis=0)
        kept = binary_columns(rows) & keep_binary
        mean = np.where(kept, 0.0, rows.mean(axis=0))
        deviation = np.where(kept | constant, 1.0, rows.std(axis=0))
        return cls(mean, deviation)

    def __call__(self, values: ArrayLike) -> Tensor:
        return torch.as_tensor(np.subtract(values, self.mean) / self.deviation, dtype=torch.float32)


class Scaler:
    """Standardisation learned from the training patients. Binary treatments stay 0 and 1."""

    def __init__(self, train: Panel) -> None:
        self.static = Scale.of(train.static)
        self.covariates = Scale.of(train.covariates[train.observed])
        self.treatments = Scale.of(train.treatments[train.observed], keep_binary=True)
        self.outcomes = Scale.of(train.outcomes[train.observed])

    def __call__(self, panel: Panel) -> Batch:
        initial = panel.initial_outcomes
        return Batch(
            static=self.static(panel.static),
            covariates=self.covariates(panel.covariates),
            treatments=self.treatments(panel.treatments),
            outcomes=self.outcomes(panel.outcomes),
            lengths=torch.tensor(panel.lengths),
            mask=torch.as_tensor(panel.windows(0), dtype=torch.float32),
            initial_outcomes=None if initial is None else self.outcomes(initial),
        )

    def restore(self, effects: Tensor) -> Array:
        """Scaled effects in the outcome's own units."""
        return effects.double().numpy() * self.outcomes.deviation
