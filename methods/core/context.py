"""What a method is given while it fits: the data, the training path, and fits shared with other methods."""

import time
import zlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import torch

from ...datasets.core.panel import Array, Panel
from ...datasets.core.rules import Rule
from ..nn import trainer
from ..nn.batches import Batch, Scaler
from ..nn.training import N, Stage, Training

T = TypeVar("T")


@dataclass
class FitLog:
    stages: dict[str, Stage] = field(default_factory=dict)
    diagnostics: dict[str, float] = field(default_factory=dict)
    reused_seconds: float = 0.0  # the time that other fits spent on the stages that this one reused
    warnings: list[str] = field(default_factory=list)  # signs, in the observed data, that the fit degenerated


# Pass one dictionary to several fits, and they compute what they have in common once.
SharedFits = dict[Hashable, tuple[Any, FitLog, float]]


@dataclass
class FitContext:
    """What `Method._fit` is given: the patients, the horizon, the plans, and the shared training path.

    `steps` and `windows` hold the scaled data, `train` trains a network, and `once` shares a stage with
    other fits.
    """

    train_panel: Panel
    val_panel: Panel
    horizon: int
    plans: Array  # [plans, horizon + 1, treatments]
    scaler: Scaler
    seed: int
    device: torch.device
    shared: SharedFits
    log: FitLog = field(default_factory=FitLog)
    # The keys of `once` whose time is in the log. A stage that is asked for twice counts its time once.
    _counted: set[Hashable] = field(default_factory=set)
    rules: Sequence[Rule] = ()  # those among the plans that read the patient's state

    @cached_property
    def steps(self) -> tuple[Batch, Batch]:
        """The training and validation patients, counting every observed step."""
        return self.scaler(self.train_panel), self.scaler(self.val_panel)

    @cached_property
    def windows(self) -> tuple[Batch, Batch]:
        """The training and validation patients, counting only origins with a complete window."""
        train, val = self.steps
        return train.windows(self.horizon), val.windows(self.horizon)

    def seed_for(self, purpose: str) -> int:
        """A seed for each purpose, so that no result depends on what ran before it."""
        return zlib.crc32(f"{self.seed}/{purpose}".encode())

    def train(
        self,
        stage: str,
        build: Callable[[], N],
        data: Batch,
        val: Batch,
        config: Training,
        *,
        seed_as: str = "",
    ) -> N:
        """Train one network and log its curves under the name `stage`.

        It is seeded by that name, or by `seed_as`: a plan's fit must not depend on its place in a list.
        """
        seed = self.seed_for(seed_as or stage)
        network, curves = trainer.train(build, data, val, config, seed, self.device)
        self.log.stages[stage] = curves
        return network

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """`compute()`, or its result from an earlier fit on this data. Its log and time count either way.

        `key` must hold every setting that the result depends on, and the result must not be changed.
        """
        key = (self.train_panel.fingerprint, self.val_panel.fingerprint, self.seed, self.device, key)
        if key in self.shared:
            result, log, seconds = self.shared[key]
            if key not in self._counted:
                self.log.reused_seconds += seconds
        else:
            # The stage writes to a log of its own, which is stored with its result for later fits.
            outer_log = self.log
            log = FitLog()
            self.log = log
            started = time.perf_counter()
            result = compute()
            seconds = time.perf_counter() - started + log.reused_seconds
            self.shared[key] = result, log, seconds
            self.log = outer_log
            self.log.reused_seconds += log.reused_seconds
        self._counted.add(key)
        self.log.stages.update(log.stages)
        self.log.diagnostics.update(log.diagnostics)
        self.log.warnings += [text for text in log.warnings if text not in self.log.warnings]
        return result
