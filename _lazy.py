"""Exports that are imported on first use, so that a command does not wait for torch before it needs it.

A package lists its exports once, as imports under `if TYPE_CHECKING:`. Type checkers and editors read that
block, and so does this module.
"""

import ast
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any


def exports(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The package's `__getattr__` and `__dir__`. Its submodules are imported on first use too."""
    module = sys.modules[package]

    def attribute(name: str) -> Any:
        if home := lazy_homes(str(module.__file__)).get(name):
            value = getattr(import_module(home, package), name)
        elif name.isidentifier() and name.islower() and name[0] != "_" and find_spec(f"{package}.{name}"):
            value = import_module(f"{package}.{name}")
        else:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        setattr(module, name, value)
        return value

    return attribute, lambda: sorted({*vars(module), *lazy_homes(str(module.__file__))})


@cache
def lazy_homes(file: str) -> dict[str, str]:
    """The module that each export comes from."""
    blocks = [node for node in ast.parse(Path(file).read_bytes()).body if isinstance(node, ast.If)]
    return {
        alias.name: "." * node.level + (node.module or "")
        for block in blocks
        for node in block.body
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }
