"""Hashes of code: of one file, and of modules with everything of ours or the user's that they import."""

import ast
import sys
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from importlib.util import decode_source, resolve_name
from pathlib import Path

from ..storage.names import digest

ROOT = Path(__file__).resolve().parents[2]
PACKAGE = __name__.partition(".")[0]
_LAZY_PACKAGES = (PACKAGE, f"{PACKAGE}.methods", f"{PACKAGE}.datasets")  # they import each name on first use
# The sources are read now, because a process keeps running the code that it imported, whatever is edited.
_AS_IMPORTED = {
    file: file.read_bytes()
    for folder in ("methods", "datasets", "benchmark/running", "benchmark/measures")
    for file in (ROOT / folder).rglob("*.py")
}


def code_digest(*modules: str) -> str:
    """A hash of these modules and of the project's or the user's modules that they import."""
    return digest({name: file_digest(file) for name, file in _files(modules).items()})


def users_source(*modules: str) -> str:
    """The text of those of the same modules that are not this package's."""
    own = {name: file for name, file in _files(modules).items() if name.partition(".")[0] != PACKAGE}
    texts = {name: decode_source(own[name].read_bytes()) for name in sorted(own)}
    return "".join(f"# The module {name}\n{text}\n" for name, text in texts.items())


def _files(modules: Sequence[str]) -> dict[str, Path]:
    found: dict[str, Path] = {}
    files = {name: getattr(sys.modules[name], "__file__", None) or "" for name in modules}
    pending = [(name, Path(file)) for name, file in files.items() if file.endswith(".py")]
    while pending:
        name, file = pending.pop()
        if name not in found:
            found[name] = file
            pending += _imported(name, file)
    return found


@cache
def file_digest(file: Path) -> str:
    """A hash of the file's code, without its comments, docstrings and layout."""
    tree = _parsed(file)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node):
            del node.body[0]
    return digest(ast.unparse(tree))


def _parsed(file: Path) -> ast.Module:
    return ast.parse(_AS_IMPORTED.get(file) or file.read_bytes())


@cache
def _imported(name: str, file: Path) -> list[tuple[str, Path]]:
    """The name and file of each of the project's or the user's modules that this one imports anywhere."""
    is_package = file.stem == "__init__"
    package = name if is_package else name.rpartition(".")[0]
    top_package = name.partition(".")[0]
    depth = name.count(".") + 1 if is_package else name.count(".")
    import_root = file.parents[depth]  # the folder on `sys.path` that holds it
    # A user's loose module may import its neighbours. An installed package's neighbours are libraries.
    may_import_neighbours = top_package != PACKAGE and not import_root.name.endswith("-packages")
    nodes = list(ast.walk(_parsed(file)))
    attributes = {node.attr for node in nodes if isinstance(node, ast.Attribute)}

    def file_of(module: str) -> Path | None:
        top, *rest = module.split(".")
        if top not in (PACKAGE, top_package) and not may_import_neighbours:
            return None
        folder = ROOT if top == PACKAGE else import_root / top
        path = folder.joinpath(*rest)
        candidates = (path / "__init__.py", path.with_suffix(".py"))
        return next((candidate for candidate in candidates if candidate.is_file()), None)

    def modules_behind(module: str, names: set[str]) -> list[str]:
        """The modules whose code is used when these names are taken from `module`."""
        found = _defining_modules(module, names) if module in _LAZY_PACKAGES else [module]
        for member in names:
            # Only lower case counts, because some file systems would take the class LSTM for lstm.py.
            if member.islower() and file_of(f"{module}.{member}"):
                found += modules_behind(f"{module}.{member}", attributes)
        return found

    modules = []
    for node in nodes:
        if isinstance(node, ast.Import):
            for alias in node.names:
                modules += modules_behind(alias.name, attributes)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            modules += modules_behind(base, {alias.name for alias in node.names})
    return [(module, path) for module in modules if (path := file_of(module))]


def _defining_modules(lazy_package: str, names: set[str]) -> list[str]:
    """The modules that define these exports. The package's other modules do not count as imported."""
    package = import_module(lazy_package)
    used = [name for name in package.__all__ if name in names or "*" in names]
    modules = [getattr(package, name).__module__ for name in used]
    return [module for module in modules if not module.startswith(f"{PACKAGE}.benchmark")]
