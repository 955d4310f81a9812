"""A rule's text. It is data: simpleeval evaluates it with the operations listed here, and with no other."""

import ast
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
from simpleeval import SimpleEval

from .errors import InputError, unknown
from .panel import Array
from .situation import Category, Situation, plain

MAX_LENGTH, MAX_DEPTH = 2000, 40
WORDS = {"on": 1.0, "yes": 1.0, "true": 1.0, "off": 0.0, "no": 0.0, "false": 0.0}
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]+`|\b(?:and|or|not|if|else|in)\b""", re.IGNORECASE)
_LATER = ("next", "lead", "later", "future")
_ALLOWED = (
    "Use columns, numbers, + - * / **, comparisons, and, or, not, if and else, previous, min, max and abs."
)


class Parsed(NamedTuple):
    text: str
    quoted: dict[str, str]  # the names in backquotes, by what stands in for them
    parts: dict[str, ast.expr]  # by treatment. A text that names none has the key ""

    def error(self, node: ast.expr | ast.stmt, cause: object) -> InputError:
        return _pointing(self.text, len(self.text.encode()[: node.col_offset].decode(errors="ignore")), cause)


class _PlacedError(InputError):
    """Its message points at a place in the text."""


def _pointing(text: str, place: int, cause: object) -> InputError:
    rest = text[place : place + 30] + "..." * (len(text) > place + 30)
    where = f"at character {place + 1}, {rest!r}" if rest else "at its end"
    return _PlacedError(f"The rule {text[:60] + '...' * (len(text) > 60)!r} fails {where}. {cause}")


@lru_cache(maxsize=256)
def parse(text: str) -> Parsed:
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"A rule may have {MAX_LENGTH:,} characters, and this has {len(text):,}. Shorten it."
        )
    text = re.sub(r"\s*\n\s*", "; ", text.strip()).replace("≤", "<=").replace("≥", ">=").replace(";;", ";")
    quoted: dict[str, str] = {}

    def stand_in(token: re.Match[str]) -> str:
        """Of the same number of bytes, so that places stay as they are."""
        if token[0][0] != "`":
            return token[0].lower() if token[0].isalpha() else token[0]
        quoted[name := f"_{len(quoted)}".ljust(len(token[0].encode()), "_")] = token[0][1:-1]
        return name

    try:
        with warnings.catch_warnings(action="ignore"):
            statements = ast.parse(_TOKEN.sub(stand_in, text)).body
    except SyntaxError as error:
        cause = "It cannot be read. Write it as 'drug = cd4 < 350' or 'dose = 2 if x > 0 else 1'."
        if "nested" in error.msg:
            cause = f"It is nested more than {MAX_DEPTH} deep. Simplify it."
        raise _pointing(text, max(0, (error.offset or len(text) + 1) - 1), cause) from error
    except (RecursionError, MemoryError, ValueError) as error:
        raise _pointing(text, 0, "It is nested too deeply, or is no text. Simplify it.") from error
    parsed = Parsed(text, quoted, {})
    for statement in statements:
        match statement:
            case ast.Assign(targets=[ast.Name(id=name)], value=value) if name not in parsed.parts:
                parsed.parts[quoted.get(name, name)] = value
            case ast.Expr(value=value) if len(statements) == 1:
                parsed.parts[""] = value
            case _:
                cause = "Name each treatment once, as in 'a = x > 0; b = 1', and compare with ==."
                raise parsed.error(statement, cause)
        level: list[ast.AST] = [value]
        for _ in range(MAX_DEPTH):
            level = [child for node in level for child in ast.iter_child_nodes(node)]
        if level:
            raise parsed.error(statement, f"It is nested more than {MAX_DEPTH} deep. Simplify it.")
    if not statements:
        raise InputError("A rule cannot be empty. Write one such as 'drug = cd4 < 350'.")
    return parsed


def texts(value: Any) -> Array:
    if isinstance(value, Category):
        return value.texts
    value = np.asarray(value)
    if value.dtype.kind == "b":
        return np.where(value, "on", "off")
    distinct, codes = np.unique(value, return_inverse=True)
    shown = [plain(own) if isinstance(own, str) else f"{own:g}" for own in distinct.tolist()]
    return np.array(shown, dtype=str)[codes].reshape(value.shape)


def is_text(value: Any) -> bool:
    return isinstance(value, Category) or np.asarray(value).dtype.kind in "UO"


def numbers(value: Any) -> Array:
    if not is_text(value):
        return np.asarray(value, dtype=float)
    distinct, codes = np.unique(own := texts(value), return_inverse=True)
    return np.array([_number(text) for text in distinct.tolist()])[codes].reshape(own.shape)


def _number(text: str) -> float:
    with suppress(ValueError):
        return WORDS[text] if text in WORDS else float(text or "nan")
    raise InputError(f"The level '{text}' is no number. Compare a category with == or with in.")


def _truth(value: Any) -> Array:
    return value.on if isinstance(value, Category) else np.abs(numbers(value)) > 0


def _choose(test: Array, first: Any, second: Any) -> Any:
    if is_text(first) or is_text(second):
        return np.where(test, texts(first), texts(second))
    return np.where(test, first, second)


