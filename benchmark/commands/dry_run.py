"""What `benchmark run --dry-run` prints: each grid in short, the time to expect, and then every cell."""

from collections.abc import Iterator

from tabulate import tabulate

from ..pool.choice import Placement
from ..running.estimate import Estimator, duration, grid_summary
from ..running.reasons import recomputation_notes
from ..running.runner import finished_runs
from ..storage.store import CELL_KEYS, INAPPLICABLE, Store
from ..suites.grid import Grid


def heading(grid: Grid, placement: Placement) -> str:
    first = f"Suite {grid.suite}: {len(grid.cells)} runs on {placement}."
    return "\n".join([first, f"Data: {grid.data_columns['data']}.", *grid.notes])


def preview(grids: list[Grid], store: Store, placement: Placement) -> Iterator[str]:
    estimator, seconds, tables = Estimator(store, placement.device), 0.0, []
    for grid in grids:
        done = finished_runs(grid, store)
        pending = [cell for cell in grid.cells if cell.run_id not in done and not cell.inapplicable]
        yield heading(grid, placement)
        yield grid_summary(grid, pending)
        yield from recomputation_notes(grid, pending, store)
        seconds += estimator.seconds(grid, pending)
        keys = [*CELL_KEYS, *["sweep"] * any(cell.swept for cell in grid.cells)]
        rows = [
            (
                *(getattr(cell, key) for key in keys),
                INAPPLICABLE if cell.inapplicable else "finished" if cell.run_id in done else "to run",
            )
            for cell in grid.cells
        ]
        title = f"{grid.data_columns['data']}:\n" * (len(grids) > 1)
        tables.append(f"\n{title}{tabulate(rows, [*keys, 'state'])}")
    if seconds:
        shared = f", or {duration(seconds / jobs)} on {jobs}" if (jobs := placement.jobs or 1) > 1 else ""
        yield (
            f"Estimated time: {duration(seconds)} on one worker{shared}. It is scaled from the most similar "
            "runs, yours or else the reference results' on a CPU, and can be off by a factor of two or three."
        )
    yield from tables
