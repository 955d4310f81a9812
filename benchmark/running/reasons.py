"""Why a cell that has a finished run is computed again."""

import json
from collections import Counter
from typing import Any

from ..storage.runs_table import CELL_KEYS, sweeps_of, timed_gpus
from ..storage.store import Record, Store
from ..suites.grid import Cell, Grid

_PLACE = (*CELL_KEYS, "sweep")


def recomputation_notes(grid: Grid, pending: list[Cell], store: Store) -> list[str]:
    """A sentence for each reason, with the number of cells that it holds for."""
    earlier = _earlier_runs(grid, store)
    reasons: Counter[str] = Counter()
    for cell in pending:
        by_gpu = earlier.get(tuple(getattr(cell, key) for key in _PLACE))
        if not by_gpu:
            continue
        gpu = "" if cell.timed_on == "cpu" else cell.timed_on
        run_id = by_gpu.get(gpu) or next(iter(by_gpu.values()))
        record = store.finished(grid.suite, run_id)
        reason = _reason(cell, record, grid) if record else "the file of the earlier result is gone"
        reasons[reason] += 1
    return [
        f"{count} finished {'run is' if count == 1 else 'runs are'} computed again, because {reason}. "
        f"The earlier results stay in {store.root / grid.suite / 'runs'}."
        for reason, count in reasons.items()
    ]


def _earlier_runs(grid: Grid, store: Store) -> dict[tuple[Any, ...], dict[str, str]]:
    """The ids of the finished runs on the grid's data, by place and then by the GPU that timed them.

    Data with the same description counts too, because a changed simulator has another `data_id`.
    """
    rows = store.table(grid.suite)
    data_id = grid.data_columns["data_id"]
    is_on_the_data = (rows["data_id"] == data_id) | (rows["data"] == grid.data_columns["data"])
    rows = rows[is_on_the_data & (rows["status"] == "ok")]
    # The rows with the same `data_id` go last, so that they replace the others.
    rows = rows.sort_values("data_id", key=lambda ids: ids == data_id, kind="stable")
    earlier: dict[tuple[Any, ...], dict[str, str]] = {}
    for row in rows.assign(sweep=sweeps_of(rows), gpu=timed_gpus(rows)).to_dict("records"):
        place = tuple(row[key] for key in _PLACE)
        earlier.setdefault(place, {})[row["gpu"]] = row["run_id"]
    return earlier


def _reason(cell: Cell, record: Record, grid: Grid) -> str:
    config = record["config"]
    provenance = record["provenance"]
    if record["row"]["run_id"] == cell.run_id:
        return "the file of its predictions is gone"
    if record["row"]["data_id"] != grid.data_columns["data_id"]:
        return "the simulator has changed"
    device = record["row"].get("timed_on", provenance.get("device"))
    if cell.timed_on and device != cell.timed_on:
        return f"the times were measured on {device}, and are now wanted on {cell.timed_on}"
    if provenance.get("code_fingerprint") != cell.identity["code_fingerprint"]:
        return "the code of the method or of its scoring has changed, by an upgrade or an edit"
    if config["method"] != json.loads(json.dumps(cell.settings)):
        return "the method's settings differ"
    if provenance.get("data_fingerprint") != cell.identity["data_fingerprint"]:
        return "the simulated data differs"
    if cell.pools_horizons and config.get("fit_horizon") != cell.horizon:
        return "the method learns all horizons together, and the suite's longest tau differs"
    return "other things are measured, or the code that measures them has changed"
