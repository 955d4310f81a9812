"""Classes that no other process could import, such as a notebook's. A config names them in this module."""

import inspect
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from types import CodeType, FunctionType
from typing import Any

import joblib

_CLASSES: dict[str, type] = {}  # by name
_SOURCES: dict[type, str] = {}
_WRAPPERS: dict[type, str] = {
    property: "fget",
    staticmethod: "__func__",
    classmethod: "__func__",
    cached_property: "func",
}
_PLAIN = (bool, int, float, type(None))


def __getattr__(name: str) -> type:
    if name not in _CLASSES:
        raise AttributeError(name)
    return _CLASSES[name]


def target_of(cls: type) -> str:
    """The `_target_` that names the class. One that is defined again replaces its earlier version."""
    if not is_local(cls):
        return f"{cls.__module__}.{cls.__qualname__}"
    _CLASSES[cls.__name__] = cls
    _SOURCES[cls] = "\n".join(_texts(cls.__name__, cls, cls.__module__, seen=set()))
    return f"{__name__}.{cls.__name__}"


def is_local(cls: Any) -> bool:
    return bool(cls.__module__ == "__main__" or "<locals>" in cls.__qualname__)


def source_of(cls: type) -> str:
    """Its code and what that uses of the notebook, as they were at `target_of`.

    It is empty for other classes.
    """
    return _SOURCES.get(cls, "")


def _texts(name: str, value: Any, module: str, seen: set[int]) -> Iterator[str]:
    """Python keeps the source of a notebook's functions, and not that of its classes."""
    for kind, attribute in _WRAPPERS.items():
        if isinstance(value, kind):
            value = getattr(value, attribute)
    if isinstance(value, type | FunctionType) and value.__module__ == module:
        if id(value) not in seen:
            seen.add(id(value))
            members = _of_class(value) if isinstance(value, type) else _of_function(value)
            yield f"class {name}" if isinstance(value, type) else _code_text(value.__code__)
            for own_name, own in members:
                yield from _texts(own_name, own, module, seen)
    elif not inspect.ismodule(value):
        yield f"{name} = {_value_text(value)}"


def _of_class(cls: type) -> Iterator[tuple[str, Any]]:
    """Its bases and members, without those that Python and its decorators add."""
    yield from ((base.__name__, base) for base in cls.__bases__)
    for name, member in vars(cls).items():
        is_written = isinstance(member, FunctionType) and member.__code__.co_name == name
        if not name.startswith(("__", "_abc_")) or (
            is_written and member.__globals__["__name__"] == cls.__module__
        ):
            yield name, member


def _of_function(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """The values that it takes from outside."""
    for name in sorted(set(_names(function.__code__)) & set(function.__globals__)):
        yield name, function.__globals__[name]
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        yield name, cell.cell_contents
    yield from ((f"a default of {function.__name__}", value) for value in function.__defaults__ or ())
    yield from (function.__kwdefaults__ or {}).items()


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _code_text(code: CodeType) -> str:
    with suppress(OSError):
        return inspect.getsource(code)
    constants = [_code_text(one) if isinstance(one, CodeType) else repr(one) for one in code.co_consts]
    return (
        f"{code.co_name}, whose source is not known: {joblib.hash([code.co_code, code.co_names, constants])}"
    )


def _value_text(value: Any) -> str:
    """Any value but a number is given by its hash, since it may hold data or a password."""
    if isinstance(value, _PLAIN):
        return repr(value)
    if isinstance(value, type | FunctionType):
        return f"{value.__module__}.{value.__qualname__}"
    with suppress(Exception):  # Whatever cannot be pickled has no hash.
        return f"a {type(value).__name__} with the hash {joblib.hash(value)}"
    return f"a {type(value).__name__}"
