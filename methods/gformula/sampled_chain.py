"""Iterated regressions that take the rest of the plan as an input, for regressors that are not linear.

Regression j predicts the outcome j steps ahead from the history, the step's treatments and the j treatments
that are planned after it. Each row is given a planned rest at random, and its target is regression j - 1 at
the next step under that rest. So one fit answers for any plan, and no patient is kept.

For an event, regression j is of the hazard j steps ahead, so a row counts by its chance to be at risk then.
After a competing event a patient stays at risk with a hazard of 0, which gives the cumulative incidence.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit

from ...datasets.core.panel import Array, Panel
from ..nuisances.design import Design, Steps
from ..nuisances.penalised import FOLDS, MAIN, Columns, logistic, ridge

MIN_ROWS, MAX_COPIES = 4000, 8  # a small table's rows are repeated, each time with another rest
MAX_CELLS = 40_000_000  # of one regression. Beyond it, rows are sampled.
KEPT = 0.5  # the chance that a random rest keeps its treatments from one step to the next

# From the rows, targets, weights, columns and `Panel.persons` to something that has `predict`.
Learner = Callable[[Array, Array, Array, Columns, Array], Any]


class LogisticRegression(NamedTuple):
    slopes: Array

    def predict(self, rows: Array) -> Array:
        return expit(rows @ self.slopes)


class LinearRegression(NamedTuple):
    slopes: Array

    def predict(self, rows: Array) -> Array:
        return np.asarray(rows @ self.slopes)


def ridge_learner(scale: float) -> Learner:
    return lambda rows, target, weights, columns, persons: LinearRegression(
        ridge(rows, target, columns, persons % FOLDS, weights, scale)
    )


def logistic_learner(scale: float) -> Learner:
    return lambda rows, target, weights, columns, persons: LogisticRegression(
        logistic(rows, target, columns, persons % FOLDS, weights, scale).slopes
    )


def own_learner(regressor: Any, rng: np.random.Generator) -> Learner:
    """Not every regressor takes weights, so a row is kept with a chance in proportion to its weight."""
    from sklearn.base import clone

    def learn(rows: Array, target: Array, weights: Array, columns: Columns, persons: Array) -> Any:
        model, kept = clone(regressor), rng.random(len(rows)) * weights.max() <= weights
        unseeded = [k for k, v in model.get_params().items() if k.endswith("random_state") and v is None]
        model.set_params(**dict.fromkeys(unseeded, int(rng.integers(2**31))))
        return model.fit(rows[kept], target[kept])

    return learn


@dataclass(frozen=True, eq=False)
class SampledChain:
    design: Design
    regressions: list[Any]
    binary: bool
    event: bool

    @classmethod
    def fit(
        cls,
        design: Design,
        panel: Panel,
        plans: Array,
        binary: bool,
        learn: Learner,
        rng: np.random.Generator,
    ) -> Self:
        """`plans` [plans, steps, treatments] are drawn more often than others, and set the horizon."""
        chain, steps = cls(design, [], binary, panel.outcome_kind == "event"), design.steps(panel)
        patients, at = sampled_rows(panel.measured, design.width, 1, rng)
        target = (panel.outcomes if binary else steps.outcomes)[patients, at]
        rows = design.rows(steps, patients, at)
        chain.regressions.append(
            learn(rows, target, np.ones(len(at)), design.columns, panel.persons[patients])
        )
        for ahead in range(1, plans.shape[1]):
            chain.regressions.append(
                chain._regress(panel, steps, design.treatments(plans[:, -ahead:]), learn, rng)
            )
        return chain

    def _regress(
        self, panel: Panel, steps: Steps, rests: Array, learn: Learner, rng: np.random.Generator
    ) -> Any:
        design, ahead, continues = self.design, rests.shape[1], panel.continues
        columns = sum([design.action_columns] * ahead, design.columns)
        competed = panel.ended & (panel.outcomes == 0)
        where = learning_steps(panel, ahead) & ~(panel.ended & ~competed)
        if self.event and not competed.any():  # a hazard is learned from those who stay
            where = continues
        copies = int(np.clip(MIN_ROWS // where.sum(), 1, MAX_COPIES))
        patients, at = sampled_rows(where, len(columns.groups), copies, rng)
        rest = _random_rests(steps.treatments[panel.usable], rests, len(at), rng)
        plans = np.concatenate([steps.treatments[patients, at][:, None], rest], axis=1)
        rows = self._rows(design.history(steps, patients, at), steps.latest[patients, at], plans)
        stays, target, weights = continues[patients, at], np.zeros(len(at)), np.full(len(at), 1 / copies)
        *earlier, target[stays] = self._predictions(steps, patients[stays], at[stays] + 1, rest[stays])
        weights[stays] *= np.prod([1 - hazard for hazard in earlier], axis=0)
        persons = panel.persons[patients]
        if (lost := ~stays & ~competed[patients, at]).any():
            known = np.column_stack([rows, steps.outcomes[patients, at]])

            def imputed(values: Array, weights: Array) -> Array:
                model = learn(known[stays], values, weights, columns + Columns.of(MAIN, 1), persons[stays])
                return self._bounded(model.predict(known[lost]))

            target[lost] = imputed(target[stays], weights[stays])
            if earlier:
                weights[lost] *= imputed(copies * weights[stays], np.full(stays.sum(), 1 / copies))
        return learn(rows, target, weights, columns, persons)

    def _rows(self, history: Array, latest: Array, plans: Array) -> Array:
        """A later step's action columns hold the planned treatments before it, and the origin's values."""
        parts, latest, count = [history], latest.copy(), self.design.count
        for given in plans.transpose(1, 0, 2):
            parts.append(self.design.action(latest, given))
            latest[:, : 2 * count] = np.hstack([given, latest[:, :count]])
        return np.hstack(parts)

    def _predictions(self, steps: Steps, patients: Array, at: Array, plans: Array) -> Sequence[Array]:
        """For an event the hazard at each step of the rows' `plans`, and otherwise the last outcome alone."""
        ends = range(0 if self.event else plans.shape[1] - 1, plans.shape[1])
        values = np.zeros((len(ends), len(at)))
        for part in self.design.chunks(len(at)):
            history = self.design.history(steps, patients[part], at[part])
            rows = self._rows(history, steps.latest[patients[part], at[part]], plans[part])
            each = (rows.shape[1] - history.shape[1]) // plans.shape[1]
            for i, end in enumerate(ends):
                values[i, part] = self.regressions[end].predict(
                    rows[:, : history.shape[1] + each * (end + 1)]
                )
        return list(self._bounded(values))

    def _bounded(self, values: Array) -> Array:
        return values.clip(0, 1) if self.binary else values

    def expected_each(self, steps: Steps, patients: Array, at: Array, plans: Array) -> Array:
        """[rows] in the outcome's units, each under its own standardised plan."""
        values = np.array(self._predictions(steps, patients, at, plans))
        if self.event:
            return 1 - np.prod(1 - values, axis=0)
        return (
            values[0] if self.binary else self.design.outcome.mean + self.design.outcome.deviation * values[0]
        )

    def expected(self, steps: Steps, patients: Array, at: Array, plans: Array) -> Array:
        """[plans, rows]."""
        return np.stack(
            [self.expected_each(steps, patients, at, np.broadcast_to(p, (len(at), *p.shape))) for p in plans]
        )


