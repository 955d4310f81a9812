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
    """Every combination of the axes' values. Without an axis there is one combination, which is empty."""
    axes = {}
    for key, values in flat.items():
        if not key.startswith(SETTING_GROUPS) or not isinstance(values, list) or _takes_a_list(flat, key):
            continue
        if not values or not all(isinstance(value, _SCALARS) for value in values):
            raise InputError(f"{key} cannot be {values!r:.60}. Give one value, or a list of single values.")
        axes[key] = list(dict.fromkeys(values))
    count = math.prod(len(values) for values in axes.values())
    if count > MAX_COMBINATIONS:
        raise InputError(
            f"The values of {', '.join(axes)} have {count:,} combinations, and the limit is "
            f"{MAX_COMBINATIONS}. Sweep fewer of them at once."
        )
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def sweep_text(swept: Flat) -> str:
    return "; ".join(f"{key}={override_text(value)}" for key, value in sorted(swept.items()))


def override_text(value: Any) -> str:
    """The value as a user would write it in an override."""
    if value is None:
        return "null"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _takes_a_list(flat: Flat, key: str) -> bool:
    """Whether the setting's own type is a list, such as a list of column names."""
    group, _, name = key.rpartition(".")
    target = flat.get(f"{group}._target_")
    if not isinstance(target, str):
        return False
    parameter = inspect.signature(get_class(target)).parameters.get(name)
    if parameter is None:
        return True
    try:
        TypeAdapter(parameter.annotation).validate_python(flat[key])
    except (ValidationError, PydanticUserError):
        return not isinstance(parameter.default, _SCALARS)
    return True
