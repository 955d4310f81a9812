"""What a run's row may hold, so that whatever the store writes, it can read."""

import math
import re
from typing import Any

METRICS = ["rmse", "bias", "fit_seconds", "predict_seconds", "max_blip_bias"]
MAX_TEXT = 2000  # characters. The whole traceback is kept elsewhere in a run's record.
MAX_SCORE = 1e30  # so that a score's square and its 32-bit predictions are finite too


def storable(row: dict[str, Any]) -> dict[str, Any]:
    """The row with short, valid text and without unusable scores. A run with such a score has failed."""
    row = {key: storable_text(value) if isinstance(value, str) else value for key, value in row.items()}
    error = score_error(row)
    if error and row["status"] == "ok":
        without_scores = {key: value for key, value in row.items() if key not in METRICS}
        return without_scores | {"status": "failed", "error": error}
    unusable = _unusable_scores(row)
    return {key: value for key, value in row.items() if key not in unusable}


def score_error(scores: dict[str, Any]) -> str:
    """Why these scores cannot be stored. It is empty if they can."""
    unusable = _unusable_scores(scores)
    if not unusable:
        return ""
    name = unusable[0]
    return f"Its {name} is {scores[name]:g}: the estimates are far too large, or no numbers."


def storable_text(text: str) -> str:
    """One line of valid UTF-8, with at most `MAX_TEXT` characters."""
    text = re.sub(r"[\x00-\x1f]", " ", text[: MAX_TEXT + 1])
    text = text.encode(errors="backslashreplace").decode()
    return text if len(text) <= MAX_TEXT else text[: MAX_TEXT - 3] + "..."


def _unusable_scores(row: dict[str, Any]) -> list[str]:
    def is_unusable(name: str) -> bool:
        if math.isnan(row[name]):
            return name != "max_blip_bias"  # only methods with blips have this score
        return abs(row[name]) > MAX_SCORE

    return [name for name in METRICS if name in row and is_unusable(name)]
