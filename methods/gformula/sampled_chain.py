"""Iterated regressions that take the rest of the plan as an input, for regressors that are not linear.

Regression j predicts the outcome j steps ahead from the history, the step's treatments and the j treatments
that are planned after it, which are called the *rest*. Each row is given a rest at random, and its target is
regression j - 1 at the next step under that rest. So one fit answers for any plan, and no patient is kept.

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

MIN_ROWS = 4000  # The rows of a smaller table are repeated, each time with another rest.
MAX_COPIES = 8
MAX_CELLS = 40_000_000  # If a regression would have more rows times columns than this, rows are sampled.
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
    def learn(rows: Array, target: Array, weights: Array, columns: Columns, persons: Array) -> Any:
        return LinearRegression(ridge(rows, target, columns, persons % FOLDS, weights=weights, scale=scale))

    return learn


def logistic_learner(scale: float) -> Learner:
    def learn(rows: Array, target: Array, weights: Array, columns: Columns, persons: Array) -> Any:
        fit = logistic(rows, target, columns, persons % FOLDS, weights=weights, scale=scale)
        return LogisticRegression(fit.slopes)

    return learn


def own_learner(regressor: Any, rng: np.random.Generator) -> Learner:
    """Not every regressor takes weights, so a row is kept with a chance in proportion to its weight."""
    from sklearn.base import clone

    def learn(rows: Array, target: Array, weights: Array, columns: Columns, persons: Array) -> Any:
        model = clone(regressor)
        kept = rng.random(len(rows)) * weights.max() <= weights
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
        steps = design.steps(panel)
        horizon = plans.shape[1] - 1
        patients, at = sampled_rows(panel.measured & _in_place(panel, 0, horizon), design.width, rng)
        outcomes = panel.outcomes if binary else steps.outcomes
        rows = design.rows(steps, patients, at)
        first = learn(
            rows,
            outcomes[patients, at],
            panel.step_weights[patients, at],
            design.columns,
            panel.persons[patients],
        )
        chain = cls(design, regressions=[first], binary=binary, event=panel.outcome_kind == "event")
        for ahead in range(1, plans.shape[1]):
            rests = design.treatments(plans[:, -ahead:])
            chain.regressions.append(chain._regress(panel, steps, rests, horizon, learn, rng))
        return chain

    def _regress(
        self, panel: Panel, steps: Steps, rests: Array, horizon: int, learn: Learner, rng: np.random.Generator
    ) -> Any:
        """The next regression of the chain. `rests` [plans, ahead, treatments] are from the named plans."""
        design = self.design
        ahead = rests.shape[1]
        columns = design.columns
        for _ in range(ahead):
            columns += design.action_columns
        own_event = panel.ended & (panel.outcomes == 1) & self.event
        settled = panel.ended & ~own_event  # by a competing event, or by a stay's final outcome
        if self.event and not settled.any():  # A hazard is learned from those who stay.
            where = panel.continues
        else:
            where = learning_steps(panel, ahead, horizon) & ~own_event
        copies = int(np.clip(MIN_ROWS // where.sum(), 1, MAX_COPIES))
        patients, at = sampled_rows(where, len(columns.groups), rng, copies=copies)
        rest = _random_rests(steps.treatments[panel.usable], rests, len(at), rng)
        plans = np.concatenate([steps.treatments[patients, at][:, None], rest], axis=1)
        rows = self._rows(design.history(steps, patients, at), steps.latest[patients, at], plans)
        persons = panel.persons[patients]

        stays = panel.continues[patients, at]
        *earlier_hazards, last = self._predictions(steps, patients[stays], at[stays] + 1, rest[stays])
        outcomes = panel.outcomes if self.binary else steps.outcomes
        target = np.where(settled, outcomes, 0.0)[patients, at]
        target[stays] = last
        weights = panel.step_weights[patients, at] / copies
        at_risk = np.ones(len(at))
        at_risk[stays] = np.prod([1 - hazard for hazard in earlier_hazards], axis=0)

        lost = ~stays & ~settled[patients, at]
        if lost.any():
            known = np.column_stack([rows, steps.outcomes[patients, at]])

            def imputed(values: Array, weights: Array) -> Array:
                model = learn(known[stays], values, weights, columns + Columns.of(MAIN, 1), persons[stays])
                return self._bounded(model.predict(known[lost]))

            target[lost] = imputed(target[stays], (weights * at_risk)[stays])
            if earlier_hazards:
                at_risk[lost] = imputed(at_risk[stays], weights[stays])
        return learn(rows, target, weights * at_risk, columns, persons)

    def _rows(self, history: Array, latest: Array, plans: Array) -> Array:
        """[rows, columns]: the history, and then the action columns of each step of the rows' `plans`.

        In the latest values, only the two previous treatments follow the plan. The others stay the origin's.
        """
        count = self.design.count
        latest = latest.copy()
        parts = [history]
        for given in plans.transpose(1, 0, 2):
            parts.append(self.design.action(latest, given))
            latest[:, : 2 * count] = np.hstack([given, latest[:, :count]])
        return np.hstack(parts)

    def _predictions(self, steps: Steps, patients: Array, at: Array, plans: Array) -> Sequence[Array]:
        """For an event the hazard at each step of the rows' `plans`, and otherwise the last outcome alone."""
        length = plans.shape[1]
        ends = range(length) if self.event else range(length - 1, length)
        values = np.zeros((len(ends), len(at)))
        for part in self.design.chunks(len(at)):
            history = self.design.history(steps, patients[part], at[part])
            rows = self._rows(history, steps.latest[patients[part], at[part]], plans[part])
            action_width = (rows.shape[1] - history.shape[1]) // length
            for i, end in enumerate(ends):
                width = history.shape[1] + action_width * (end + 1)
                values[i, part] = self.regressions[end].predict(rows[:, :width])
        return list(self._bounded(values))

    def _bounded(self, values: Array) -> Array:
        return values.clip(0, 1) if self.binary else values

    def expected_each(self, steps: Steps, patients: Array, at: Array, plans: Array) -> Array:
        """[rows] in the outcome's units, each under its own standardised plan."""
        values = np.array(self._predictions(steps, patients, at, plans))
        if self.event:
            return 1 - np.prod(1 - values, axis=0)
        (outcomes,) = values
        return outcomes if self.binary else self.design.outcome.restore(outcomes)

    def expected(self, steps: Steps, patients: Array, at: Array, plans: Array) -> Array:
        """[plans, rows]: the expected outcome of every row under every plan."""
        repeated = [np.broadcast_to(plan, (len(at), *plan.shape)) for plan in plans]
        return np.stack([self.expected_each(steps, patients, at, plan) for plan in repeated])


