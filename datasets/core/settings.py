"""Decorators for classes whose fields are settings: keyword-only, and checked on construction."""

from typing import TypeVar, cast, dataclass_transform

from pydantic import ConfigDict
from pydantic.dataclasses import dataclass

T = TypeVar("T")
_CHECKS = ConfigDict(extra="forbid", arbitrary_types_allowed=True, allow_inf_nan=False)


@dataclass_transform(kw_only_default=True, frozen_default=True)
def settings(cls: type[T]) -> type[T]:
    """An immutable, hashable group of settings."""
    return cast(type[T], dataclass(frozen=True, kw_only=True, config=_CHECKS)(cls))


@dataclass_transform(kw_only_default=True, eq_default=False)
def configurable(cls: type[T]) -> type[T]:
    """A class with settings that also keeps state, as a method does once fitted.

    It can decorate a simulator too. A simulator's base class is immutable, so the simulator stays immutable.
    """
    inherited = getattr(cls, "__dataclass_params__", None)
    if inherited is not None and inherited.frozen:
        return settings(cls)
    return cast(type[T], dataclass(eq=False, kw_only=True, config=_CHECKS)(cls))
