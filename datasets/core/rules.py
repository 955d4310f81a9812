"""Rules: plans that depend on the patient's state."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .errors import InputError, unknown
from .panel import Array, Panel
from .rule_text import WORDS, Evaluator, numbers, parse, texts
from .situation import Names, Situation, columns_of, plain


@dataclass(frozen=True)
class Rule:
    """It gives each step's treatments from what is known at that step. It is accepted wherever a plan is.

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
        return (
            parse(self.source).text
            if isinstance(self.source, str)
            else getattr(self.source, "__name__", "a function")
        )

    @property
    def _key(self) -> object:
        if not isinstance(self.source, str):
            return self.source
        _, quoted, parts = parse(self.source)
        return *quoted.values(), *((plain(name), ast.dump(part)) for name, part in parts.items())

    def __call__(self, row: Situation) -> Array:
        """[..., treatments], as a panel holds them. A value that rests on an unknown one is off."""
        row, columns = replace(row, levels=self.levels), columns_of(row.names.treatments, self.levels)
        given = np.zeros((*row.shape, len(row.names.treatments)))
        with np.errstate(all="ignore"):
            for name, values in self._values(row, list(columns)).items():
                given[..., columns[name]] = self._inputs(name, values)
        return np.where(np.isnan(given), 0.0, given)

    def reads(self, names: Names, horizon: int) -> set[str]:
        """Which of "history" and "observed" it reads. It refuses a rule that does not fit these columns."""
        if isinstance(self.source, str):
            for part in (parsed := parse(self.source)).parts.values():
                if isinstance(part, ast.Tuple) and len(part.elts) != horizon + 1:
                    cause = f"It has {len(part.elts)} values for {horizon + 1} steps. Give one for each step."
                    raise parsed.error(part, f"{cause} A number's decimal mark is a point.")
        rows = [Situation.blank(names, step) for step in range(horizon + 1)]
        for row in rows:
            with np.errstate(all="ignore"):
                self._values(
                    replace(row, levels=self.levels), list(columns_of(names.treatments, self.levels))
                )
        return set().union(*(row.read for row in rows))

    def simplest(self, names: Names, horizon: int) -> "Rule | Array":
        """The fixed plan that it is, if it reads nothing."""
        if self.reads(names, horizon):
            return self
        return np.array([self(Situation.blank(names, step))[0] for step in range(horizon + 1)])

    def _values(self, row: Situation, treatments: list[str]) -> dict[str, Any]:
        if not isinstance(self.source, str):
            found = self.source(row)
            named = found if isinstance(found, Mapping) else {"": found}
            return {self._treatment(name, treatments): values for name, values in named.items()}
        parsed, values = parse(self.source), {}
        if plain(parsed.text) == "observed":
            return {name: row.column(name, "observed") for name in treatments}
        for name, part in parsed.parts.items():
            if (name := self._treatment(name, treatments)) in values:
                raise parsed.error(part, f"It names '{name}' twice. Name each treatment once.")
            own = part.elts[row.step] if isinstance(part, ast.Tuple) else part
            values[name] = Evaluator(parsed, row, name).eval(parsed.text, own)
        return values

    def _treatment(self, name: str, treatments: list[str]) -> str:
        if not name and len(treatments) > 1:
            raise InputError(f"The rule '{self}' names no treatment. Start it with '{treatments[0]} = '.")
        for own in sorted(treatments, key=lambda own: own != name):
            if not name or plain(own) == plain(name):
                return own
        raise unknown("treatment", name, treatments)

    def _inputs(self, name: str, values: Any) -> Array:
        if name not in self.levels:
            return numbers(values)[..., None]
        levels = [plain(level) for level in self.levels[name]]
        distinct, codes = np.unique(given := texts(values), return_inverse=True)
        known = WORDS | {"0": 0, "": 0, "nan": 0} | {level: i for i, level in enumerate(levels)}
        for level in set(distinct.tolist()) - set(known):
            raise InputError(
                f"The rule '{self}' gives '{name}' the value '{level}'. Its levels are {', '.join(levels)}."
            )
        places = np.array([known[level] for level in distinct.tolist()])[codes].reshape(given.shape)
        return np.asarray(places[..., None] == np.arange(1, len(levels)))


def is_same(first: Rule | Array, second: Rule | Array) -> bool:
    if isinstance(first, Rule) or isinstance(second, Rule):
        return type(first) is type(second) and bool(first == second)
    return np.array_equal(first, second)


def planned(plan: Rule | Array, panel: Panel, step: int) -> Array:
    """[patients, steps, treatments]: what it gives on each observed row, if that is the window's `step`."""
    if not isinstance(plan, Rule):
        return np.broadcast_to(plan[step], panel.treatments.shape)
    given, (patients, at) = np.zeros(panel.treatments.shape), np.nonzero(panel.observed)
    given[panel.observed] = plan(Situation.at(panel, patients, at, step))
    if np.isinf(given).any():
        raise InputError(f"The rule '{plan}' gives an infinite value. Check what it divides by.")
    return given


def check_values(rule: Rule, panel: Panel, binary: Array, horizon: int) -> None:
    for step in range(horizon + 1):
        given = planned(rule, panel, step)
        if (wrong := ~np.isin(given, (0, 1)) & binary).any():
            raise InputError(
                f"The rule '{rule}' gives the binary '{panel.treatment_names[np.argwhere(wrong)[0, -1]]}' "
                f"the value {given[wrong][0]:g}. Make it a condition, as in 'x > 0', or let it give 0 or 1."
            )