def learning_steps(panel: Panel, ahead: int) -> Array:
    """[patients, steps]: those from which to learn what follows `ahead` steps later.

    Those who leave count too, with an imputed target, where leaving may depend on the step's outcome or
    competes with an event. Where the outcome has its own visits, only the steps that lead to one count.
    """
    continues = panel.continues
    if panel.outcome_kind == "event":
        return np.asarray(panel.measured & continues.any(axis=0))
    where = panel.usable & continues.any(axis=0) if panel.outcome_kind == "each" else continues
    leads = np.append(panel.measured.any(axis=0), np.zeros(ahead, bool))[ahead:]
    return where & leads if (continues & leads).any() else where


def sampled_rows(where: Array, width: int, copies: int, rng: np.random.Generator) -> tuple[Array, Array]:
    rows = np.argwhere(where).repeat(copies, axis=0)
    if len(rows) > (most := max(MIN_ROWS, MAX_CELLS // width)):
        rows = rows[np.sort(rng.choice(len(rows), most, replace=False))]
    return rows[:, 0], rows[:, 1]


def _random_rests(given: Array, named: Array, rows: int, rng: np.random.Generator) -> Array:
    """[rows, steps, treatments]: a third are `named` ones, and the others are runs of `given` values."""
    rests = given[rng.integers(len(given), size=(rows, named.shape[1]))]
    for k in range(1, named.shape[1]):
        rests[:, k] = np.where(rng.random((rows, 1)) < KEPT, rests[:, k - 1], rests[:, k])
    return np.where(rng.random((rows, 1, 1)) < 1 / 3, named[rng.integers(len(named), size=rows)], rests)
