"""A study's tables of runs and of trials."""

from pathlib import Path
from typing import Any

import pandas as pd

from ..storage.files import replace_text
from ..storage.text import result_cell


def totals(rows: pd.DataFrame) -> dict[str, Any]:
    return {
        "runs": len(rows),
        "failed": int((rows["status"] == "failed").sum()),
        "core_seconds": round(rows["seconds"].sum()),
        "commits": sorted(set(rows["commit"]) - {""}),
    }


def write_csv(file: Path, table: pd.DataFrame) -> None:
    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return "" if pd.isna(value) else f"{value:.7g}"
        return result_cell(value)

    file.parent.mkdir(exist_ok=True)
    replace_text(file, table.map(cell).to_csv(index=False, lineterminator="\n"))
