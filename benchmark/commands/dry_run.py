"""What `benchmark run --dry-run` prints: every cell, each grid in short, and last the time to expect."""

from collections.abc import Iterator

from tabulate import tabulate

from ..pool.placement import Placement
from ..running.estimate import TimeEstimator, duration, grid_summary
from ..running.reasons import recomputation_notes
from ..running.runner import pending_cells
from ..storage.runs_table import CELL_KEYS, INAPPLICABLE
from ..storage.store import Store
from ..suites.grid import Cell, Grid


def heading(grid: Grid, placement: Placement) -> str:
    first = f"Suite {grid.suite}: {len(grid.cells)} runs on {placement}."
    return "\n".join([first, f"Data: {grid.data_columns['data']}.", *grid.notes])


def preview(grids: list[Grid], store: Store, placement: Placement) -> Iterator[str]:
    estimator = TimeEstimator(store, placement.device)
    seconds = 0.0
    summaries = []
    for grid in grids:
        pending = pending_cells(grid, store)
        summaries += [heading(grid, placement), grid_summary(grid, pending)]
        summaries += recomputation_notes(grid, pending, store)
        seconds += estimator.seconds(grid, pending)
        title = f"{grid.data_columns['data']}:\n" if len(grids) > 1 else ""
        yield f"{title}{_table_of_cells(grid, pending)}\n"
    yield from summaries
    if seconds:
        jobs = placement.jobs or 1
        shared = f", or {duration(seconds / jobs)} on {jobs}" if jobs > 1 else ""
        yield (
            f"Estimated time: {duration(seconds)} on one worker{shared}. It is scaled from the most similar "
            "runs, yours or else the reference results' on a CPU, and can be off by a factor of two or three."
        )


def _table_of_cells(grid: Grid, pending: list[Cell]) -> str:
    keys = list(CELL_KEYS)
    if any(cell.swept for cell in grid.cells):
        keys.append("sweep")
    pending_ids = {cell.run_id for cell in pending}
    rows = []
    for cell in grid.cells:
        if cell.inapplicable:
            state = INAPPLICABLE
        elif cell.run_id in pending_ids:
            state = "to run"
        else:
            state = "finished"
        rows.append([*(getattr(cell, key) for key in keys), state])
    return tabulate(rows, [*keys, "state"])
