"""Run a grid: skip what is finished, and store and log each result as it comes."""

from functools import partial
from typing import Any

from rich.console import Console

from ..pool.placement import Placement
from ..report.summary import printed_summary
from ..storage.names import digest
from ..storage.runs_table import CELL_KEYS, INAPPLICABLE, setting_columns
from ..storage.store import Record, Store
from ..suites.axes import override_text
from ..suites.grid import Cell, Grid
from ..suites.identity import now, provenance
from .execute import RunResult
from .progress import RunProgress
from .reasons import recomputation_notes
from .workers import run_cells


def finished_runs(grid: Grid, store: Store) -> dict[str, Record]:
    found = {cell.run_id: _finished(grid, store, cell) for cell in grid.cells}
    return {run_id: record for run_id, record in found.items() if record}


def pending_cells(grid: Grid, store: Store) -> list[Cell]:
    done = finished_runs(grid, store)
    return [cell for cell in grid.cells if cell.run_id not in done and not cell.inapplicable]


def _finished(grid: Grid, store: Store, cell: Cell) -> Record | None:
    """The cell's record, relabelled if another suite computed it. A run without predictions is unfinished."""
    record = store.finished_anywhere(grid.suite, cell.run_id)
    if not record or not store.suites_with_predictions(cell.run_id):
        return None
    if record["row"]["suite"] != grid.suite:
        row = {key: value for key, value in record["row"].items() if not key.startswith("dataset.")}
        row |= {"suite": grid.suite, "backbone": cell.backbone, "label": cell.label, "role": cell.role}
        record["row"] = row
        record["config"] |= {"suite": grid.suite, "dataset": grid.dataset}
    record["row"] |= grid.data_columns
    return record


def complete_grid(
    grid: Grid,
    store: Store,
    placement: Placement,
    console: Console,
    progress: RunProgress | None = None,
    is_last: bool = True,
) -> list[Record]:
    """Compute the cells that are not finished, and return the record of every cell, in the grid's order.

    For a suite with several grids, `progress` counts the cells of them all, and only the grid that `is_last`
    draws the suite's figures for MLflow.
    """
    grid = grid.on_device(placement.device_name)
    store.prepare(grid.suite)
    records = {run_id: _adopt(store, record) for run_id, record in finished_runs(grid, store).items()}
    if records:
        store.show(grid.suite, list(records.values()))
        console.print(f"{len(records)} of {len(grid.cells)} runs are finished already.")
    folder = store.root / grid.suite / "runs"
    inapplicable = [make_record(grid, RunResult(cell), device="") for cell in grid.cells if cell.inapplicable]
    records |= {record["row"]["run_id"]: store.write(folder, record) for record in inapplicable}
    if inapplicable:
        store.show(grid.suite, inapplicable)
    for source in {cell.source for cell in grid.cells} - {""}:
        store.keep_code(source)

    from ..report.mlflow_summary import SuiteTracker  # These load MLflow, which a dry run does not need.
    from ..storage.tracking import Logbook

    logbook = Logbook(lambda: SuiteTracker(store, grid.suite, is_last), console.print)
    if pending := [cell for cell in grid.cells if cell.run_id not in records]:
        for note in recomputation_notes(grid, pending, store):
            console.print(note)
        progress = progress or RunProgress(console, pending)
        with placement.open(console.print) as pool, progress, store.saving(grid.suite):
            progress.show_running_jobs(pool.watch)
            for cell, found in run_cells(grid.simulator, pending, pool, partial(_finished, grid, store)):
                if isinstance(found, RunResult):
                    result = found
                    record = store.save(make_record(grid, result, placement.device), result.predictions)
                else:  # another command has finished it meanwhile
                    record = _adopt(store, found)
                    store.show(grid.suite, [record])
                    result = RunResult(cell, metrics=record["row"])
                records[cell.run_id] = record
                logbook.log(record)
                progress.finish(result, workers=len(pool.lanes()))
                _show_complete_seeds(grid, records, cell.seed, console)
    logbook.close()
    return [records[cell.run_id] for cell in grid.cells]


def _adopt(store: Store, record: Record) -> Record:
    """Store a finished run in its row's suite, with a copy of its predictions if they are another suite's."""
    suite = record["row"]["suite"]
    run_id = record["row"]["run_id"]
    owners = store.suites_with_predictions(run_id)
    rows = None if suite in owners else store.predictions(owners[0], run_id)
    return store.write(store.root / suite / "runs", record, rows)


def _show_complete_seeds(grid: Grid, records: dict[str, Record], seed: int, console: Console) -> None:
    """Print the comparison so far, if this seed has just ended and others have not."""
    open_seeds = {cell.seed for cell in grid.cells if cell.run_id not in records}
    if open_seeds and seed not in open_seeds:
        ended = [records[cell.run_id] for cell in grid.cells if cell.seed not in open_seeds]
        seeds = len({cell.seed for cell in grid.cells})
        table = printed_summary(ended)
        console.print(f"\nSo far, with {seeds - len(open_seeds)} of {seeds} seeds:\n{table}\n")


def make_record(grid: Grid, result: RunResult, device: str) -> Record:
    """What the store keeps of a run. `device` is recorded if the result does not name its own."""
    cell = result.cell
    place = {key: getattr(cell, key) for key in CELL_KEYS}
    config = {"suite": grid.suite, **place, "fit_horizon": cell.horizon}
    machine = {"device": device, "threads": result.threads, "seconds": result.seconds, **result.machine}
    record: Record = {
        "row": _row(grid, result, device),
        "config": config | {"dataset": grid.dataset, "method": cell.settings},
        "diagnostics": result.diagnostics,
        "stages": result.stages,
        "provenance": {**provenance(), **cell.identity, **machine},
        "traceback": result.traceback,
    }
    if result.blip_errors:
        record["blip_errors"] = result.blip_errors
    return record


def _row(grid: Grid, result: RunResult, device: str) -> dict[str, Any]:
    cell = result.cell
    row: dict[str, Any] = {"suite": grid.suite, **grid.data_columns}
    row |= {key: getattr(cell, key) for key in CELL_KEYS}
    if cell.swept:
        row["sweep"] = cell.sweep
        row |= {key: override_text(cell.swept[key]) for key in setting_columns(cell.swept)}
    if cell.inapplicable:
        row["status"] = INAPPLICABLE
    else:
        row["status"] = "failed" if result.error else "ok"
    row |= result.metrics
    if cell.source:
        row["code"] = digest(cell.source)
    if not cell.inapplicable:
        row["cpu_seconds"] = result.cpu_seconds
    row["device"] = result.machine.get("device_name", device)
    if cell.timed_on:
        row["timed_on"] = cell.timed_on
    settings: list[Any] = [cell.settings, cell.identity["code_fingerprint"]]
    if cell.pools_horizons:
        settings.append(cell.horizon)
    return row | {
        "label": cell.label,
        "role": cell.role,
        "settings_id": digest(settings),
        "run_id": cell.run_id,
        "finished_at": now(),
        "error": cell.inapplicable or result.error,
    }
