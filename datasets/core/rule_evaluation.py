"""The value of a rule's text. The text is data: simpleeval evaluates only the operations listed here."""

import ast
from collections.abc import Callable
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
from simpleeval import SimpleEval

from .errors import InputError, unknown
from .panel import Array
from .rule_text import LocatedError, Parsed
from .situation import Category, Situation, normalised

WORDS = {"on": 1.0, "yes": 1.0, "true": 1.0, "off": 0.0, "no": 0.0, "false": 0.0}
_LOOKING_AHEAD = ("next", "lead", "later", "future")  # functions that users may try, and that are refused
_ALLOWED = (
    "Use columns, numbers, + - * / % **, comparisons, in, and, or, not, if and else, previous, min, max and "
    "abs."
)


def as_texts(value: Any) -> Array:
    """Any value of a rule as the texts of levels. A truth value is "on" or "off"."""
    if isinstance(value, Category):
        return value.texts
    value = np.asarray(value)
    if value.dtype.kind == "b":
        return np.where(value, "on", "off")
    distinct, codes = np.unique(value, return_inverse=True)
    texts = [normalised(item) if isinstance(item, str) else f"{item:.15g}" for item in distinct.tolist()]
    return np.array(texts, dtype=str)[codes].reshape(value.shape)


def as_numbers(value: Any) -> Array:
    """Any value of a rule as floats. A text must be a number or one of the `WORDS`."""
    if not _is_text(value):
        return np.asarray(value, dtype=float)
    texts = as_texts(value)
    distinct, codes = np.unique(texts, return_inverse=True)
    return np.array([_number(text) for text in distinct.tolist()])[codes].reshape(texts.shape)


def _is_text(value: Any) -> bool:
    return isinstance(value, Category) or np.asarray(value).dtype.kind in "UO"


def _number(text: str) -> float:
    if text in WORDS:
        return WORDS[text]
    if not text:  # an unknown level
        return np.nan
    with suppress(ValueError):
        return float(text)
    raise InputError(f"The level '{text}' is no number. Compare a category with == or with in.")


def _is_true(value: Any) -> Array:
    """False for zero, for an unknown value, and for a category's reference level."""
    if isinstance(value, Category):
        return value.on
    return np.abs(as_numbers(value)) > 0  # Unlike `!= 0`, this is false for NaN.


def _choose(test: Array, if_true: Any, if_false: Any) -> Any:
    if _is_text(if_true) or _is_text(if_false):
        return np.where(test, as_texts(if_true), as_texts(if_false))
    return np.where(test, if_true, if_false)


def _equal(first: Any, second: Any) -> Array:
    has_category = isinstance(first, Category) or isinstance(second, Category)
    if has_category or (_is_text(first) and _is_text(second)):
        return np.asarray(as_texts(first) == as_texts(second))
    return np.asarray(as_numbers(first) == as_numbers(second))


def _on_numbers(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: function(*map(as_numbers, values))


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: _on_numbers(np.add),
    ast.Sub: _on_numbers(np.subtract),
    ast.Mult: _on_numbers(np.multiply),
    ast.Div: _on_numbers(np.divide),
    ast.Pow: _on_numbers(np.power),
    ast.Mod: _on_numbers(np.mod),
    ast.USub: _on_numbers(np.negative),
    ast.UAdd: _on_numbers(np.positive),
    ast.Lt: _on_numbers(np.less),
    ast.LtE: _on_numbers(np.less_equal),
    ast.Gt: _on_numbers(np.greater),
    ast.GtE: _on_numbers(np.greater_equal),
    ast.Eq: _equal,
    ast.NotEq: lambda first, second: ~_equal(first, second),
    ast.Not: lambda value: ~_is_true(value),
}
_FUNCTIONS = {
    "min": _on_numbers(lambda first, *rest: reduce(np.minimum, rest, first)),
    "max": _on_numbers(lambda first, *rest: reduce(np.maximum, rest, first)),
    "abs": _on_numbers(lambda value: np.abs(value)),  # np.abs itself would write into a second argument
}


