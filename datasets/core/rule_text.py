"""A rule's text, parsed into an expression for each treatment."""

import ast
import re
import warnings
from functools import lru_cache
from typing import NamedTuple

from .errors import InputError

MAX_LENGTH = 2000
MAX_DEPTH = 40
# A quoted level, a name in backquotes, or a keyword in any letter case.
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]+`|\b(?:and|or|not|if|else|in)\b""", re.IGNORECASE)
_BEFORE_HASH = re.compile(r"""(?:'[^']*'|"[^"]*"|`[^`]+`|[^#])*+""")  # up to a # outside any quotes
_TOO_DEEP = f"It is nested more than {MAX_DEPTH} deep. Simplify it."


class LocatedError(InputError):
    """An error whose message already names its place in the rule's text."""


class Parsed(NamedTuple):
    text: str
    quoted: dict[str, str]  # for each placeholder in the expressions, the name that stood in backquotes
    expressions: dict[str, ast.expr]  # by treatment. A text that names no treatment has the key "".

    def error(self, node: ast.expr | ast.stmt, cause: object) -> InputError:
        before = self.text.encode()[: node.col_offset].decode(errors="ignore")  # The offset is in bytes.
        return _error_at(self.text, len(before), cause)


@lru_cache(maxsize=256)
def parse(text: str) -> Parsed:
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"A rule may have {MAX_LENGTH:,} characters, and this has {len(text):,}. Shorten it."
        )
    text = re.sub(r"\s*\n\s*", "; ", text.strip())
    text = text.replace("≤", "<=").replace("≥", ">=").replace(";;", ";")
    if (end := len(before_hash(text))) < len(text):  # Python's parser would drop the rest as a comment.
        raise _error_at(
            text, end, "A rule has no comments. Remove it, or put backquotes around a name with a #."
        )
    source, quoted = _as_python(text)
    statements = _statements(source, text)
    if not statements:
        raise InputError("A rule cannot be empty. Write one such as 'drug = cd4 < 350'.")
    parsed = Parsed(text, quoted, expressions={})
    for statement in statements:
        match statement:
            case ast.Assign(targets=[ast.Name(id=name)], value=value) if name not in parsed.expressions:
                parsed.expressions[quoted.get(name, name)] = value
            case ast.Expr(value=value) if len(statements) == 1:
                parsed.expressions[""] = value
            case _:
                cause = "Name each treatment once, as in 'a = x > 0; b = 1', and compare with ==."
                raise parsed.error(statement, cause)
        if _is_too_deep(value):
            raise parsed.error(statement, _TOO_DEEP)
    return parsed


def before_hash(text: str) -> str:
    """The text up to its first # that is no part of a quoted level or name."""
    match = _BEFORE_HASH.match(text)
    assert match, "the pattern matches an empty text"
    return match.group()


def _as_python(text: str) -> tuple[str, dict[str, str]]:
    """The text with lower-case keywords and a placeholder for each name in backquotes, and those names."""
    quoted: dict[str, str] = {}

    def rewritten(match: re.Match[str]) -> str:
        token = match.group()
        if token.startswith(("'", '"')):
            return token
        if not token.startswith("`"):
            return token.lower()
        # The placeholder has as many bytes as the token, so that an error's position is also the text's.
        placeholder = f"_{len(quoted)}".ljust(len(token.encode()), "_")
        quoted[placeholder] = token.strip("`")
        return placeholder

    return _TOKEN.sub(rewritten, text), quoted


def _statements(source: str, text: str) -> list[ast.stmt]:
    """The statements of the Python `source`. An error quotes the user's `text`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source).body
    except SyntaxError as error:
        cause = "It cannot be read. Write it as 'drug = cd4 < 350' or 'dose = 2 if x > 0 else 1'."
        if "nested" in error.msg:
            cause = _TOO_DEEP
        position = max(0, error.offset - 1) if error.offset else len(text)
        raise _error_at(text, position, cause) from error
    except (RecursionError, MemoryError, ValueError) as error:
        raise _error_at(text, 0, "It is nested too deeply, or is no text. Simplify it.") from error


def _is_too_deep(expression: ast.expr) -> bool:
    nodes: list[ast.AST] = [expression]
    for _ in range(MAX_DEPTH):
        nodes = [child for node in nodes for child in ast.iter_child_nodes(node)]
    return bool(nodes)


def _error_at(text: str, position: int, cause: object) -> LocatedError:
    rest = _shortened(text[position:], 30)
    where = f"at character {position + 1}, {rest!r}" if rest else "at its end"
    return LocatedError(f"The rule {_shortened(text, 60)!r} fails {where}. {cause}")


def _shortened(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[:length]}..."
