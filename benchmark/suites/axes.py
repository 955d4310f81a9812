"""A setting that holds one value, and is given a list of them, is an axis of the grid."""

import inspect
import itertools
import math
from typing import Any

from hydra.utils import get_class
from pydantic import PydanticUserError, TypeAdapter, ValidationError

from ...datasets.core.errors import InputError
from ..storage.names import SETTING_GROUPS
from .config import Flat

MAX_COMBINATIONS = 256
_SCALARS = (bool, int, float, str, type(None))


def combinations(flat: Flat) -> list[Flat]:
    """Every combination of the axes' values. Without an axis there is one, which is empty."""
    axes = {}
    for key, values in flat.items():
        if key.startswith(SETTING_GROUPS) and isinstance(values, list) and not _holds_a_list(flat, key):
            if not values or not all(isinstance(value, _SCALARS) for value in values):
                raise InputError(
                    f"{key} cannot be {values!r:.60}. Give one value, or a list of single values."
                )
            axes[key] = list(dict.fromkeys(values))
    if (count := math.prod(map(len, axes.values()))) > MAX_COMBINATIONS:
        raise InputError(
            f"The values of {', '.join(axes)} have {count:,} combinations, and the limit is "
            f"{MAX_COMBINATIONS}. Sweep fewer of them at once."
        )
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def sweep_text(swept: Flat) -> str:
    return "; ".join(f"{key}={shown(value)}" for key, value in sorted(swept.items()))


def shown(value: Any) -> str:
    """As an override would give it."""
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _holds_a_list(flat: Flat, key: str) -> bool:
    """Whether the class takes the list itself, as one of column names."""
    group, _, name = key.rpartition(".")
    if not isinstance(target := flat.get(f"{group}._target_"), str):
        return False
    if (parameter := inspect.signature(get_class(target)).parameters.get(name)) is None:
        return True
    try:
        TypeAdapter(parameter.annotation).validate_python(flat[key])
    except (ValidationError, PydanticUserError):
        return not isinstance(parameter.default, _SCALARS)
    return True
