"""What a rule may read at one step: everything that is known before that step's treatments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from .errors import InputError, unknown
from .panel import Array, Panel

Levels = Mapping[str, tuple[str, ...]]  # each category's levels, with the reference level first
When = Literal["now", "previous", "observed"]


class ColumnRoles(NamedTuple):
    """A panel's columns. A category has one called "name=level" for each level but its reference."""

    static: Sequence[str]
    covariates: Sequence[str]
    treatments: Sequence[str]
    outcome: str
    reads_outcomes: bool = True  # whether earlier outcomes are part of the history

    @classmethod
    def of(cls, panel: Panel) -> "ColumnRoles":
        return cls(
            static=panel.static_names,
            covariates=panel.covariate_names,
            treatments=panel.treatment_names,
            outcome=panel.outcome_name,
            reads_outcomes=panel.outcome_kind == "each",
        )


class Category(NamedTuple):
    """The values of a categorical column."""

    texts: Array  # each row's level, as `normalised` writes it
    on: Array  # true where that is not the reference level


def normalised(text: str) -> str:
    """The text in lower case and with single spaces, as a rule compares names and levels."""
    return " ".join(text.casefold().split())


def matching_name(name: str, known: Sequence[str]) -> str | None:
    """`name` if it is known, or else the first known name that differs only in letter case or spaces."""
    if name in known:
        return name
    return next((other for other in known if normalised(other) == normalised(name)), None)


def columns_of(inputs: Sequence[str], levels: Levels) -> dict[str, list[int]]:
    """Each column's positions among the `inputs`. A category has one for each of its indicators."""
    category_of = {f"{name}={level}": name for name in levels for level in levels[name][1:]}
    positions: dict[str, list[int]] = {}
    for i, name in enumerate(inputs):
        positions.setdefault(category_of.get(name, name), []).append(i)
    return positions


@dataclass(frozen=True, eq=False)
class Situation:
    """Many rows at one step of a window, in the data's own units. The arrays are [..., columns].

    A rule that is a function reads `row["cd4"]`, `row.previous("drug")`, `row.observed("drug")` and
    `row.step`, which is 0 at the window's first step.
    """

    names: ColumnRoles
    step: int
    static: Array
    covariates: Array
    # Before a patient's first step, the treatments are off and the rest is NaN.
    covariates_before: Array
    treatments_before: Array
    outcomes_before: Array  # [...]
    natural: Array | None = None  # the treatments that would be given without the rule
    levels: Levels = field(default_factory=dict)
    read: set[str] = field(default_factory=set)  # which of "history" and "observed" a rule has read so far

    @classmethod
    def at(cls, panel: Panel, patients: Array, at: Array, step: int) -> "Situation":
        """The panel's rows of these `patients` at the times `at`, taken as a window's `step`."""
        before = patients, at - 1
        has_past = at > 0
        initial = np.nan if panel.initial_outcomes is None else panel.initial_outcomes[patients]
        return cls(
            names=ColumnRoles.of(panel),
            step=step,
            static=panel.static[patients],
            covariates=panel.covariates[patients, at],
            covariates_before=np.where(has_past[:, None], panel.covariates[before], np.nan),
            treatments_before=panel.treatments[before] * has_past[:, None],
            outcomes_before=np.where(has_past, panel.outcomes[before], initial),
            natural=panel.treatments[patients, at],
        )

    @classmethod
    def blank(cls, names: ColumnRoles, step: int) -> "Situation":
        """Two rows of zeros, to find out what a rule reads."""
        covariates = np.zeros((2, len(names.covariates)))
        treatments = np.zeros((2, len(names.treatments)))
        return cls(
            names=names,
            step=step,
            static=np.zeros((2, len(names.static))),
            covariates=covariates,
            covariates_before=covariates,
            treatments_before=treatments,
            outcomes_before=np.zeros(2),
            natural=treatments,
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.covariates.shape[:-1], self.treatments_before.shape[:-1])

    def __getitem__(self, name: str) -> Array:
        return _texts(self.column(name))

    def previous(self, name: str) -> Array:
        return _texts(self.column(name, "previous"))

    def observed(self, name: str) -> Array:
        return _texts(self.column(name, "observed"))

    def column(self, name: str, when: When = "now") -> Array | Category:
        """The values of the column `name`, whose letter case and spaces need not match."""
        readable = {
            column: (positions, values)
            for inputs, values in self._readable_arrays(when)
            for column, positions in columns_of(inputs, self.levels).items()
        }
        column = matching_name(name, list(readable))
        if column is None:
            raise self._unreadable(name, list(readable))
        self.read.add("observed" if when == "observed" else "history")
        positions, values = readable[column]
        if values is None:
            raise InputError("The treatment that would be given is not known here. Leave out `observed`.")
        if column in self.levels:
            return _category(values[..., positions], self.levels[column])
        return np.asarray(values[..., positions[0]])

    def _readable_arrays(self, when: When) -> list[tuple[Sequence[str], Array | None]]:
        """Each array that may be read for this time, after the names of its columns."""
        names = self.names
        if when == "observed":
            return [(names.treatments, self.natural)]
        if when == "now":
            return [(names.static, self.static), (names.covariates, self.covariates)]
        arrays: list[tuple[Sequence[str], Array | None]] = [
            (names.static, self.static),
            (names.covariates, self.covariates_before),
            (names.treatments, self.treatments_before),
        ]
        if names.reads_outcomes:
            arrays.append(([names.outcome], self.outcomes_before[..., None]))
        return arrays

    def _unreadable(self, name: str, known: list[str]) -> InputError:
        if normalised(name) == normalised(self.names.outcome):
            remedy = f"Write previous({name})." if self.names.reads_outcomes else "Name a covariate."
            return InputError(
                f"The step's own outcome, '{name}', is not known before its treatments. {remedy}"
            )
        if normalised(name) in map(normalised, columns_of(self.names.treatments, self.levels)):
            return InputError(
                f"'{name}' is a treatment of this step. Write previous({name}) for the last step's, or "
                "observed for the one that would be given."
            )
        return unknown("column", name, known)


def _category(indicators: Array, levels: Sequence[str]) -> Category:
    """The level that each row's `indicators` stand for. An unknown level is the empty text."""
    is_on = np.nan_to_num(indicators).round().clip(0, 1)
    codes = (is_on * np.arange(1, indicators.shape[-1] + 1)).max(axis=-1).astype(int)
    texts = np.array([normalised(level) for level in levels])[codes]
    return Category(texts=np.where(np.isnan(indicators[..., 0]), "", texts), on=codes > 0)


def _texts(values: Array | Category) -> Array:
    return values.texts if isinstance(values, Category) else values
