"""A module's source as what it does: the same on every Python, and whatever its messages say."""

import ast
import re
from typing import Any

MESSAGE_CALL = re.compile(r"(Error|Exception|Warning|^warn)$")
# A field that only some Pythons have is empty in code that all of them can read, but for these.
IGNORED_FIELDS = ("ctx", "kind", "type_comment", "type_ignores")
Function = ast.FunctionDef | ast.AsyncFunctionDef


def canonical(tree: ast.Module) -> str:
    """It changes `tree`. `ast.unparse` and `ast.dump` would each differ between Python's versions."""
    functions = [node for node in ast.walk(tree) if isinstance(node, Function)]
    read_before = [_names_read(function) for function in functions]
    for node in ast.walk(tree):
        _silence(node)
    for function, before in zip(functions, read_before, strict=True):
        _drop_message_parts(function, before)
    return ascii(_plain(tree))


def _silence(node: ast.AST) -> None:
    """Takes out a docstring, or what an error or a warning says. Which error is raised, and when, stays."""
    if isinstance(node, ast.Module | ast.ClassDef | Function) and ast.get_docstring(node) is not None:
        node.body = node.body[1:]
    elif isinstance(node, ast.Assert):
        node.msg = None
    elif isinstance(node, ast.Raise) and isinstance(node.exc, ast.Call):
        node.exc.args, node.exc.keywords = [], []
    elif isinstance(node, ast.Call):
        name = getattr(node.func, "id", None) or getattr(node.func, "attr", "")
        if MESSAGE_CALL.search(name) and node.args and _is_text(node.args[0]):
            node.args = node.args[1:]


def _drop_message_parts(function: Function, read_before: set[str]) -> None:
    """Takes out the text of a variable, such as `remedy`, that only a message read."""
    shared = {
        n for node in ast.walk(function) if isinstance(node, ast.Global | ast.Nonlocal) for n in node.names
    }
    unread = read_before - _names_read(function) - shared
    for node in ast.walk(function):
        names = {getattr(target, "id", None) for target in getattr(node, "targets", ())}
        if isinstance(node, ast.Assign) and _is_text(node.value) and names <= unread:
            node.value = ast.Constant("")


def _names_read(node: ast.AST) -> set[str]:
    return {n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Load)}


def _is_text(node: ast.expr) -> bool:
    if isinstance(node, ast.IfExp):
        return _is_text(node.body) and _is_text(node.orelse)
    if isinstance(node, ast.BinOp):
        return _is_text(node.left) or _is_text(node.right)
    return isinstance(node, ast.JoinedStr) or (isinstance(node, ast.Constant) and isinstance(node.value, str))


def _plain(node: Any) -> Any:
    if isinstance(node, list):
        return [_plain(item) for item in node]
    if isinstance(node, ast.JoinedStr):  # Pythons cut an f-string's text into different pieces
        pieces: list[Any] = [""]
        for part in node.values:
            if isinstance(part, ast.Constant):
                pieces[-1] += part.value
            else:
                pieces += [_plain(part), ""]
        return "JoinedStr", pieces
    if not isinstance(node, ast.AST):
        return node
    fields = sorted((name, value) for name, value in ast.iter_fields(node) if name not in IGNORED_FIELDS)
    return type(node).__name__, [(name, _plain(value)) for name, value in fields if value not in (None, [])]
