"""A grid's cells as jobs for a pool."""

from collections.abc import Callable, Generator
from typing import Any

from ...datasets import Simulator
from ..pool.dispatch import Pool, dispatch
from ..pool.jobs import Job, Lost
from ..pool.local import local_pool
from ..suites.grid import Cell
from .execute import Outcome, run_cell


def outcomes(
    simulator: Simulator, cells: list[Cell], device: str, jobs: int
) -> Generator[Outcome, None, None]:
    """Outcomes as they finish on this machine."""
    with local_pool(jobs, device) as pool:
        yield from (outcome for _, outcome in results(simulator, cells, pool))


def results(
    simulator: Simulator, cells: list[Cell], pool: Pool, stored: Callable[[Cell], Any] = lambda cell: None
) -> Generator[tuple[Cell, Any], None, None]:
    """Each cell with its `Outcome`, or with what `stored` found when its turn came."""
    jobs = [
        Job(
            run_cell,
            cell,
            data_key=(cell.gamma, cell.seed, cell.identity["data_fingerprint"]),
            family=cell.family or cell.method,
            group=(cell.horizon, cell.sweep),
            name=cell.name,
        )
        for cell in cells
    ]
    for cell, result in dispatch(jobs, lambda key: simulator.split(*key[:2]), pool, stored):
        yield cell, Outcome(cell, threads=1, error=result.reason) if isinstance(result, Lost) else result