class Evaluator(SimpleEval):
    """Evaluates one treatment's expression. Conditions work row by row, so both branches are evaluated."""

    nodes: dict[type, Callable[[Any], Any]]

    def __init__(self, parsed: Parsed, row: Situation, treatment: str) -> None:
        super().__init__(operators=_OPERATORS, functions=_FUNCTIONS, names={})
        self.parsed = parsed
        self.row = row
        self.treatment = treatment
        self.nodes = {
            ast.UnaryOp: self.nodes[ast.UnaryOp],
            ast.BinOp: self.nodes[ast.BinOp],
            ast.Constant: self._constant,
            ast.Name: self._name,
            ast.Call: self._call,
            ast.BoolOp: self._and_or,
            ast.Compare: self._compare,
            ast.IfExp: self._if_else,
        }

    def _eval(self, node: ast.expr) -> Any:
        try:
            self._check_allowed(node)
            return super()._eval(node)
        except LocatedError:
            raise
        except InputError as error:
            raise self.parsed.error(node, error) from error
        except (TypeError, OverflowError) as error:
            raise self.parsed.error(node, _ALLOWED) from error

    def _check_allowed(self, node: ast.expr) -> None:
        if isinstance(node, ast.Subscript):
            raise InputError("A rule cannot read a later step. For the step before, write previous(name).")
        if isinstance(node, ast.Attribute):
            raise InputError("A name with a dot in it goes in backquotes, as in `heart.rate`.")
        unknown_operator = isinstance(node, ast.BinOp | ast.UnaryOp) and type(node.op) not in _OPERATORS
        if type(node) not in self.nodes or unknown_operator:
            raise InputError(f"That is not part of a rule. {_ALLOWED}")

    def _constant(self, node: ast.Constant) -> Any:
        value: Any = node.value
        if isinstance(value, bool):
            return np.asarray(value)
        if not isinstance(value, str):
            return np.asarray(float(value))
        known = [normalised(level) for levels in self.row.levels.values() for level in levels]
        known.extend(WORDS)
        if normalised(value) not in known:
            raise unknown("level", value, known)
        return np.asarray(normalised(value))

    def _name(self, node: ast.Name) -> Any:
        if node.id in self.parsed.quoted:
            return self.row.column(self.parsed.quoted[node.id])
        word = normalised(node.id)
        if word == "step":
            return np.asarray(float(self.row.step))
        if word == "observed":
            return self.row.column(self.treatment, "observed")
        try:
            return self.row.column(node.id)
        except InputError:
            # A level of the treatment itself needs no quotes.
            levels = [normalised(level) for level in self.row.levels.get(self.treatment, ())]
            if word in WORDS or word in levels:
                return np.asarray(word)
            raise

    def _call(self, node: ast.Call) -> Any:
        name = normalised(node.func.id) if isinstance(node.func, ast.Name) else ""
        if name == "previous" and not node.keywords:
            return self._previous(node.args)
        if name in _LOOKING_AHEAD:
            raise InputError(
                "A rule cannot read a later step. It knows this step's covariates, and the past."
            )
        if name not in _FUNCTIONS or node.keywords:
            raise InputError(f"That is no function of a rule. {_ALLOWED}")
        return _FUNCTIONS[name](*map(self._eval, node.args))

    def _previous(self, arguments: list[ast.expr]) -> Any:
        if len(arguments) != 1 or not isinstance(arguments[0], ast.Name):
            raise InputError("previous takes one column's name, and gives its value one step before.")
        name = arguments[0].id
        return self.row.column(self.parsed.quoted.get(name, name), "previous")

    def _if_else(self, node: ast.IfExp) -> Any:
        test = _is_true(self._eval(node.test))
        return _choose(test, self._eval(node.body), self._eval(node.orelse))

    def _and_or(self, node: ast.BoolOp) -> Any:
        """As in Python, `or` gives its first true value, `and` its first false one, or else the last."""
        *values, result = map(self._eval, node.values)
        for value in reversed(values):
            decides = _is_true(value) if isinstance(node.op, ast.Or) else ~_is_true(value)
            result = _choose(decides, value, result)
        return result

    def _compare(self, node: ast.Compare) -> Array:
        result = np.asarray(True)
        left = self._eval(node.left)
        for operator, operand in zip(node.ops, node.comparators, strict=True):
            if isinstance(operator, ast.In | ast.NotIn) and isinstance(operand, ast.Tuple | ast.List):
                among = np.asarray(False)
                for element in operand.elts:
                    among = among | _equal(left, self._eval(element))
                result = result & (among if isinstance(operator, ast.In) else ~among)
            elif type(operator) in _OPERATORS:
                right = self._eval(operand)
                result = result & _OPERATORS[type(operator)](left, right)
                left = right
            else:
                raise InputError(f"That is no comparison of a rule. {_ALLOWED}")
        return result
