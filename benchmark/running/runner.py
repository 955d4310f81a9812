"""Run a grid: skip what is finished, and store and log each result as it comes."""

from typing import Any

from rich.console import Console

from ..pool.choice import Placement
from ..report.mlflow_summary import SuiteTracker
from ..report.summary import printed_summary
from ..storage.store import CELL_KEYS, INAPPLICABLE, Record, Store, setting_columns
from ..storage.tracking import Logbook
from ..suites.axes import shown
from ..suites.grid import Cell, Grid
from ..suites.identity import digest, now, provenance
from .execute import Outcome
from .progress import RunProgress
from .reasons import recomputation_notes
from .workers import results


def finished_runs(grid: Grid, store: Store) -> dict[str, Record]:
    found = {cell.run_id: _finished(grid, store, cell) for cell in grid.cells}
    return {run_id: record for run_id, record in found.items() if record}


def pending_cells(grid: Grid, store: Store) -> list[Cell]:
    done = finished_runs(grid, store)
    return [cell for cell in grid.cells if cell.run_id not in done and not cell.inapplicable]


def _finished(grid: Grid, store: Store, cell: Cell) -> Record | None:
    """A run that another suite computed is given as this suite's. One without predictions is unfinished."""
    record = store.finished_anywhere(grid.suite, cell.run_id)
    if not record or not store.predictions_anywhere(cell.run_id):
        return None
    if record["row"]["suite"] != grid.suite:
        record["row"] = {key: value for key, value in record["row"].items() if not key.startswith("dataset.")}
        record["row"] |= {
            "suite": grid.suite,
            "backbone": cell.backbone,
            "label": cell.label,
            "role": cell.role,
        }
        record["config"] |= {"suite": grid.suite, "dataset": grid.dataset}
    record["row"] |= grid.data_columns
    return record


def run_grid(grid: Grid, store: Store, device: str, jobs: int, console: Console) -> list[Record]:
    """`sweep` on this machine."""
    return sweep(grid, store, Placement(device, jobs), console)


def sweep(
    grid: Grid,
    store: Store,
    placement: Placement,
    console: Console,
    progress: RunProgress | None = None,
    is_last: bool = True,
) -> list[Record]:
    """The record of every cell, in the grid's order. `progress` may also count the cells of other grids."""
    grid = grid._on(placement._device_name)
    store.prepare(grid.suite)
    records = {run_id: _adopt(store, record) for run_id, record in finished_runs(grid, store).items()}
    if records:
        store.show(grid.suite, list(records.values()))
        console.print(f"{len(records)} of {len(grid.cells)} runs are finished already.")
    for cell in (cell for cell in grid.cells if cell.inapplicable):
        records[cell.run_id] = store.save(make_record(grid, Outcome(cell), ""))
    logbook = Logbook(lambda: SuiteTracker(store, grid.suite, is_last), console.print)
    if pending := [cell for cell in grid.cells if cell.run_id not in records]:
        for note in recomputation_notes(grid, pending, store):
            console.print(note)
        with placement.open(console.print) as pool, progress or RunProgress(console, pending, 1) as bar:
            bar.bar.watch = pool.watch
            for cell, result in results(grid.simulator, pending, pool, lambda c: _finished(grid, store, c)):
                if computed := isinstance(result, Outcome):
                    record = store.save(make_record(grid, result, placement.device), result.predictions)
                else:
                    store.show(grid.suite, [record := _adopt(store, result)])
                records[cell.run_id] = record
                logbook.log(record)
                bar.jobs = len(pool.lanes())
                bar.finish(result if computed else Outcome(cell, metrics=record["row"]))
                _show_complete_seeds(grid, records, cell.seed, console)
    logbook._close()
    return [records[cell.run_id] for cell in grid.cells]


def _adopt(store: Store, record: Record) -> Record:
    """Store a finished run in its row's suite, with a copy of its predictions if they are another suite's."""
    suite, run_id = record["row"]["suite"], record["row"]["run_id"]
    owners = store.predictions_anywhere(run_id)
    rows = None if suite in owners else store.predictions(owners[0], run_id)
    return store.write(store.root / suite / "runs", record, rows)


def _show_complete_seeds(grid: Grid, records: dict[str, Record], seed: int, console: Console) -> None:
    """The comparison so far, if this seed has just ended and others have not."""
    open_seeds = {cell.seed for cell in grid.cells if cell.run_id not in records}
    if open_seeds and seed not in open_seeds:
        ended = [records[cell.run_id] for cell in grid.cells if cell.seed not in open_seeds]
        seeds = len({cell.seed for cell in grid.cells})
        table = printed_summary(ended)
        console.print(f"\nSo far, with {seeds - len(open_seeds)} of {seeds} seeds:\n{table}\n")


def make_record(grid: Grid, outcome: Outcome, device: str) -> Record:
    cell = outcome.cell
    keys = {key: getattr(cell, key) for key in CELL_KEYS}
    row = {
        "suite": grid.suite,
        **grid.data_columns,
        **keys,
        **({"sweep": cell.sweep} if cell.swept else {}),
        **{key: shown(cell.swept[key]) for key in setting_columns(cell.swept)},
        "status": INAPPLICABLE if cell.inapplicable else "failed" if outcome.error else "ok",
        **outcome.metrics,
        "device": outcome.machine.get("device_name", device),
        **({"timed_on": cell.timed_on} if cell.timed_on else {}),
        "label": cell.label,
        "role": cell.role,
        "settings_id": digest(
            [cell.settings, cell.identity["code_fingerprint"], *[cell.horizon] * cell.pools_horizons]
        ),
        "run_id": cell.run_id,
        "finished_at": now(),
        "error": cell.inapplicable or outcome.error,
    }
    config: dict[str, Any] = {"suite": grid.suite, **keys, "fit_horizon": cell.horizon}
    machine = {"device": device, "threads": outcome.threads, "seconds": outcome.seconds, **outcome.machine}
    return {
        "row": row,
        "config": config | {"dataset": grid.dataset, "method": cell.settings},
        "diagnostics": outcome.diagnostics,
        "stages": outcome.stages,
        "provenance": {**provenance(), **cell.identity, **machine},
        "traceback": outcome.traceback,
        **({"blip_errors": outcome.blip_errors} if outcome.blip_errors else {}),
    }
