"""Iterated regressions under a rule.

Going backwards, each step sets the treatments to what the rule gives on the observed row, and the step before
regresses that prediction. Only the first step's regression is kept. If the rule reads the observed treatment,
which is no part of the origin's history, one more regression averages over it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ...datasets.core.panel import Array, Panel
from ...datasets.core.rules import Rule, is_same, planned
from ...datasets.core.situation import Names
from ..core.context import FitContext
from ..nuisances.design import CHUNK_CELLS, Standard
from ..nuisances.penalised import MAIN, Columns
from .sampled_chain import Learner, learning_steps, sampled_rows


class Inputs(NamedTuple):
    """What a method's regressions read of one panel, by patients and steps."""

    history: Callable[[Array, Array], Array]
    rows: Callable[[Array, Array, Array], Array]  # with the treatments, which it takes in their own units
    history_columns: Columns
    columns: Columns


@dataclass(frozen=True, eq=False)
class RuleChains:
    """It follows the fixed plans of the fit too, so that the regressions' errors cancel in a contrast."""

    horizon: int
    plans: list[Rule | Array]
    regressions: list[Any]
    outcome: Standard  # of the regressions' targets
    binary: bool

    @classmethod
    def fit(
        cls, context: FitContext, inputs: Inputs, last: Any, learn: Learner, outcome: Standard | None
    ) -> Self:
        """`last` is the regression of the step's own outcome, scaled by `outcome` unless that is binary."""
        scale = outcome or Standard(np.zeros(()), np.ones(()))
        chains = cls(context.horizon, [*context.rules, *context.plans], [], scale, outcome is None)
        for plan in chains.plans:
            rng = np.random.default_rng(context.seed_for("rules"))
            chains.regressions.append(chains._backwards(plan, context.train_panel, inputs, last, learn, rng))
        return chains

    def _backwards(
        self,
        plan: Rule | Array,
        panel: Panel,
        inputs: Inputs,
        regression: Any,
        learn: Learner,
        rng: np.random.Generator,
    ) -> Any:
        outcomes, width = self.outcome(panel.outcomes), len(inputs.columns.groups)
        for step in reversed(range(self.horizon)):
            later = self._predicted(regression, panel, inputs, planned(plan, panel, step + 1))
            where = patients, at = sampled_rows(learning_steps(panel, self.horizon - step), width, 1, rng)
            rows, stays, ended = (
                inputs.rows(*where, panel.treatments[where]),
                panel.continues[where],
                panel.ended[where],
            )
            target, ones = (
                np.where(ended, outcomes[where], np.roll(later, -1, axis=1)[where]),
                np.ones(len(at)),
            )
            if (lost := ~stays & ~ended).any():
                known, columns = (
                    np.column_stack([rows, outcomes[where]]),
                    inputs.columns + Columns.of(MAIN, 1),
                )
                imputer = learn(
                    known[stays], target[stays], ones[stays], columns, panel.persons[patients[stays]]
                )
                target[lost] = self._bounded(imputer.predict(known[lost]))
            regression = learn(rows, target, ones, inputs.columns, panel.persons[patients])
        if not self._averages(plan, panel):
            return regression
        values = self._predicted(regression, panel, inputs, planned(plan, panel, 0))
        where = patients, at = sampled_rows(panel.usable, width, 1, rng)
        persons = panel.persons[patients]
        return learn(inputs.history(*where), values[where], np.ones(len(at)), inputs.history_columns, persons)

    def __call__(
        self,
        panel: Panel,
        inputs: Inputs,
        plans: Sequence[Rule | Array],
        fixed: Callable[[Panel, Array], Array],
    ) -> Array:
        """`Method._follow`. A fixed plan that the fit did not have is left to `fixed`."""
        found = []
        for plan in plans:
            pairs = zip(self.plans, self.regressions, strict=True)
            regression = next((regression for own, regression in pairs if is_same(own, plan)), None)
            if regression is None:
                found.append(fixed(panel, np.asarray(plan)[None])[0])
                continue
            values = self._predicted(
                regression, panel, inputs, None if self._averages(plan, panel) else planned(plan, panel, 0)
            )
            found.append(self.outcome.mean + self.outcome.deviation * values)
        return np.stack(found)

    def _averages(self, plan: Rule | Array, panel: Panel) -> bool:
        return isinstance(plan, Rule) and "observed" in plan.reads(Names.of(panel), self.horizon)

    def _predicted(self, regression: Any, panel: Panel, inputs: Inputs, given: Array | None) -> Array:
        """[patients, steps], under the treatments `given`, or from the history alone."""
        found, rows = np.zeros(panel.outcomes.shape), np.argwhere(panel.observed)
        for part in np.array_split(
            rows, min(len(rows), 1 + len(rows) * len(inputs.columns.groups) // CHUNK_CELLS)
        ):
            where = part[:, 0], part[:, 1]
            found[where] = regression.predict(
                inputs.history(*where) if given is None else inputs.rows(*where, given[where])
            )
        return self._bounded(found)

    def _bounded(self, values: Array) -> Array:
        return values.clip(0, 1) if self.binary else values
