"""A grid's cells as jobs for a pool."""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple

from ...datasets import Simulator
from ..pool.dispatch import Pool, dispatch
from ..pool.jobs import Job, Lost
from ..storage.store import Record
from ..suites.grid import Cell
from .execute import RunResult, run_cell


class _DataKey(NamedTuple):
    gamma: float
    seed: int
    fingerprint: str


def run_cells(
    simulator: Simulator,
    cells: list[Cell],
    pool: Pool,
    stored: Callable[[Cell], Record | None] = lambda _: None,
) -> Generator[tuple[Cell, Any], None, None]:
    """Each cell as it finishes, with its `RunResult`, or with the record that `stored` found for it."""
    jobs = [
        Job(
            run_cell,
            cell,
            data_key=_DataKey(cell.gamma, cell.seed, cell.identity["data_fingerprint"]),
            family=cell.family or cell.method,
            group=(cell.horizon, cell.sweep),
            name=cell.name,
        )
        for cell in cells
    ]
    for cell, result in dispatch(jobs, lambda key: simulator.split(key.gamma, key.seed), pool, stored):
        if isinstance(result, Lost):
            result = RunResult(cell, threads=1, error=result.reason)
        yield cell, result
