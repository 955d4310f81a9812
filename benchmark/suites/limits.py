"""The largest grid. Each limit is above what anyone runs, and is checked before memory is taken."""

import math
from collections.abc import Mapping
from typing import Any

from ...datasets.core.errors import InputError

MAX_CELLS = 100_000
MAX_TRIALS = 10_000
MAX_RESAMPLES = 10_000
MAX_PATIENTS = 1_000_000
MAX_STEPS = 100_000
MAX_PATIENT_STEPS = 100_000_000
GRID_KEYS = ("methods", "backbones", "gammas", "taus", "seeds")
_LIMITS = {
    "bootstrap": MAX_RESAMPLES,
    "resamples": MAX_RESAMPLES,
    "patients": MAX_PATIENTS,
    "held_out": MAX_PATIENTS,
    "steps": MAX_STEPS,
}


def require_at_most(count: float, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{what}: {count:,.0f} is above the limit of {limit:,}. Ask for fewer.")


def check_sizes(values: Mapping[str, Any]) -> None:
    """`values` holds some or all of a suite's keys. A value of the wrong type is left to other checks."""
    for key, value in values.items():
        if limit := _LIMITS.get(key.rpartition(".")[2]):
            require_at_most(_largest(value), limit, key)
    steps = _largest(values.get("dataset.patients")) * _largest(values.get("dataset.steps"))
    require_at_most(steps, MAX_PATIENT_STEPS, "dataset.patients times dataset.steps")
    require_at_most(cell_count(values), MAX_CELLS, "The runs of this grid")


def cell_count(values: Mapping[str, Any]) -> int:
    return math.prod(len(values[key]) for key in GRID_KEYS if isinstance(values.get(key), list))


def _largest(value: Any) -> float:
    listed = value if isinstance(value, list) else [value]
    return max((one for one in listed if isinstance(one, int | float)), default=0)
