"""A line for each finished cell, and in a terminal a bar with the cells in progress."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import timedelta
from statistics import fmean
from typing import Self

from rich.console import Console, RenderableType
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    SpinnerColumn,
    TextColumn,
    TimeElapsedColumn,
)
from rich.text import Text

from ..pool.watch import Watch
from ..suites.grid import Cell
from .execute import RunResult


class _Bar(Progress):
    watch: Watch | None = None

    def get_renderables(self) -> Iterable[RenderableType]:
        yield from super().get_renderables()
        if self.watch:
            for line in self.watch.lines():
                yield Text(f"  running {line}")


class RunProgress:
    def __init__(self, console: Console, cells: list[Cell]) -> None:
        self.console = console
        self.total = len(cells)
        self.horizons = len({cell.tau for cell in cells})
        self.left = {cell.run_id: cell for cell in cells}
        self.seconds: dict[tuple[str, str], list[float]] = defaultdict(list)
        self._said: set[str] = set()
        columns = SpinnerColumn(), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        text = TextColumn("{task.description}", markup=False)
        self.bar = _Bar(*columns, text, console=console, transient=True, disable=not console.is_terminal)
        self.task = self.bar.add_task("time left is known after the first run", total=self.total)

    def show_running_jobs(self, watch: Watch | None) -> None:
        self.bar.watch = watch

    def __enter__(self) -> Self:
        self.bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.bar.stop()

    def seconds_left(self, workers: int) -> float:
        """Methods differ a hundredfold, so a cell is expected to take what its method has taken so far."""
        cells = self.left.values()
        means = {key: fmean(seconds) for key, seconds in self.seconds.items()}
        typical = fmean(means.values())
        # The first cell of a fit that serves every horizon pays for it, so its time is spread over them all.
        sharing_a_fit = {(cell.method, cell.backbone) for cell in cells if cell.tau < cell.horizon}
        for key in sharing_a_fit & set(means):
            means[key] = sum(self.seconds[key]) / max(len(self.seconds[key]), self.horizons)
        total = sum(means.get((cell.method, cell.backbone), typical) for cell in cells)
        groups = {(cell.gamma, cell.seed, cell.family, cell.horizon) for cell in cells}
        busy_workers = min(workers, len(groups))
        return total / max(1, busy_workers)

    def finish(self, result: RunResult, workers: int) -> None:
        cell = result.cell
        if cell.run_id in self.left:
            del self.left[cell.run_id]
        else:  # it had seemed finished when the cells were counted
            self.total += 1
        self.seconds[cell.method, cell.backbone].append(result.seconds)
        left = f"about {timedelta(seconds=round(self.seconds_left(workers)))} left"
        text = f"FAILED: {result.error}" if result.error else f"rmse {result.metrics['rmse']:.3f}"
        if signs := int(result.diagnostics.get("fit_warnings", 0)):
            noun = "sign" if signs == 1 else "signs"
            text += f", with {signs} {noun} of a degenerate fit"
        count = f"[{self.total - len(self.left)}/{self.total}]"
        self.console.print(f"{count} {cell.name}: {text} ({result.seconds:.0f} s, {left})")
        for warning in result.fit_warnings:
            if warning not in self._said:  # one fit may serve many horizons
                self._said.add(warning)
                self.console.print(f"Warning: {warning}", markup=False)
        self.bar.update(self.task, advance=1, description=left)
