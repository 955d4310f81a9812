"""Fit and score the cells of one simulated dataset."""

import time
import traceback
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import torch

from ..datasets import Simulator, Split
from ..methods import BlipMethod, Method
from ..methods.context import SharedFits
from ..methods.oracle import Oracle
from .grid import Cell
from .identity import data_digest, method_digest
from .scoring import contrast, score_blips, score_effect


@dataclass
class Outcome:
    cell: Cell
    seconds: float = 0.0  # spent on this cell, whatever it reused
    threads: int = field(default_factory=torch.get_num_threads)
    metrics: dict[str, float] = field(default_factory=dict)
    diagnostics: dict[str, float] = field(default_factory=dict)
    stages: dict[str, dict[str, Any]] = field(default_factory=dict)
    error: str = ""
    traceback: str = ""


def execute(simulator: Simulator, cells: list[Cell], device: str) -> Iterator[Outcome]:
    """Each cell's outcome, in order. The cells have one gamma and seed, and one's failure stops no other."""
    fits = _Fits(simulator.split(cells[0].gamma, cells[0].seed), cells, device)
    data = data_digest(fits.split)
    for cell in cells:
        started = time.perf_counter()
        try:
            # A worker imports the code anew, perhaps hours after the grid was planned.
            if cell.identity != {"data_fingerprint": data, "code_fingerprint": method_digest(cell.settings)}:
                raise RuntimeError("The code changed while the command ran. Run it again.")
            outcome = _evaluate(cell, *fits.fitted(cell), fits.split)
        except Exception as error:
            summary = " ".join(f"{type(error).__name__}: {error}".split())
            outcome = Outcome(cell, error=summary, traceback=traceback.format_exc())
        outcome.seconds = time.perf_counter() - started
        yield outcome


class _Fits:
    """Fits methods, reusing whatever does not depend on the cell. A reused fit's time still counts."""

    def __init__(self, split: Split, cells: list[Cell], device: str) -> None:
        self.split, self.device = split, device
        self.longest = {(cell.method, cell.backbone): cell.tau for cell in sorted(cells, key=lambda c: c.tau)}
        self.shared: SharedFits = {}
        self.for_all_horizons: dict[tuple[str, str], tuple[Method, float]] = {}

    def fitted(self, cell: Cell) -> tuple[Method, float]:
        method, key = cell.build(self.device), (cell.method, cell.backbone)
        if not method.supports.all_horizons:
            return self._fit(method, cell.tau)
        if key not in self.for_all_horizons:
            self.for_all_horizons[key] = self._fit(method, self.longest[key])
        return self.for_all_horizons[key]

    def _fit(self, method: Method, horizon: int) -> tuple[Method, float]:
        train, val, _ = self.split
        if isinstance(method, Oracle):
            method.reveal(train.truth, val.truth)
        started = time.perf_counter()
        method.fit(train.panel, val.panel, horizon, contrast(self.split, horizon), shared=self.shared)
        return method, time.perf_counter() - started + method.log.reused_seconds


def _evaluate(cell: Cell, method: Method, fit_seconds: float, split: Split) -> Outcome:
    started = time.perf_counter()
    estimate = method.effect(split.test.panel, *contrast(split, cell.tau))
    times = {"fit_seconds": fit_seconds, "predict_seconds": time.perf_counter() - started}
    metrics = score_effect(estimate, split, cell.tau) | times
    if isinstance(method, BlipMethod):
        metrics |= score_blips(method.blips(split.test.panel), split, cell.tau)
    stages = {name: asdict(stage) for name, stage in method.log.stages.items()}
    diagnostics = {name: float(value) for name, value in method.log.diagnostics.items()}
    return Outcome(cell, metrics=metrics, diagnostics=diagnostics, stages=stages)
