"""What a training is made of: its settings, the network with its loss, the batches and the record."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn

from ...datasets.core.errors import InputError, unknown
from ...datasets.core.settings import settings
from .batches import Batch

DEVICES = ("auto", "cpu", "cuda")
# The patients of this many batches are sorted by length together. Batches then need little padding, and
# still differ between epochs.
POOL = 8


@settings
class Training:
    """How a network is trained: AdamW under a one-cycle schedule that peaks at `learning_rate`.

    `batch_size` counts patients, and gradients are clipped at `max_gradient_norm`.

    Inputs and the outcome are standardised on the training patients. The checkpoint with the best validation
    score is kept, unless a method says otherwise.
    """

    epochs: PositiveInt = 20
    # With larger batches, a cohort of 1,000 patients gives too few steps for GT's iterated regressions.
    batch_size: PositiveInt = 8
    learning_rate: PositiveFloat = 3e-3
    weight_decay: NonNegativeFloat = 0.01
    max_gradient_norm: PositiveFloat = 2.0


class Update(NamedTuple):
    parameters: list[nn.Parameter]
    loss: Callable[[Batch], Tensor]


class Network(nn.Module, ABC):
    """A module that knows its loss. Losses are sums over the batch's origins, as `Batch.total` gives."""

    keep_last = False  # for a network whose score cannot compare two checkpoints
    # A later checkpoint is kept even if it scores worse by this share. Raise it if the score measures only
    # part of what the network learns.
    tolerance = 0.0
    clip_gradients = True
    progress = 0.0  # the share of training done, for weights that rise with it

    @abstractmethod
    def loss(self, batch: Batch) -> Tensor: ...

    def score(self, batch: Batch) -> Tensor:
        """What a checkpoint is chosen by, on validation patients. Lower is better."""
        return self.loss(batch)

    def updates(self) -> list[Update]:
        """The optimiser steps taken on each batch, in order."""
        return [Update(list(self.parameters()), self.loss)]

    def after_update(self, index: int) -> None:
        """Called after each of those steps."""

    def after_training(self, data: Batch, val: Batch, device: torch.device) -> None:
        """Called once, at the kept checkpoint and in evaluation mode."""


@dataclass
class Stage:
    """One network's training: the mean loss and validation score of each epoch."""

    train_loss: list[float] = field(default_factory=list)
    val_loss: list[float] = field(default_factory=list)
    kept_epoch: int = 0
    seconds: float = 0.0

    @property
    def score(self) -> float:
        """The validation score of the checkpoint that was kept."""
        return self.val_loss[self.kept_epoch]


N = TypeVar("N", bound=Network)


def resolve_device(name: str) -> torch.device:
    if name not in DEVICES:
        raise unknown("device", name, DEVICES)
    if name == "cuda" and not torch.cuda.is_available():
        raise InputError("The device 'cuda' was asked for, but PyTorch finds no GPU. Use 'cpu' or 'auto'.")
    return torch.device("cuda" if name != "cpu" and torch.cuda.is_available() else "cpu")


class ShuffledBatches:
    """Each epoch's batches: random, of patients with similar lengths, and only those with an origin."""

    def __init__(self, data: Batch, size: int, seed: int, device: torch.device | None = None) -> None:
        """The data goes to `device` once. Batches are chosen on the CPU, so no step waits for the device."""
        self.data = data
        self.size = size
        self._on_device = data if device is None else data.to(device)
        self.patients = data.mask.any(dim=1).nonzero().flatten()
        self.generator = torch.Generator().manual_seed(seed)

    def __len__(self) -> int:
        return math.ceil(len(self.patients) / self.size)

    def __iter__(self) -> Iterator[Batch]:
        shuffled = self.patients[torch.randperm(len(self.patients), generator=self.generator)]
        pools = [
            pool[self.data.lengths[pool].argsort(stable=True)] for pool in shuffled.split(POOL * self.size)
        ]
        order = torch.cat(pools)
        batches = order.to(self._on_device.mask.device).split(self.size)
        lengths = self.data.lengths[order].split(self.size)
        for i in torch.randperm(len(batches), generator=self.generator).tolist():
            yield self._on_device.cut(batches[i], max(1, int(lengths[i].max())))


def rising(progress: float) -> float:
    """An adversarial term's weight as a share of its final value: from 0 towards 1."""
    return 2 / (1 + math.exp(-10 * progress)) - 1
