"""How runs and their settings are named. Nothing here imports PyTorch, so the MLflow UI starts without it."""

import hashlib
import json
from collections.abc import Iterator
from typing import Any

SETTING_GROUPS = ("method.", "training.", "backbone.", "dataset.")  # the keys that can be swept


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


def run_name(method: str, backbone: str, gamma: float, tau: int, seed: int) -> str:
    return f"{method} {backbone} gamma={gamma:g} tau={tau} seed={seed}"


def flatten(tree: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each dotted key of these nested dictionaries, with its value."""
    for key, value in tree.items():
        if isinstance(value, dict) and value:
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