def _equal(first: Any, second: Any) -> Array:
    if isinstance(first, Category) or isinstance(second, Category) or (is_text(first) and is_text(second)):
        return np.asarray(texts(first) == texts(second))
    return np.asarray(numbers(first) == numbers(second))


def _on_numbers(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: function(*map(numbers, values))


_ARITHMETIC: dict[type, Callable[..., Any]] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power},
    **{ast.USub: np.negative, ast.UAdd: np.positive, ast.Mod: np.mod},
    **{ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal},
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    kind: _on_numbers(function) for kind, function in _ARITHMETIC.items()
} | {
    ast.Eq: _equal,
    ast.NotEq: lambda first, second: ~_equal(first, second),
    ast.Not: lambda value: ~_truth(value),
}
_FUNCTIONS = {
    "min": _on_numbers(lambda first, *rest: reduce(np.minimum, rest, first)),
    "max": _on_numbers(lambda first, *rest: reduce(np.maximum, rest, first)),
    "abs": _on_numbers(lambda value: np.abs(value)),
}


class Evaluator(SimpleEval):
    """One treatment's part of a text. Conditions work row by row, so both of their branches are evaluated."""

    nodes: dict[type, Callable[[Any], Any]]

    def __init__(self, parsed: Parsed, row: Situation, treatment: str) -> None:
        super().__init__(_OPERATORS, _FUNCTIONS, {})
        self.parsed, self.row, self.treatment = parsed, row, treatment
        self.nodes = {kind: self.nodes[kind] for kind in (ast.UnaryOp, ast.BinOp)} | {
            ast.Constant: self._constant,
            ast.Name: self._name,
            ast.Call: self._call,
            ast.BoolOp: self._either_or_both,
            ast.Compare: self._compare,
            ast.IfExp: lambda node: _choose(
                _truth(self._eval(node.test)), self._eval(node.body), self._eval(node.orelse)
            ),
        }

    def _eval(self, node: ast.expr) -> Any:
        try:
            if isinstance(node, ast.Subscript):
                raise InputError(
                    "A rule cannot read a later step. For the step before, write previous(name)."
                )
            if isinstance(node, ast.Attribute):
                raise InputError("A name with a dot in it goes in backquotes, as in `heart.rate`.")
            if type(node) not in self.nodes or (
                isinstance(node, ast.BinOp | ast.UnaryOp) and type(node.op) not in _OPERATORS
            ):
                raise InputError(f"That is not part of a rule. {_ALLOWED}")
            return super()._eval(node)
        except _PlacedError:
            raise
        except (InputError, TypeError, OverflowError) as error:
            raise self.parsed.error(node, error if isinstance(error, InputError) else _ALLOWED) from error

    def _constant(self, node: ast.Constant) -> Any:
        if not isinstance(node.value, str):
            return np.asarray(node.value if isinstance(node.value, bool) else float(node.value))  # type: ignore[arg-type]
        levels = [plain(level) for own in self.row.levels.values() for level in own]
        if plain(node.value) not in (*levels, *WORDS):
            raise unknown("level", node.value, [*levels, *WORDS])
        return np.asarray(plain(node.value))

    def _name(self, node: ast.Name) -> Any:
        if node.id in self.parsed.quoted:
            return self.row.column(self.parsed.quoted[node.id])
        if (word := plain(node.id)) == "step":
            return np.asarray(float(self.row.step))
        if word == "observed":
            return self.row.column(self.treatment, "observed")
        try:
            return self.row.column(node.id)
        except InputError:
            if word not in (*WORDS, *map(plain, self.row.levels.get(self.treatment, ()))):
                raise
        return np.asarray(word)

    def _call(self, node: ast.Call) -> Any:
        name = plain(node.func.id) if isinstance(node.func, ast.Name) else ""
        if name == "previous" and not node.keywords:
            if len(node.args) != 1 or not isinstance(column := node.args[0], ast.Name):
                raise InputError("previous takes one column's name, and gives its value one step before.")
            return self.row.column(self.parsed.quoted.get(column.id, column.id), "previous")
        if name in _LATER:
            raise InputError(
                "A rule cannot read a later step. It knows this step's covariates, and the past."
            )
        if name not in _FUNCTIONS or node.keywords:
            raise InputError(f"That is no function of a rule. {_ALLOWED}")
        return _FUNCTIONS[name](*map(self._eval, node.args))

    def _either_or_both(self, node: ast.BoolOp) -> Any:
        *values, result = map(self._eval, node.values)
        for value in reversed(values):
            result = _choose(_truth(value) == isinstance(node.op, ast.Or), value, result)
        return result

    def _compare(self, node: ast.Compare) -> Array:
        result, left = np.asarray(True), self._eval(node.left)
        for operator, side in zip(node.ops, node.comparators, strict=True):
            if isinstance(operator, ast.In | ast.NotIn) and isinstance(side, ast.Tuple | ast.List):
                among = reduce(
                    np.logical_or, (_equal(left, self._eval(one)) for one in side.elts), np.asarray(False)
                )
                result = result & (among == isinstance(operator, ast.In))
            elif type(operator) in _OPERATORS:
                result, left = result & _OPERATORS[type(operator)](left, right := self._eval(side)), right
            else:
                raise InputError(f"That is no comparison of a rule. {_ALLOWED}")
        return result
