"""Hashes of code: of one file, and of modules with everything of ours or the user's that they import."""

import ast
import sys
from functools import cache
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

from ..storage.names import digest

ROOT = Path(__file__).resolve().parents[2]
PACKAGE = __name__.partition(".")[0]
# A process keeps running the code that it imported, whatever is edited later. A cluster's worker lives long.
_AS_IMPORTED = {
    file: file.read_bytes()
    for folder in ("methods", "datasets", "benchmark/running", "benchmark/measures")
    for file in (ROOT / folder).rglob("*.py")
}


def code_digest(*modules: str) -> str:
    """A hash of these modules and of the project's or the user's modules that they import."""
    sources: dict[str, str] = {}
    files = {name: getattr(sys.modules[name], "__file__", None) or "" for name in modules}
    pending = [(name, Path(file)) for name, file in files.items() if file.endswith(".py")]
    while pending:
        name, file = pending.pop()
        if name not in sources:
            sources[name] = file_digest(file)
            pending += _imported(name, file)
    return digest(sources)


@cache
def file_digest(file: Path) -> str:
    """Without comments, docstrings and layout."""
    tree = _parsed(file)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node):
            del node.body[0]
    return digest(ast.unparse(tree))


def _parsed(file: Path) -> ast.Module:
    return ast.parse(_AS_IMPORTED.get(file) or file.read_bytes())


@cache
def _imported(name: str, file: Path) -> list[tuple[str, Path]]:
    """The own modules that this one imports, in functions too."""
    is_package, own_top = file.stem == "__init__", name.partition(".")[0]
    home, nodes = file.parents[name.count(".") + is_package], list(ast.walk(_parsed(file)))
    # A user's loose module may import its neighbours. An installed package's neighbours are libraries.
    has_neighbours = own_top != PACKAGE and not home.name.endswith("-packages")
    attributes = {node.attr for node in nodes if isinstance(node, ast.Attribute)}

    def find(other: str) -> Path | None:
        top, *rest = other.split(".")
        if top not in (PACKAGE, own_top) and not has_neighbours:
            return None
        path = (ROOT if top == PACKAGE else home / top).joinpath(*rest)
        return next((p for p in (path / "__init__.py", path.with_suffix(".py")) if p.is_file()), None)

    def homes(module: str, names: set[str]) -> list[str]:
        """A package of lazy exports stands for the modules that define these names, and for no others."""
        # Lower case only: some file systems would take the class LSTM for lstm.py.
        parts = [f"{module}.{n}" for n in names if n.islower() and find(f"{module}.{n}")]
        inside = [other for part in parts for other in homes(part, attributes)]
        if module not in (PACKAGE, f"{PACKAGE}.methods", f"{PACKAGE}.datasets"):
            return [module, *inside]
        package = import_module(module)
        used = [n for n in package.__all__ if n in names or "*" in names]
        defined = [getattr(package, n).__module__ for n in used]
        return [other for other in defined if not other.startswith(f"{PACKAGE}.benchmark")] + inside

    found = []
    for node in nodes:
        if isinstance(node, ast.Import):
            found += [other for alias in node.names for other in homes(alias.name, attributes)]
        elif isinstance(node, ast.ImportFrom):
            package = name if is_package else name.rpartition(".")[0]
            base = resolve_name("." * node.level + (node.module or ""), package)
            found += homes(base, {alias.name for alias in node.names})
    return [(other, path) for other in found if (path := find(other))]
