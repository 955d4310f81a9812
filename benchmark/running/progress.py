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
from .execute import Outcome


class _Bar(Progress):
    watch: Watch | None = None

    def get_renderables(self) -> Iterable[RenderableType]:
        yield from super().get_renderables()
        yield from (Text(f"  running {line}") for line in (self.watch.lines() if self.watch else ()))


class RunProgress:
    def __init__(self, console: Console, cells: list[Cell], jobs: int) -> None:
        self.console, self.total, self.jobs = console, len(cells), jobs
        self.horizons = len({cell.tau for cell in cells})
        self.left = {cell.run_id: cell for cell in cells}
        self.seconds: dict[tuple[str, str], list[float]] = defaultdict(list)
        self._said: set[str] = set()
        columns = SpinnerColumn(), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        text = TextColumn("{task.description}", markup=False)
        self.bar = _Bar(*columns, text, console=console, transient=True, disable=not console.is_terminal)
        self.task = self.bar.add_task("time left is known after the first run", total=self.total)

    def __enter__(self) -> Self:
        self.bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.bar.stop()

    def seconds_left(self) -> float:
        """Methods differ a hundredfold, so a cell is expected to take what its method has taken so far."""
        means = {key: fmean(values) for key, values in self.seconds.items()}
        typical, cells = fmean(means.values()), self.left.values()
        # A fit that serves every horizon is paid for once, by its first cell.
        for key in {(cell.method, cell.backbone) for cell in cells if cell.tau < cell.horizon} & set(means):
            means[key] = sum(self.seconds[key]) / max(len(self.seconds[key]), self.horizons)
        parallel = min(self.jobs, len({(cell.gamma, cell.seed, cell.family, cell.horizon) for cell in cells}))
        return sum(means.get((cell.method, cell.backbone), typical) for cell in cells) / max(1, parallel)

    def finish(self, outcome: Outcome) -> None:
        cell = outcome.cell
        self.total += self.left.pop(cell.run_id, None) is None  # it had seemed finished
        self.seconds[cell.method, cell.backbone].append(outcome.seconds)
        left = f"about {timedelta(seconds=round(self.seconds_left()))} left"
        result = f"FAILED: {outcome.error}" if outcome.error else f"rmse {outcome.metrics['rmse']:.3f}"
        if signs := int(outcome.diagnostics.get("fit_warnings", 0)):
            result += f", with {signs} sign{'s' * (signs > 1)} of a degenerate fit"
        count = f"[{self.total - len(self.left)}/{self.total}]"
        self.console.print(f"{count} {cell.name}: {result} ({outcome.seconds:.0f} s, {left})")
        for text in outcome._signs:
            if text not in self._said:  # one fit may serve many horizons
                self._said.add(text)
                self.console.print(f"Warning: {text}", markup=False)
        self.bar.update(self.task, advance=1, description=left)
