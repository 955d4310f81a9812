"""The epochs of `trainer.train`, on PyTorch Lightning. Importing it takes seconds, so only a fit does."""

import itertools
import logging
import math
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment
from torch import Tensor

from .batches import PREDICTION_ROWS, Batch
from .devices import rows_for
from .optimizer import Optimizer, one_cycle
from .training import Network, ShuffledBatches, Stage, Training

# One Lightning step trains on this many batches, because its hooks cost a fifth of a small network's update.
STRIDE = 32


def run_epochs(
    network: Network, batches: ShuffledBatches, val: Batch, config: Training, device: torch.device
) -> Stage:
    """Train the network, and leave it at its kept checkpoint."""
    origins = float(batches.data.mask.sum())
    loop = _Loop(network, config, batches=len(batches), origins=origins, val_origins=float(val.mask.sum()))
    val_batches = [chunk.to(device) for _, chunk in val.chunks(rows_for(device, PREDICTION_ROWS))]
    with _contained_lightning():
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
            trainer.fit(loop, _Strides(batches), _Strides(val_batches))
        except SystemExit:  # Lightning raises this on Ctrl-C and SIGTERM.
            raise KeyboardInterrupt from None
        for optimizer in loop.steppers:
            optimizer.release()
    network.load_state_dict(loop.kept)
    return loop.stage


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
        self.network = network
        self.config = config
        self.batches = batches
        self.origins = origins
        self.val_origins = val_origins
        self.steps = batches * config.epochs
        self.stage = Stage()
        self.kept: dict[str, Tensor] = {}
        self.losses: list[Tensor] = []
        self.scores: list[Tensor] = []

    def configure_optimizers(self) -> list[torch.optim.Optimizer]:
        self.updates = self.network.updates()
        max_norm = self.config.max_gradient_norm if self.network.clip_gradients else None
        moved = [parameter for update in self.updates for parameter in update.parameters]
        shared = len(set(moved)) < len(moved)
        self.steppers = [
            Optimizer(update.parameters, self.config.weight_decay, max_norm, shared=shared)
            for update in self.updates
        ]
        return [optimizer.adamw for optimizer in self.steppers]

    def training_step(self, stride: list[Batch], index: int) -> None:
        first_step = self.current_epoch * self.batches + index * STRIDE
        for step, batch in enumerate(stride, start=first_step):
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
        self.losses = []
        self.scores = []
        if not math.isfinite(loss + score):
            raise FloatingPointError(
                f"Training diverged in epoch {self.current_epoch + 1}. Lower training.learning_rate."
            )
        best = min(self.stage.val_loss, default=None)
        if self.network.keep_last or best is None or score < best + self.network.tolerance * abs(best):
            self.kept = deepcopy(self.network.state_dict())
            self.stage.kept_epoch = self.current_epoch
        self.stage.train_loss.append(loss)
        self.stage.val_loss.append(score)

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> list[Batch]:
        return batch  # The batches are already on the device.


@contextmanager
def _contained_lightning() -> Iterator[None]:
    """Silence Lightning's banners, and afterwards restore the Ctrl-C handler that it may have replaced."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    handler = signal.getsignal(signal.SIGINT)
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
