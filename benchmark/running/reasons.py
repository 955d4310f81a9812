"""Why a cell that has a finished run is computed again."""

import json
from collections import Counter
from typing import Any

from ..storage.store import CELL_KEYS, Record, Store, sweeps_of, timed_gpus
from ..suites.grid import Cell, Grid


def recomputation_notes(grid: Grid, pending: list[Cell], store: Store) -> list[str]:
    """A sentence for each reason, with the number of cells that it holds for."""
    rows, data = store.table(grid.suite), grid.data_columns
    rows = rows[
        (rows["status"] == "ok") & ((rows["data_id"] == data["data_id"]) | (rows["data"] == data["data"]))
    ]
    rows = rows.sort_values("data_id", key=lambda ids: ids == data["data_id"], kind="stable")
    earlier: dict[tuple[Any, ...], dict[str, str]] = {}  # by place, and then by the GPU that it was timed on
    for (*place, run_id), gpu in zip(
        rows.assign(sweep=sweeps_of(rows))[[*CELL_KEYS, "sweep", "run_id"]].to_numpy(),
        timed_gpus(rows),
        strict=True,
    ):
        earlier.setdefault(tuple(place), {})[gpu] = run_id
    reasons: Counter[str] = Counter()
    for cell in pending:
        runs = earlier.get(tuple(getattr(cell, key) for key in (*CELL_KEYS, "sweep")), {})
        if run_id := runs.get(cell.timed_on.removeprefix("cpu")) or next(iter(runs.values()), None):
            record = store.finished(grid.suite, run_id)
            reasons[_reason(cell, record, data) if record else "the file of the earlier result is gone"] += 1
    return [
        f"{count} finished {'run is' if count == 1 else 'runs are'} computed again, because {reason}. "
        f"The earlier results stay in {store.root / grid.suite / 'runs'}."
        for reason, count in reasons.items()
    ]


def _reason(cell: Cell, record: Record, data: dict[str, str]) -> str:
    config, provenance = record["config"], record["provenance"]
    if record["row"]["run_id"] == cell.run_id:
        return "the file of its predictions is gone"
    if record["row"]["data_id"] != data["data_id"]:
        return "the simulator has changed"
    if cell.timed_on and (device := record["row"].get("timed_on", provenance.get("device"))) != cell.timed_on:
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
