"""Run a grid: skip what is finished, and store and log each result as it comes."""

from contextlib import closing
from datetime import UTC, datetime

from rich.console import Console

from ..datasets.errors import InputError
from .execute import Outcome
from .grid import Grid
from .identity import digest, provenance
from .progress import RunProgress
from .store import CELL_KEYS, Record, Store
from .tracking import Tracker
from .workers import outcomes


def finished_runs(grid: Grid, store: Store) -> dict[str, Record]:
    found = {cell.run_id: store.finished(grid.suite, cell.run_id) for cell in grid.cells}
    return {run_id: record for run_id, record in found.items() if record}


def run_grid(grid: Grid, store: Store, device: str, jobs: int, console: Console) -> list[Record]:
    """The record of every cell, in the grid's order."""
    store.prepare(grid.suite)
    tracker, tracking = Tracker(store, grid.suite), True
    tracker.sync()
    records = finished_runs(grid, store)
    if records:
        store.show(grid.suite, list(records.values()))
        console.print(f"{len(records)} of {len(grid.cells)} runs are finished already.")
    pending = [cell for cell in grid.cells if cell.run_id not in records]
    with (
        RunProgress(console, pending, jobs) as progress,
        closing(outcomes(grid.simulator, pending, device, jobs)) as stream,
    ):
        for outcome in stream:
            record = records[outcome.cell.run_id] = make_record(grid, outcome, device)
            store.save(record)
            try:
                if tracking:
                    tracker.log(record)
            except InputError as error:
                tracking = False
                console.print(f"Warning: {error} Runs are still stored, and the next command logs them.")
            progress.finish(outcome)
    return [records[cell.run_id] for cell in grid.cells]


def make_record(grid: Grid, outcome: Outcome, device: str) -> Record:
    cell = outcome.cell
    keys = {key: getattr(cell, key) for key in CELL_KEYS}
    row = {
        "suite": grid.suite,
        **grid.data_columns,
        **keys,
        "status": "failed" if outcome.error else "ok",
        **outcome.metrics,
        "label": cell.label,
        "role": cell.role,
        "settings_id": digest([cell.settings, cell.identity["code_fingerprint"]]),
        "run_id": cell.run_id,
        "finished_at": datetime.now(UTC).isoformat(timespec="microseconds"),
        "error": outcome.error,
    }
    return {
        "row": row,
        "config": {"suite": grid.suite, **keys, "dataset": grid.dataset, "method": cell.settings},
        "diagnostics": outcome.diagnostics,
        "stages": outcome.stages,
        "provenance": {**provenance(), **cell.identity, "device": device, "threads": outcome.threads},
        "traceback": outcome.traceback,
    }
