"""KEY=VALUE arguments, in Hydra's grammar."""

import json
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Transformer
from hydra.errors import HydraException

from ...datasets.core.errors import InputError

# Taken as typed: Hydra's grammar would refuse a path with a comma, a bracket or an accent.
PATH_KEY = "dataset.path"


def parse_override(text: str) -> tuple[str, Any]:
    """The key and its value. A sweep such as `0,1` or `range(0,5)` becomes a list."""
    key, equals, raw = text.partition("=")
    key = key.lstrip("+")
    if not equals or not key or key.startswith("~"):
        raise InputError(f"'{text}' is not an override. Write KEY=VALUE, as in 'taus=[3,10]'.")
    if key == PATH_KEY:
        quoted = len(raw) > 1 and raw[0] == raw[-1] and raw[0] in "'\""
        return key, None if raw in ("", "null") else raw[1:-1] if quoted else raw
    try:
        override = OverridesParser.create().parse_override(f"{key}={raw}")
        if override.is_sweep_override():
            return key, list(override.sweep_iterator(Transformer.encode))
        json.dumps(override.value())  # refuses what is no plain value, such as a sweep inside a list
        return key, override.value()
    except (HydraException, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot read the override '{text}'. Write a list as in 'taus=[3,10]', quoted for the shell."
        ) from error
