"""Rules: plans that depend on the patient's state."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .errors import InputError, unknown
from .panel import Array, Panel
from .rule_evaluation import WORDS, Evaluator, as_numbers, as_texts
from .rule_text import parse
from .situation import ColumnRoles, Situation, columns_of, matching_name, normalised


@dataclass(frozen=True)
class Rule:
    """A plan that gives each step's treatments from what is known then. It is accepted wherever a plan is.

    The `source` is a text such as "drug = previous(drug) or cd4 < 350; dose = 1.1 * observed". It may name
    the covariates and the static columns, `previous` of any column, the `step` since the window began, and
    `observed`, the treatment that would be given without the rule. A treatment that is not named is off, and
    the text "observed" alone is the natural course. docs/plans.md has the rest.

    The `source` may also be a function, which cannot be saved. It takes many rows at once, reads
    `row["cd4"]`, `row.previous("drug")`, `row.observed("drug")` and `row.step`, and returns the one
    treatment's values or a dictionary of them by treatment.

    `levels` names each category's levels, its reference first. `fit` takes them from the table.
    """

    source: str | Callable[..., Any]
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        if isinstance(self.source, str):
            parse(self.source)
        elif not callable(self.source):
            raise InputError(f"A rule is a text or a function, and not {self.source!r:.60}.")

    def __eq__(self, other: object) -> bool:
        """Texts are equal if they differ only in their spaces."""
        return isinstance(other, Rule) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __str__(self) -> str:
        if isinstance(self.source, str):
            return parse(self.source).text
        return getattr(self.source, "__name__", "a function")

    @property
    def _key(self) -> object:
        if not isinstance(self.source, str):
            return self.source
        parsed = parse(self.source)
        trees = [(normalised(name), ast.dump(expression)) for name, expression in parsed.expressions.items()]
        return *parsed.quoted.values(), *trees

    def __call__(self, row: Situation) -> Array:
        """[..., treatments], as a panel holds them. A treatment that depends on an unknown value is off."""
        columns = columns_of(row.names.treatments, self.levels)
        given = np.zeros((*row.shape, len(row.names.treatments)))
        with np.errstate(all="ignore"):
            for name, values in self._values(row).items():
                given[..., columns[name]] = self._encoded(name, values)
        return np.where(np.isnan(given), 0.0, given)

    def reads(self, names: ColumnRoles, horizon: int) -> set[str]:
        """Which of "history" and "observed" it reads. It refuses a rule that does not fit these columns."""
        if isinstance(self.source, str):
            _check_steps(self.source, horizon + 1)
        read: set[str] = set()
        for step in range(horizon + 1):
            row = Situation.blank(names, step)
            with np.errstate(all="ignore"):
                self._values(row)
            read |= row.read
        return read

    def simplest(self, names: ColumnRoles, horizon: int) -> "Rule | Array":
        """The equivalent fixed plan if the rule reads nothing, and otherwise the rule itself."""
        if self.reads(names, horizon):
            return self
        return np.array([self(Situation.blank(names, step))[0] for step in range(horizon + 1)])

    def _values(self, row: Situation) -> dict[str, Any]:
        """The values of each treatment that the rule names. What it reads is noted in `row.read`."""
        row = replace(row, levels=self.levels)
        treatments = list(columns_of(row.names.treatments, self.levels))
        if not isinstance(self.source, str):
            returned = self.source(row)
            named = returned if isinstance(returned, Mapping) else {"": returned}
            return {self._treatment(name, treatments): values for name, values in named.items()}
        parsed = parse(self.source)
        if normalised(parsed.text) == "observed":
            return {name: row.column(name, "observed") for name in treatments}
        values = {}
        for written_name, expression in parsed.expressions.items():
            name = self._treatment(written_name, treatments)
            if name in values:
                raise parsed.error(expression, f"It names '{name}' twice. Name each treatment once.")
            at_this_step = expression.elts[row.step] if isinstance(expression, ast.Tuple) else expression
            values[name] = Evaluator(parsed, row, name).eval(parsed.text, at_this_step)
        return values

    def _treatment(self, name: str, treatments: list[str]) -> str:
        """The treatment that `name` stands for. A rule for a single treatment need not name it."""
        if not name:
            if len(treatments) > 1:
                raise InputError(f"The rule '{self}' names no treatment. Start it with '{treatments[0]} = '.")
            return treatments[0]
        treatment = matching_name(name, treatments)
        if treatment is None:
            raise unknown("treatment", name, treatments)
        return treatment

    def _encoded(self, name: str, values: Any) -> Array:
        """[..., columns]: one treatment's number, or the indicators of its levels."""
        if name not in self.levels:
            return as_numbers(values)[..., None]
        levels = [normalised(level) for level in self.levels[name]]
        # Off, zero and an unknown value all stand for the reference level.
        code_of = WORDS | {"0": 0, "": 0, "nan": 0} | {level: i for i, level in enumerate(levels)}
        texts = as_texts(values)
        distinct, inverse = np.unique(texts, return_inverse=True)
        for text in distinct.tolist():
            if text not in code_of:
                raise InputError(
                    f"The rule '{self}' gives '{name}' the value '{text}'. "
                    f"Its levels are {', '.join(levels)}."
                )
        codes = np.array([code_of[text] for text in distinct.tolist()])[inverse].reshape(texts.shape)
        return np.asarray(codes[..., None] == np.arange(1, len(levels)))


def _check_steps(text: str, steps: int) -> None:
    """A list of values, as in "drug = 0, 1, 1", must have one for each step."""
    parsed = parse(text)
    for expression in parsed.expressions.values():
        if isinstance(expression, ast.Tuple) and len(expression.elts) != steps:
            raise parsed.error(
                expression,
                f"It has {len(expression.elts)} values for {steps} steps. Give one for each step. "
                "A number's decimal mark is a point.",
            )


def is_same(first: Rule | Array, second: Rule | Array) -> bool:
    if isinstance(first, Rule) or isinstance(second, Rule):
        return type(first) is type(second) and bool(first == second)
    return np.array_equal(first, second)


def planned(plan: Rule | Array, panel: Panel, step: int) -> Array:
    """[patients, steps, treatments]: what it gives on each observed row, if that is the window's `step`."""
    if not isinstance(plan, Rule):
        return np.broadcast_to(plan[step], panel.treatments.shape)
    patients, at = np.nonzero(panel.observed)
    given = np.zeros(panel.treatments.shape)
    given[panel.observed] = plan(Situation.at(panel, patients, at, step))
    if np.isinf(given).any():
        raise InputError(f"The rule '{plan}' gives an infinite value. Check what it divides by.")
    return given


def check_values(rule: Rule, panel: Panel, binary: Array, horizon: int) -> None:
    """Refuse a rule that gives a `binary` treatment another value than 0 or 1."""
    for step in range(horizon + 1):
        given = planned(rule, panel, step)
        wrong = ~np.isin(given, (0, 1)) & binary
        if wrong.any():
            name = panel.treatment_names[np.argwhere(wrong)[0, -1]]
            raise InputError(
                f"The rule '{rule}' gives the binary '{name}' the value {given[wrong][0]:g}. "
                "Make it a condition, as in 'x > 0', or let it give 0 or 1."
            )
