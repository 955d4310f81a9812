"""What a rule may read at one step: everything that is known before that step's treatments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .errors import InputError, unknown
from .panel import Array, Panel

Levels = Mapping[str, tuple[str, ...]]  # of each category, its reference first


class Names(NamedTuple):
    """A panel's columns. A category has one called "name=level" for each level but its reference."""

    static: Sequence[str]
    covariates: Sequence[str]
    treatments: Sequence[str]
    outcome: str
    reads_outcomes: bool = True  # whether earlier outcomes are part of the history

    @classmethod
    def of(cls, panel: Panel) -> "Names":
        names = panel.static_names, panel.covariate_names, panel.treatment_names
        return cls(*names, panel.outcome_name, panel.outcome_kind == "each")


class Category(NamedTuple):
    texts: Array  # each row's level, as `plain` writes it
    on: Array  # true where that is not the reference


def plain(text: str) -> str:
    return " ".join(text.casefold().split())


def columns_of(inputs: Sequence[str], levels: Levels) -> dict[str, list[int]]:
    """Each column's positions among the `inputs`."""
    owners = {f"{name}={level}": name for name, own in levels.items() for level in own[1:]}
    found: dict[str, list[int]] = {}
    for i, name in enumerate(inputs):
        found.setdefault(owners.get(name, name), []).append(i)
    return found


@dataclass(frozen=True, eq=False)
class Situation:
    """Many rows at one step of a window, in the data's own units. The arrays are [..., columns].

    A rule that is a function reads `row["cd4"]`, `row.previous("drug")`, `row.observed("drug")` and
    `row.step`, which is 0 at the window's first step.
    """

    names: Names
    step: int
    static: Array
    covariates: Array
    # Before a patient's first step, the treatments are off and the rest is NaN.
    covariates_before: Array
    treatments_before: Array
    outcomes_before: Array  # [...]
    natural: Array | None = None  # the treatments that would be given without the rule
    levels: Levels = field(default_factory=dict)
    read: set[str] = field(default_factory=set)  # "history" and "observed", once they have been

    @classmethod
    def at(cls, panel: Panel, patients: Array, at: Array, step: int) -> "Situation":
        """Of observed rows."""
        before, later = (patients, at - 1), at > 0
        initial = np.nan if panel.initial_outcomes is None else panel.initial_outcomes[patients]
        return cls(
            Names.of(panel),
            step,
            panel.static[patients],
            panel.covariates[patients, at],
            np.where(later[:, None], panel.covariates[before], np.nan),
            panel.treatments[before] * later[:, None],
            np.where(later, panel.outcomes[before], initial),
            panel.treatments[patients, at],
        )

    @classmethod
    def blank(cls, names: Names, step: int) -> "Situation":
        """Two rows of zeros, to find out what a rule reads."""
        static, covariates, given = (np.zeros((2, len(part))) for part in names[:3])
        return cls(names, step, static, covariates, covariates, given, np.zeros(2), given)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.covariates.shape[:-1], self.treatments_before.shape[:-1])

    def __getitem__(self, name: str) -> Array:
        return _texts(self.column(name))

    def previous(self, name: str) -> Array:
        return _texts(self.column(name, "previous"))

    def observed(self, name: str) -> Array:
        return _texts(self.column(name, "observed"))

    def column(self, name: str, when: str = "now") -> Array | Category:
        names, static = self.names, (self.names.static, self.static)
        outcomes = [names.outcome] * names.reads_outcomes, self.outcomes_before[..., None]
        earlier = (names.covariates, self.covariates_before), (names.treatments, self.treatments_before)
        groups: Sequence[tuple[Sequence[str], Array | None]] = {
            "now": [static, (names.covariates, self.covariates)],
            "previous": [static, *earlier, outcomes],
            "observed": [(names.treatments, self.natural)],
        }[when]  # type: ignore[assignment]
        known = {
            own: (places, values)
            for inputs, values in groups
            for own, places in columns_of(inputs, self.levels).items()
        }
        own = name if name in known else next((own for own in known if plain(own) == plain(name)), None)
        if own is None:
            raise self._unreadable(name, list(known))
        self.read.add("observed" if when == "observed" else "history")
        places, values = known[own]
        if values is None:
            raise InputError("The treatment that would be given is not known here. Leave out `observed`.")
        if own not in self.levels:
            return np.asarray(values[..., places[0]])
        codes = np.nan_to_num(values[..., places]).round().clip(0, 1)
        codes = (codes * np.arange(1, len(places) + 1)).max(axis=-1).astype(int)
        texts = np.array([plain(level) for level in self.levels[own]])[codes]
        return Category(np.where(np.isnan(values[..., places[0]]), "", texts), codes > 0)

    def _unreadable(self, name: str, known: list[str]) -> InputError:
        if plain(name) == plain(self.names.outcome):
            remedy = f"Write previous({name})." if self.names.reads_outcomes else "Name a covariate."
            return InputError(
                f"The step's own outcome, '{name}', is not known before its treatments. {remedy}"
            )
        if plain(name) in map(plain, columns_of(self.names.treatments, self.levels)):
            return InputError(
                f"'{name}' is a treatment of this step. Write previous({name}) for the last step's, or "
                "observed for the one that would be given."
            )
        return unknown("column", name, known)


def _texts(values: Array | Category) -> Array:
    return values.texts if isinstance(values, Category) else values
