"""The one training path: seeded, on PyTorch Lightning, with the checkpoint chosen on validation patients."""

import itertools
import logging
import math
import signal
import threading
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import pytorch_lightning as pl
import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from pytorch_lightning.plugins.environments import LightningEnvironment
from torch import Tensor, nn

from ...datasets.core.errors import InputError, unknown
from ...datasets.core.settings import settings
from .batches import PREDICTION_ROWS, Batch
from .devices import repeatable, rows_for
from .optimizer import WARM_UP, Optimizer, one_cycle  # noqa: F401 (WARM_UP is importable from here)

DEVICES = ("auto", "cpu", "cuda")
POOL = 8  # batches whose patients are sorted by length together: little padding, yet batches vary
STRIDE = 32  # batches in one Lightning step, whose hooks cost as much as a fifth of a small network's update


@settings
class Training:
    """How a network is trained: AdamW under a one-cycle schedule that peaks at `learning_rate`.

    `batch_size` counts patients, and gradients are clipped at `max_gradient_norm`.
    """

    epochs: PositiveInt = 20
    # Patients. With larger batches, a cohort of 1,000 gives too few steps for GT's iterated regressions.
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
    # For one whose score sees only part of what it learns: a later checkpoint may score this share worse.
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


def train(
    build: Callable[[], N], data: Batch, val: Batch, config: Training, seed: int, device: torch.device
) -> tuple[N, Stage]:
    """Build and train a network. It comes back on `device`, in evaluation mode, at its kept checkpoint."""
    started = time.perf_counter()
    gpus = [device] if device.type == "cuda" else []
    with torch.random.fork_rng(devices=gpus), repeatable(device), _contained_lightning():
        torch.manual_seed(seed)
        network = build()
        batches = ShuffledBatches(data, config.batch_size, seed, device)
        val = val.select(val.mask.any(dim=1).nonzero().flatten())
        loop = _Loop(network, config, len(batches), float(data.mask.sum()), float(val.mask.sum()))
        trainer = pl.Trainer(
            accelerator=device.type,
            devices=1,
            max_epochs=config.epochs,
            num_sanity_val_steps=0,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            # Without this, a job on a cluster would be taken for one rank of a distributed fit.
            plugins=[LightningEnvironment()],
        )
        try:
            trainer.fit(
                loop,
                _Strides(batches),
                _Strides([chunk.to(device) for _, chunk in val.chunks(rows_for(device, PREDICTION_ROWS))]),
            )
        except SystemExit:  # how Lightning answers Ctrl-C and SIGTERM
            raise KeyboardInterrupt from None
        for optimizer in loop.steppers:
            optimizer.release()
        network.load_state_dict(loop.kept)
        network.to(device).eval().after_training(data, val, device)
    loop.stage.seconds = time.perf_counter() - started
    return network, loop.stage


class ShuffledBatches:
    """Each epoch's batches: random, of patients with similar lengths, and only those with an origin."""

    def __init__(self, data: Batch, size: int, seed: int, device: torch.device | None = None) -> None:
        """The data goes to `device` once. Batches are chosen on the CPU, so no step waits for the device."""
        self.data, self.size, self._resident = data, size, data if device is None else data.to(device)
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
        batches, lengths = (
            order.to(self._resident.mask.device).split(self.size),
            self.data.lengths[order].split(self.size),
        )
        for i in torch.randperm(len(batches), generator=self.generator).tolist():
            yield self._resident._cut(batches[i], max(1, int(lengths[i].max())))


@dataclass
class _Strides:
    batches: ShuffledBatches | list[Batch]

    def __len__(self) -> int:
        return math.ceil(len(self.batches) / STRIDE)

    def __iter__(self) -> Iterator[list[Batch]]:
        batches = iter(self.batches)
        while stride := list(itertools.islice(batches, STRIDE)):
            yield stride


class _Loop(pl.LightningModule):
    def __init__(self, network: Network, config: Training, batches: int, origins: float, val_origins: float):
        super().__init__()
        self.automatic_optimization = False
        self.network, self.config, self.batches = network, config, batches
        self.origins, self.val_origins = origins, val_origins
        self.steps = batches * config.epochs
        self.stage = Stage()
        self.kept: dict[str, Tensor] = {}
        self.losses: list[Tensor] = []
        self.scores: list[Tensor] = []

    def configure_optimizers(self) -> list[torch.optim.Optimizer]:
        self.updates = self.network.updates()
        max_norm = self.config.max_gradient_norm if self.network.clip_gradients else None
        moved = [parameter for update in self.updates for parameter in update.parameters]
        sole = len(set(moved)) == len(moved)
        self.steppers = [
            Optimizer(u.parameters, self.config.weight_decay, max_norm, sole=sole) for u in self.updates
        ]
        return [optimizer.adamw for optimizer in self.steppers]

    def training_step(self, stride: list[Batch], index: int) -> None:
        for step, batch in enumerate(stride, start=self.current_epoch * self.batches + index * STRIDE):
            self.network.progress = (step + 0.5) / self.steps
            rate = self.config.learning_rate * one_cycle(self.network.progress)
            for i, (update, optimizer) in enumerate(zip(self.updates, self.steppers, strict=True)):
                # Dividing by the batch's own count would give the origins of short trajectories more weight.
                loss = update.loss(batch) * (self.batches / self.origins)
                optimizer.step(loss, rate)
                self.network.after_update(i)
                if i == 0:
                    self.losses.append(loss.detach())

    def validation_step(self, stride: list[Batch]) -> None:
        self.scores += [self.network.score(batch) for batch in stride]

    def on_validation_epoch_end(self) -> None:
        loss = float(torch.stack(self.losses).mean())
        score = float(torch.stack(self.scores).sum()) / self.val_origins
        self.losses, self.scores = [], []
        if not math.isfinite(loss + score):
            raise FloatingPointError(
                f"Training diverged in epoch {self.current_epoch + 1}. Lower training.learning_rate."
            )
        best = min(self.stage.val_loss, default=None)
        if self.network.keep_last or best is None or score < best + self.network.tolerance * abs(best):
            self.kept, self.stage.kept_epoch = deepcopy(self.network.state_dict()), self.current_epoch
        self.stage.train_loss.append(loss)
        self.stage.val_loss.append(score)

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> list[Batch]:
        return batch  # it is there already


def rising(progress: float) -> float:
    """An adversarial term's weight as a share of its final value: from 0 towards 1."""
    return 2 / (1 + math.exp(-10 * progress)) - 1


@contextmanager
def _contained_lightning() -> Iterator[None]:
    """A benchmark trains hundreds of networks: no banners, and Ctrl-C still works after an interruption."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels, handler = [logger.level for logger in loggers], signal.getsignal(signal.SIGINT)
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)
