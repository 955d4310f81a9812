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
from ...datasets.core.situation import ColumnRoles
from ..core.context import FitContext
from ..nuisances.design import CHUNK_CELLS, Standard
from ..nuisances.penalised import MAIN, Columns
from .sampled_chain import Learner, learning_steps, sampled_rows


class Inputs(NamedTuple):
    """The columns that a method's regressions read of one panel."""

    history: Callable[[Array, Array], Array]  # (patients, steps) -> the history columns
    rows: Callable[
        [Array, Array, Array], Array
    ]  # (patients, steps, treatments in their units) -> all columns
    history_columns: Columns
    columns: Columns


@dataclass(frozen=True, eq=False)
class RuleChains:
    """A regression at the origin for each rule, and for each fixed plan of the fit.

    The fixed plans are estimated in the same way, so that the regressions' errors cancel in a contrast.
    """

    horizon: int
    plans: list[Rule | Array]
    regressions: list[Any]
    outcome: Standard  # how the regressions' targets are scaled
    binary: bool

    @classmethod
    def fit(
        cls, context: FitContext, inputs: Inputs, last: Any, learn: Learner, outcome: Standard | None
    ) -> Self:
        """`last` is the regression of the step's own outcome, scaled by `outcome` unless that is binary."""
        scale = outcome or Standard(np.zeros(()), np.ones(()))
        plans: list[Rule | Array] = [*context.rules, *context.plans]
        chains = cls(context.horizon, plans, regressions=[], outcome=scale, binary=outcome is None)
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
        """The regression at the origin, starting from the `regression` of the last step."""
        width = len(inputs.columns.groups)
        for step in reversed(range(self.horizon)):
            later = self._predicted(regression, panel, inputs, planned(plan, panel, step + 1))
            patients, at = sampled_rows(learning_steps(panel, self.horizon - step, self.horizon), width, rng)
            regression = self._regress(later, panel, inputs, learn, patients, at)
        if not self._reads_observed(plan, panel):
            return regression
        values = self._predicted(regression, panel, inputs, planned(plan, panel, 0))
        patients, at = sampled_rows(panel.usable, width, rng)
        history = inputs.history(patients, at)
        weights = panel.step_weights[patients, at]
        return learn(history, values[patients, at], weights, inputs.history_columns, panel.persons[patients])

    def _regress(
        self, later: Array, panel: Panel, inputs: Inputs, learn: Learner, patients: Array, at: Array
    ) -> Any:
        """Regress the next step's value in `later` [patients, steps] on these rows.

        After an event the target is the outcome itself. For a patient who is lost, it is imputed.
        """
        rows = inputs.rows(patients, at, panel.treatments[patients, at])
        outcomes = self.outcome(panel.outcomes[patients, at])
        stays = panel.continues[patients, at]
        ended = panel.ended[patients, at]
        persons = panel.persons[patients]
        target = np.where(ended, outcomes, np.roll(later, -1, axis=1)[patients, at])
        weights = panel.step_weights[patients, at]
        lost = ~stays & ~ended
        if lost.any():
            known = np.column_stack([rows, outcomes])
            columns = inputs.columns + Columns.of(MAIN, 1)
            imputer = learn(known[stays], target[stays], weights[stays], columns, persons[stays])
            target[lost] = self._bounded(imputer.predict(known[lost]))
        return learn(rows, target, weights, inputs.columns, persons)

    def __call__(
        self,
        panel: Panel,
        inputs: Inputs,
        plans: Sequence[Rule | Array],
        fixed: Callable[[Panel, Array], Array],
    ) -> Array:
        """[plans, patients, steps]: the expected outcome. `fixed` gives it for a plan that the fit lacked."""
        outcomes = []
        for plan in plans:
            regression = self._regression_for(plan)
            if regression is None:
                outcomes.append(fixed(panel, np.asarray(plan)[None])[0])
                continue
            given = None if self._reads_observed(plan, panel) else planned(plan, panel, 0)
            outcomes.append(self.outcome.restore(self._predicted(regression, panel, inputs, given)))
        return np.stack(outcomes)

    def _regression_for(self, plan: Rule | Array) -> Any:
        for fitted_plan, regression in zip(self.plans, self.regressions, strict=True):
            if is_same(fitted_plan, plan):
                return regression
        return None

    def _reads_observed(self, plan: Rule | Array, panel: Panel) -> bool:
        return isinstance(plan, Rule) and "observed" in plan.reads(ColumnRoles.of(panel), self.horizon)

    def _predicted(self, regression: Any, panel: Panel, inputs: Inputs, given: Array | None) -> Array:
        """[patients, steps]: the prediction under the treatments `given`, or from the history alone."""
        predicted = np.zeros(panel.outcomes.shape)
        observed = np.argwhere(panel.observed)
        cells = len(observed) * len(inputs.columns.groups)
        for chunk in np.array_split(observed, min(len(observed), 1 + cells // CHUNK_CELLS)):
            patients, at = chunk.T
            if given is None:
                rows = inputs.history(patients, at)
            else:
                rows = inputs.rows(patients, at, given[patients, at])
            predicted[patients, at] = regression.predict(rows)
        return self._bounded(predicted)

    def _bounded(self, values: Array) -> Array:
        return values.clip(0, 1) if self.binary else values
