"""What makes two runs the same run, and what a run records about where it ran."""

import ast
import hashlib
import json
import platform
import subprocess
import sys
from functools import cache
from importlib.metadata import version
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from .. import __version__

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = __name__.partition(".")[0]
PACKAGES = ("torch", "pytorch-lightning", "numpy", "scipy", "pandas", "scikit-learn", "hydra-core", "mlflow")


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


def code_digest(*modules: str) -> str:
    """A hash of these modules and of the project's or the user's modules that they import.

    Comments, docstrings and layout do not count, and neither does an edit to another method.
    """
    sources: dict[str, str] = {}
    pending = list(modules)
    while pending:
        if (name := pending.pop()) not in sources:
            sources[name], imported = _read_module(name)
            pending += imported
    return digest(sources)


@cache
def _read_module(name: str) -> tuple[str, list[str]]:
    module = sys.modules[name]
    file = _source_file(name)
    if file is None:
        return "", []
    tree, imported = ast.parse(file.read_bytes()), []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.__package__)
            names = [f"{base}.{alias.name}" for alias in node.names]
            imported += [submodule if submodule in sys.modules else base for submodule in names]
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node):
            node.body = node.body[1:]
    home = file.parents[name.count(".") + (file.stem == "__init__")]

    def is_own(other: str) -> bool:
        path = _source_file(other)
        top = other.partition(".")[0]
        if path is None or top in (PACKAGE, name.partition(".")[0]):
            return path is not None
        return (
            name.partition(".")[0] != PACKAGE and "site-packages" not in path.parts and home in path.parents
        )

    return ast.unparse(tree), [other for other in imported if is_own(other)]


def _source_file(module: str) -> Path | None:
    file = getattr(sys.modules.get(module), "__file__", None)
    return Path(file) if file and file.endswith(".py") else None


@cache
def provenance() -> dict[str, Any]:
    versions = {
        PACKAGE: __version__,
        "python": platform.python_version(),
        **{p: version(p) for p in PACKAGES},
    }
    return {"versions": versions, "commit": _commit()}


def _commit() -> str:
    """Empty for an installed package, which may well lie inside someone else's repository."""
    if not (ROOT / ".git").exists():
        return ""
    command = ["git", "-C", str(ROOT), "describe", "--always", "--dirty", "--abbrev=12", "--exclude=*"]
    try:
        return subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()
    except OSError:
        return ""
