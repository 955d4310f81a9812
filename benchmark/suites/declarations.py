"""What a method's class declares, read from its source, because importing it means seconds of torch."""

import ast
import sys
from collections.abc import Sequence
from dataclasses import asdict
from functools import lru_cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from ..._compat.moved import current_name

ROOT = Path(__file__).resolve().parents[2]
PACKAGE = __name__.partition(".")[0]
NAMES = ("label", "role", "supports")
GROUPS = ("supports", "traits")  # each an instance of the class of that name


class Unreadable(Exception):
    """The class is not written plainly enough. Import it instead."""


def declarations(target: str, names: Sequence[str] = NAMES) -> dict[str, Any]:
    """These attributes of the class with this dotted name. `supports` and `traits` are dictionaries."""
    declared = _class_values(*target.rpartition(".")[::2])
    if set(names) - set(declared):
        raise Unreadable
    return {name: declared[name] for name in names}


def read_or_import(entry: dict[str, Any], name: str, names: Sequence[str] = NAMES) -> dict[str, Any]:
    """`declarations` of a method's YAML entry, whose class is imported if it cannot be read."""
    try:
        return declarations(entry["_target_"], names)
    except Unreadable:
        from ...methods import Method
        from .building import target_class

        cls = target_class(entry, Method, f"method.{name}")
        return {key: asdict(getattr(cls, key)) if key in GROUPS else getattr(cls, key) for key in names}


def _summary(target: str) -> str:
    """The first line of the class's own docstring, which spells out its name."""
    _, node = _definition(*target.rpartition(".")[::2])
    return (ast.get_docstring(node) or "").partition("\n")[0].removesuffix(".")


def _class_values(module: str, name: str) -> dict[str, Any]:
    module, node = _definition(module, name)
    return _inherited(module, node) | _assigned(module, node)


def _definition(module: str, name: str) -> tuple[str, ast.ClassDef]:
    """The class that has this name in this module, and the module that defines it."""
    file = _source(module := current_name(module))
    try:
        statements = _statements(file.read_bytes())
    except (OSError, SyntaxError, ValueError):
        raise Unreadable from None
    for node in reversed(statements):
        if isinstance(node, ast.ClassDef) and node.name == name:
            return module, node
        if isinstance(node, ast.ImportFrom):
            package = module if file.stem == "__init__" else module.rpartition(".")[0]
            for alias in node.names:
                if (alias.asname or alias.name) == name:
                    home = resolve_name("." * node.level + (node.module or ""), package)
                    return _definition(home, alias.name)
    raise Unreadable


@lru_cache
def _statements(source: bytes) -> list[ast.stmt]:
    """Those at the top level, with a package's lazy exports."""

    def is_lazy(node: ast.If) -> bool:
        return ast.unparse(node.test) == "TYPE_CHECKING"

    blocks = [n.body if isinstance(n, ast.If) and is_lazy(n) else [n] for n in ast.parse(source).body]
    return [node for block in blocks for node in block]


def _inherited(module: str, node: ast.ClassDef) -> dict[str, Any]:
    """Of several bases, one that only passes on `Method`'s default gives way, as in Python's own order."""
    bases = [_class_values(module, name) for name in map(ast.unparse, node.bases) if name != "ABC"]
    values = _class_values(f"{PACKAGE}.methods.core.base", "Method") if bases[1:] else {}
    changed = [{key: value for key, value in base.items() if values.get(key) != value} for base in bases]
    return values | {key: value for base in reversed(changed) for key, value in base.items()}


def _assigned(module: str, node: ast.ClassDef) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for line in node.body:
        if isinstance(line, ast.Assign | ast.AnnAssign) and line.value:
            name = ast.unparse(line.target if isinstance(line, ast.AnnAssign) else line.targets[0])
            if name in GROUPS and isinstance(line.value, ast.Call) and not line.value.args:
                defaults = _class_values(module, ast.unparse(line.value.func))
                values[name] = defaults | {word.arg: _literal(word.value) for word in line.value.keywords}
            elif name in (*NAMES, "revision") or node.name.lower() in GROUPS:
                values[name] = _literal(line.value)
    return values


def _literal(node: ast.expr) -> Any:
    try:
        return ast.literal_eval(node)
    except ValueError:
        raise Unreadable from None


def _source(module: str) -> Path:
    top, *rest = module.split(".")
    for home in [ROOT] if top == PACKAGE else [Path(folder, top) for folder in sys.path]:
        path = home.joinpath(*rest)
        for file in (path / "__init__.py", Path(f"{path}.py")):
            if file.is_file():
                return file
    raise Unreadable
