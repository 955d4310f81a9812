"""What a run's row may hold, so that whatever the store writes, it can read."""

import math
import re
from typing import Any

METRICS = ["rmse", "bias", "fit_seconds", "predict_seconds", "max_blip_bias"]
MAX_TEXT = 2000  # characters. A run's record has its whole traceback
LARGEST = 1e30  # of a score, so that its square and its 32-bit predictions are finite too


def sound(row: dict[str, Any]) -> dict[str, Any]:
    """With short, valid text. A run whose scores are no usable numbers has failed."""
    row = {key: readable(value) if isinstance(value, str) else value for key, value in row.items()}
    wild = [name for name in METRICS if name in row and _is_wild(name, row[name])]
    if not wild or row["status"] != "ok":
        return {key: value for key, value in row.items() if key not in wild}
    error = f"Its {wild[0]} is {row[wild[0]]:g}: the estimates are far too large, or no numbers."
    return {key: value for key, value in row.items() if key not in METRICS} | {
        "status": "failed",
        "error": error,
    }


def readable(text: str) -> str:
    text = re.sub(r"[\x00-\x1f]", " ", text[: MAX_TEXT + 1]).encode(errors="backslashreplace").decode()
    return text if len(text) <= MAX_TEXT else text[: MAX_TEXT - 3] + "..."


def _is_wild(name: str, value: float) -> bool:
    return abs(value) > LARGEST or (math.isnan(value) and name != "max_blip_bias")