def _in_place(panel: Panel, ahead: int, horizon: int) -> Array:
    """[steps]: all, or if windows start at entry, the one step that lies `ahead` before their end."""
    return (np.arange(panel.steps) == horizon - ahead) | (not panel.outcome_ends_stay)


def learning_steps(panel: Panel, ahead: int, horizon: int) -> Array:
    """[patients, steps]: those from which to learn what follows `ahead` steps later.

    Those who leave count too, with an imputed target, where leaving may depend on the step's outcome or
    competes with an event. Where the outcome has its own visits, only the steps that lead to one count.
    """
    continues = panel.continues
    if panel.outcome_kind == "event":
        return np.asarray(panel.measured & continues.any(axis=0))
    if panel.outcome_ends_stay:
        return np.asarray((continues | panel.ended) & _in_place(panel, ahead, horizon))
    where = panel.usable & continues.any(axis=0) if panel.outcome_kind == "each" else continues
    leads_to_visit = np.append(panel.measured.any(axis=0), np.zeros(ahead, bool))[ahead:]
    if (continues & leads_to_visit).any():
        return where & leads_to_visit
    return where


def sampled_rows(where: Array, width: int, rng: np.random.Generator, copies: int = 1) -> tuple[Array, Array]:
    """The patients and steps at `where`, `copies` times each. If there are too many, they are sampled."""
    rows = np.argwhere(where).repeat(copies, axis=0)
    most = max(MIN_ROWS, MAX_CELLS // width)
    if len(rows) > most:
        rows = rows[np.sort(rng.choice(len(rows), most, replace=False))]
    patients, at = rows.T
    return patients, at


def _random_rests(given: Array, named: Array, rows: int, rng: np.random.Generator) -> Array:
    """[rows, steps, treatments]: a third are `named` ones, and the others are runs of `given` values."""
    rests = given[rng.integers(len(given), size=(rows, named.shape[1]))]
    for k in range(1, named.shape[1]):
        unchanged = rng.random((rows, 1)) < KEPT
        rests[:, k] = np.where(unchanged, rests[:, k - 1], rests[:, k])
    is_named = rng.random((rows, 1, 1)) < 1 / 3
    return np.where(is_named, named[rng.integers(len(named), size=rows)], rests)
