"""Plans in the table's own terms, such as 'drug=1,1,0; fluids=high'."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from ...datasets.core.errors import InputError, unknown
from ...datasets.core.panel import Array
from ...datasets.core.rules import Rule
from ...datasets.core.situation import Names
from ...datasets.tables.columns import Column
from ...datasets.tables.table import folded, quoted
from ...datasets.tables.values import NO, YES
from .table.layout import Layout

# "on", "off", text as above, {treatment: a value or one for each step}, [steps][treatments], or a rule.
Plan: TypeAlias = str | Rule | Mapping[str, Any] | Sequence[Sequence[Any]] | Array
_RULE = re.compile(
    r"[<>≤≥*/(`]|[=!]=|[\w)]\s*[-+]\s*\w|\b(if|when|unless|and|or|not|observed|step)\b", re.IGNORECASE
)


def read_plan_or_rule(plan: Plan, layout: Layout, horizon: int, what: str) -> Array | Rule:
    """A text that `read_plan` takes is a fixed plan, and so is a rule that reads nothing."""
    columns = [column for _, column in layout.parts]
    if not isinstance(plan, Rule) and not callable(plan):
        try:
            return read_plan(plan, layout.treatments, horizon, what)
        except InputError:
            values = {folded(part.partition("=")[2]) for part in str(plan).split(";")}
            names_column = values & {folded(column.name) for column in columns}
            if not isinstance(plan, str) or not (_RULE.search(plan) or names_column):
                raise
    source: Any = plan.source if isinstance(plan, Rule) else plan
    rule = Rule(source, {column.name: column.levels for column in columns if column.levels})
    if isinstance(found := rule.simplest(names_of(layout), horizon), Rule):
        return rule
    return read_plan(
        _as_given(decode_plan(found, layout.treatments), layout.treatments), layout.treatments, horizon, what
    )


def names_of(layout: Layout) -> Names:
    groups = layout.static, layout.covariates, layout.treatments
    static, covariates, treatments = (
        [name for column in group for name in column.inputs] for group in groups
    )
    return Names(static, covariates, treatments, layout.outcome.name, layout.outcome_kind == "each")


def _as_given(values: Array, treatments: Sequence[Column]) -> dict[str, list[Any]]:
    return {
        column.name: [column.levels[int(step)] if column.levels else step for step in steps]
        for column, steps in zip(treatments, values.T.tolist(), strict=True)
    }


def read_plan(plan: Plan, treatments: Sequence[Column], horizon: int, what: str = "The plan") -> Array:
    """[horizon + 1, treatment columns] of column values. A treatment that is not named is off."""
    values = np.zeros((horizon + 1, len(treatments)))
    if isinstance(plan, str) and folded(plan) in ("on", "off"):
        return values + (folded(plan) == "on")
    names = [column.name for column in treatments]
    for name, given in _by_treatment(plan, names, what).items():
        index = position(name, names)
        levels = map(folded, treatments[index].levels)
        is_several = isinstance(given, str) and folded(given) not in levels
        steps = given.split(",") if is_several else list(given) if np.ndim(given) else [given]
        if len(steps) not in (1, horizon + 1):
            raise InputError(
                f"{what} gives {quoted(name)} {len(steps)} values, and horizon {horizon} has {horizon + 1} "
                "steps. Give one for each step, or one for all."
            )
        values[:, index] = [_value(step, treatments[index], what) for step in steps]
    return values


def encode_plan(values: Array, treatments: Sequence[Column]) -> Array:
    """[..., treatment columns] -> [..., inputs], as a method takes it."""
    return np.concatenate([column.encode(values[..., i]) for i, column in enumerate(treatments)], axis=-1)


def decode_plan(inputs: Array, treatments: Sequence[Column]) -> Array:
    """The reverse."""
    parts = np.split(inputs, np.cumsum([len(column.inputs) for column in treatments])[:-1], axis=-1)
    return np.stack([part @ np.arange(1, part.shape[-1] + 1) for part in parts], axis=-1)


def for_method(plan: Array | Rule, treatments: Sequence[Column]) -> Array | Rule:
    return plan if isinstance(plan, Rule) else encode_plan(plan, treatments)


def plan_text(values: Array | Rule, treatments: Sequence[Column]) -> str:
    """What `read_plan_or_rule` reads back."""
    if isinstance(values, Rule):
        return str(values)
    parts = []
    for column, steps in zip(treatments, values.T, strict=True):
        shown = [column.levels[int(step)] if column.levels else f"{step:.12g}" for step in steps]
        parts.append(f"{column.name}={shown[0] if len(set(shown)) == 1 else ','.join(shown)}")
    return "; ".join(parts)


def position(name: str, names: Sequence[str], kind: str = "treatment") -> int:
    if name in names:
        return names.index(name)
    with suppress(ValueError):
        return list(map(folded, names)).index(folded(str(name)))
    raise unknown(kind, name, names)


def assignments(texts: Sequence[str], what: str, example: str, *, levels: bool = False) -> dict[str, str]:
    """From 'NAME=VALUE' texts, each of which may hold several between semicolons.

    A further "=" belongs to the name, or to the value if values may be `levels`, such as ">=5".
    """
    found: dict[str, str] = {}
    for part in filter(str.strip, (part for text in texts for part in text.split(";"))):
        name, _, value = (piece.strip() for piece in (part.partition if levels else part.rpartition)("="))
        if not name or not value or folded(name) in map(folded, found):
            raise InputError(
                f"{what} cannot be read at {quoted(part)}. Name each treatment once, as in {example}."
            )
        found[name] = value
    return found


def number(value: Any, what: str) -> float:
    with suppress(TypeError, ValueError):
        if np.isfinite(float(value)):
            return float(value)
    raise InputError(f"{what} cannot be {quoted(value)}. Give a number, with a point as its decimal mark.")


def _by_treatment(plan: Plan, names: list[str], what: str) -> Mapping[str, Any]:
    example = f"'{names[0]}=1,1,0'"
    if isinstance(plan, str) and plan.strip() and not plan.lstrip().startswith("[["):
        # A comma or a space before the next name separates as a semicolon does.
        following = "|".join(map(re.escape, names))
        spaced = plan if ";" in plan else re.sub(rf"(?i)(=.+?)[,\s]+(?=(?:{following})\s*=)", r"\1;", plan)
        return assignments([spaced], what, example, levels=True)
    if isinstance(plan, Mapping):
        return plan
    with suppress(ValueError):
        rows = np.array(json.loads(plan) if isinstance(plan, str) else plan, dtype=object)
        if rows.ndim == 2 and rows.shape[1] == len(names):
            return dict(zip(names, rows.T, strict=True))
    raise InputError(
        f"{what} cannot be read. Write on, off, {example}, or a row of treatments for each step."
    )


def _value(given: Any, column: Column, what: str) -> float:
    is_level = folded(str(given)) in map(folded, column.levels)
    if column.codes and not is_level:
        given = number(given, f"{what}'s {quoted(column.name)}")  # so that +1 is 1
    if column.levels:
        level = f"{given:g}" if isinstance(given, float) else str(given).strip()
        return position(level, column.levels, f"level of {column.name}")
    word = folded(str(given))
    value = float(word in YES) if word in YES + NO else number(given, f"{what}'s {quoted(column.name)}")
    if column.kind == "binary" and value not in (0, 1):
        raise InputError(f"{what} gives the binary {quoted(column.name)} the value {value:g}. Use 0 or 1.")
    return value
