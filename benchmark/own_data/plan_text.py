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
from ...datasets.core.situation import ColumnRoles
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
            if not isinstance(plan, str) or not _looks_like_rule(plan, columns):
                raise
    source: Any = plan.source if isinstance(plan, Rule) else plan
    rule = Rule(source, {column.name: column.levels for column in columns if column.levels})
    simplest = rule.simplest(names_of(layout), horizon)
    if isinstance(simplest, Rule):
        return rule
    # The values are read like any other plan's, so that they get the same checks.
    by_name = _by_name(decode_plan(simplest, layout.treatments), layout.treatments)
    return read_plan(by_name, layout.treatments, horizon, what)


def _looks_like_rule(text: str, columns: Sequence[Column]) -> bool:
    """Whether the text has a rule's operators or words, or sets a treatment to a column's value."""
    values = {folded(part.partition("=")[2]) for part in text.split(";")}
    return bool(_RULE.search(text)) or any(folded(column.name) in values for column in columns)


def names_of(layout: Layout) -> ColumnRoles:
    """The names that a rule may read and set."""

    def inputs(columns: Sequence[Column]) -> list[str]:
        return [name for column in columns for name in column.inputs]

    return ColumnRoles(
        inputs(layout.static),
        inputs(layout.covariates),
        inputs(layout.treatments),
        layout.outcome.name,
        layout.outcome_kind == "each",
    )


def _by_name(values: Array, treatments: Sequence[Column]) -> dict[str, list[Any]]:
    return {
        column.name: [column.levels[int(step)] if column.levels else step for step in steps]
        for column, steps in zip(treatments, values.T.tolist(), strict=True)
    }


def read_plan(plan: Plan, treatments: Sequence[Column], horizon: int, what: str = "The plan") -> Array:
    """[horizon + 1, treatment columns] of column values. A treatment that is not named is off."""
    values = np.zeros((horizon + 1, len(treatments)))
    if isinstance(plan, str) and folded(plan) in ("on", "off"):
        return np.ones_like(values) if folded(plan) == "on" else values
    names = [column.name for column in treatments]
    for name, given in _by_treatment(plan, names, what).items():
        index = position(name, names)
        steps = _split_steps(given, treatments[index])
        if len(steps) not in (1, horizon + 1):
            raise InputError(
                f"{what} gives {quoted(name)} {len(steps)} values, and horizon {horizon} has {horizon + 1} "
                "steps. Give one for each step, or one for all."
            )
        values[:, index] = [_value(step, treatments[index], what) for step in steps]
    return values


def _split_steps(given: Any, column: Column) -> list[Any]:
    """One treatment's values as a list. A level's name is one value, even if it contains a comma."""
    if isinstance(given, str) and folded(given) not in map(folded, column.levels):
        return given.split(",")
    return list(given) if np.ndim(given) else [given]


def encode_plan(values: Array, treatments: Sequence[Column]) -> Array:
    """[..., treatment columns] -> [..., inputs], as a method takes it."""
    return np.concatenate([column.encode(values[..., i]) for i, column in enumerate(treatments)], axis=-1)


def decode_plan(inputs: Array, treatments: Sequence[Column]) -> Array:
    """[..., inputs] -> [..., treatment columns], the reverse of `encode_plan`."""
    ends = np.cumsum([len(column.inputs) for column in treatments])
    parts = np.split(inputs, ends[:-1], axis=-1)
    return np.stack([part @ np.arange(1, part.shape[-1] + 1) for part in parts], axis=-1)


def for_method(plan: Array | Rule, treatments: Sequence[Column]) -> Array | Rule:
    return plan if isinstance(plan, Rule) else encode_plan(plan, treatments)


def plan_text(values: Array | Rule, treatments: Sequence[Column]) -> str:
    """The plan as a text that `read_plan_or_rule` reads back."""
    if isinstance(values, Rule):
        return str(values)
    parts = []
    for column, steps in zip(treatments, values.T, strict=True):
        shown = [column.levels[int(step)] if column.levels else f"{step:.12g}" for step in steps]
        text = shown[0] if len(set(shown)) == 1 else ",".join(shown)
        parts.append(f"{column.name}={text}")
    return "; ".join(parts)


def position(name: str, names: Sequence[str], kind: str = "treatment") -> int:
    """The index of `name` among `names`. An exact match wins over one that ignores case."""
    if name in names:
        return names.index(name)
    with suppress(ValueError):
        return list(map(folded, names)).index(folded(str(name)))
    raise unknown(kind, name, names)


def assignments(texts: Sequence[str], what: str, example: str, *, levels: bool = False) -> dict[str, str]:
    """The values by name, from 'NAME=VALUE' texts, each of which may hold several between semicolons.

    A further "=" belongs to the name, or to the value if values may be `levels`, such as ">=5".
    """
    found: dict[str, str] = {}
    parts = [part for text in texts for part in text.split(";") if part.strip()]
    for part in parts:
        name, _, value = part.partition("=") if levels else part.rpartition("=")
        name = name.strip()
        value = value.strip()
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
    if word in YES + NO:
        return float(word in YES)
    value = number(given, f"{what}'s {quoted(column.name)}")
    if column.kind == "binary" and value not in (0, 1):
        raise InputError(f"{what} gives the binary {quoted(column.name)} the value {value:g}. Use 0 or 1.")
    return value
