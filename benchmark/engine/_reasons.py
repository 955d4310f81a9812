"""Why a cell that has a finished run is computed again."""

import json
from collections import Counter

from ..storage.store import CELL_KEYS, Record, Store
from ..suites.grid import Cell, Grid


def recomputation_notes(grid: Grid, pending: list[Cell], store: Store) -> list[str]:
    """A sentence for each reason, with the number of cells that it holds for."""
    rows = store.table(grid.suite)
    rows = rows[(rows["status"] == "ok") & (rows["data_id"] == grid.data_columns["data_id"])]
    earlier = {tuple(place): run_id for *place, run_id in rows[[*CELL_KEYS, "run_id"]].to_numpy()}
    reasons: Counter[str] = Counter()
    for cell in pending:
        run_id = earlier.get(tuple(getattr(cell, key) for key in CELL_KEYS))
        if run_id and (record := store.finished(grid.suite, run_id)):
            reasons[_reason(cell, record)] += 1
    return [
        f"{count} finished {'run is' if count == 1 else 'runs are'} computed again, because {reason}. "
        f"The earlier results stay in {store.root / grid.suite / 'runs'}."
        for reason, count in reasons.items()
    ]


def _reason(cell: Cell, record: Record) -> str:
    config, provenance = record["config"], record["provenance"]
    if provenance.get("code_fingerprint") != cell.identity["code_fingerprint"]:
        return "the code of the method or of its scoring has changed, by an upgrade or an edit"
    if config["method"] != json.loads(json.dumps(cell.settings)):
        return "the method's settings differ"
    if provenance.get("data_fingerprint") != cell.identity["data_fingerprint"]:
        return "the simulated data differs"
    if cell.pools_horizons and config.get("fit_horizon") != cell.horizon:
        return "the method learns all horizons together, and the longest tau differs"
    return "other things are measured"
