"""KEY=VALUE arguments, in Hydra's grammar."""

import json
import math
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import RangeSweep, Transformer
from hydra.errors import HydraException

from ...datasets.core.errors import InputError
from .limits import MAX_CELLS, require_at_most

# Its value is taken as typed, because Hydra's grammar refuses a path with a comma, a bracket or an accent.
PATH_KEY = "dataset.path"


def parse_override(text: str) -> tuple[str, Any]:
    """The key and its value. A sweep such as `0,1` or `range(0,5)` becomes a list."""
    key, equals, raw = text.partition("=")
    key = key.lstrip("+")
    if not equals or not key or key.startswith("~"):
        raise InputError(f"'{text}' is not an override. Write KEY=VALUE, as in 'taus=[3,10]'.")
    if key == PATH_KEY:
        return key, _path(raw)
    try:
        override = OverridesParser.create().parse_override(f"{key}={raw}")
        if isinstance(sweep := override.value(), RangeSweep):
            return key, _range(key, sweep)
        if override.is_sweep_override():
            return key, list(override.sweep_iterator(Transformer.encode))
        json.dumps(override.value())  # refuses what is no plain value, such as a sweep inside a list
        return key, override.value()
    except InputError:
        raise
    except (HydraException, ValueError, TypeError, ArithmeticError) as error:
        raise InputError(
            f"Cannot read the override '{text}'. Write a list as in 'taus=[3,10]', quoted for the shell."
        ) from error


def _range(key: str, sweep: RangeSweep) -> list[float]:
    """It counts in decimal numbers, in which three times 0.3 is 0.9."""
    ends = (sweep.start, sweep.stop, sweep.step)
    start, stop, step = (Decimal(str(value)) for value in ends)
    count = math.ceil((stop - start) / step)
    require_at_most(count, MAX_CELLS, f"The values of {key}")
    kind = int if all(isinstance(value, int) for value in ends) else float
    return [kind(start + i * step) for i in range(count)]


def parse_overrides(texts: Iterable[str]) -> dict[str, Any]:
    """The value of each key. If a key is repeated, its last value wins."""
    return dict(parse_override(text) for text in texts)


def as_list(value: Any) -> list[Any]:
    """The values of a key that takes either one value or a list."""
    return value if isinstance(value, list) else [value]


def _path(text: str) -> str | None:
    if text in ("", "null"):
        return None
    is_quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    return text[1:-1] if is_quoted else text
