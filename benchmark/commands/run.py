"""`benchmark run`: compute what is missing of a suite's grids, and print their summaries."""

import shlex
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ..measures import TIMES
from ..pool.placement import Placement
from ..report.summary import printed_summary
from ..running.progress import RunProgress
from ..running.runner import complete_grid, pending_cells
from ..storage.runs_table import as_table
from ..storage.store import Record, Store
from ..suites.catalog import Catalog
from ..suites.grid import Grid, plan_grids
from .dry_run import heading, preview
from .interruption import resumable
from .options import RESULTS, console


def run(
    catalog: Catalog,
    suite: str,
    overrides: Sequence[str],
    results: Path,
    placement: Placement,
    *,
    jobs_were_given: bool,
    dry_run: bool,
) -> pd.DataFrame:
    """Returns a row for each run, and none after a dry run."""
    store = Store(results)
    grids = [grid.on_device(placement.device_name) for grid in plan_grids(catalog, suite, overrides, store)]
    if TIMES in grids[0].cells[0].measures:
        console.print("This suite measures times. Leave the machine idle, and do not add workers.")
        if not placement.scheduler and not jobs_were_given:
            placement.jobs = 1
    if dry_run:
        for text in preview(grids, store, placement):
            console.print(text)
        return as_table([])
    records = _complete(grids, store, placement)
    option = "" if results == RESULTS else f" --results {shlex.quote(str(results))}"
    console.print(f"Rows: {results / suite / 'runs.csv'}")
    console.print(f"Compare runs with 'benchmark ui{option}'. Write tables with 'benchmark report{option}'.")
    return as_table([record["row"] for record in records])


def _complete(grids: list[Grid], store: Store, placement: Placement) -> list[Record]:
    pending = [cell for grid in grids for cell in pending_cells(grid, store)]
    progress = RunProgress(console, pending)
    if len(grids) > 1:
        console.print(f"{len(grids)} datasets, with {len(pending)} runs to do in all.")
    records = []
    for grid in grids:
        console.print(heading(grid, placement))
        with resumable():
            of_grid = complete_grid(grid, store, placement, console, progress, is_last=grid is grids[-1])
        console.print(f"\n{printed_summary(of_grid)}\n")
        records += of_grid
    return records
