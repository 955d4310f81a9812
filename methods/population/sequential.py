"""Population means under plans, by cross-fitted sequential regressions with a doubly robust correction.

Going backwards, each link of a chain regresses the next link's prediction V on the history and the
treatments, giving Q. It learns from every step of the stays, which matters most where few follow the plan.
The estimate is the mean of the first link's Q at the origins, plus each link's residuals V - Q times weights.

A link's weights are those of the link before, times a ratio of probabilities. They are then moved as little
as possible so that they balance the regression's columns. That makes the regressions' own error count in the
standard error, even where no patient followed the plan.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit
from scipy.stats import t as student

from ...datasets.core.panel import Array
from ..nuisances.design import Standard
from ..nuisances.penalised import MAIN, PRODUCT, Columns, Folded, cross_fit, solve
from .follow_up import FOLDS, FollowUp
from .regimes import Regime

LEVEL = 0.95
MIN_LIMIT = 10.0
PLANS_AT_ONCE = 16
BALANCE_SCALE = 0.1  # of the regression's penalties: what is shrunk for prediction must still be balanced


class Estimate(NamedTuple):
    mean: float
    error: float
    low: float
    high: float


class _Regression(NamedTuple):
    """A regression over a step's treatments, or without any `planned`, over staying until the next step."""

    planned: list[Array] | None  # each regime's treatments
    seen: Array  # [rows]: those that it learns from
    ratios: Array  # [rows]: one over the chance of being seen
    penalties: Array
    residuals: Array  # [rows, plans], out of fold like the two below
    # How far a prediction moves with its index, under the observed and the planned treatments.
    observed_slopes: Array
    planned_slopes: Array


class SequentialEstimator:
    """Its `totals` have a row for each patient, and `estimate` turns one column into a mean."""

    def __init__(self, windows: FollowUp) -> None:
        self.windows, self.design, panel, rows = windows, windows.design, windows.panel, windows.rows
        self.folds = windows.patient_folds[rows[0]]
        self.origins = np.zeros(panel.outcomes.shape)
        self.origins[windows.patients, windows.at] = windows.weights[windows.patients, windows.at]
        self.weights = windows.weights[rows]
        self.counts, self.origins = self.origins.sum(axis=1), self.origins[rows]
        self.measured = windows.measured[rows]
        self.events = windows.ended[rows]
        # A row that the study or the stretch ends with is not lost, and teaches nothing of the next step.
        self.open = (windows.room[rows] > 0) & (windows.continues.sum(axis=0) > 0)[rows[1]]
        if panel.outcome_kind == "final":
            self.open &= ~self.measured
        if windows.event:
            self.open &= self.measured
        self.stays = self.open & windows.continues[rows]

        # The propensities are columns too, so that a constant effect is right if they are. An effect may
        # depend on them and on time, and may curve with a covariate.
        propensities = windows.propensities[rows]
        propensities = Standard.of(propensities)(propensities)
        self.latest = windows.steps.latest[rows]
        self.modifiers = np.column_stack(
            [self.design.time(rows[1]), propensities, windows.squares(*rows), windows.curves[rows]]
        )
        if self.design.modifiers < self.design.latest_width:
            self.modifiers = self.modifiers[:, :0]
        self.columns = windows.history_columns + Columns.of(MAIN, self.design.count)
        self.width = len(self.columns.groups)
        products = Columns.of(PRODUCT, self.design.count * self.modifiers.shape[1])
        self.columns += self.design.action_columns + products
        self.inputs = np.hstack(
            [windows.history(*rows), propensities, self._action(windows.steps.treatments[rows])]
        )

    def totals(self, regimes: Sequence[Regime], *, linear: bool = False) -> Array:
        """[patients, regimes], for the mean outcome at their last step.

        With a regime's ratios, the estimate is right if either the regressions or the ratios are. Without
        them it is as in g-estimation, which is far more precise but needs effects of the right form.
        The regressions are logistic for a binary outcome, unless `linear`.
        """
        windows, logistic = self.windows, self.windows.binary and not linear
        outcomes = (windows.panel.outcomes if logistic else windows.steps.outcomes)[windows.rows]
        totals, scale = (
            self._corrected(regimes, *self._backwards(regimes, outcomes, logistic)),
            self.design.outcome,
        )
        return totals if logistic else scale.mean * self.counts[:, None] + scale.deviation * totals

    def treated_share(self, regime: Regime) -> float:
        """Of the steps of a window, as far as its patient is at risk: those with any treatment."""
        ones, pair = np.ones(len(self.origins)), [regime, regime]
        counts = [np.column_stack([ones * given.any(axis=-1), ones]) for given in regime.given]
        treated, steps = self._corrected(pair, *self._backwards(pair, 0 * ones, False, counts)).sum(axis=0)
        return float(np.clip(treated / steps, 0, 1))

    def _corrected(self, regimes: Sequence[Regime], links: list[_Regression], first: Array) -> Array:
        windows, step = self.windows, 0
        weights = np.tile(self.origins[:, None], len(regimes))
        scores, count = weights * first, len(windows)
        limit = max(MIN_LIMIT, np.sqrt(count) * np.log(count) / 5)  # grows slowly, so that its bias vanishes
        limit *= windows.weights.max(axis=1)[windows.rows[0], None]
        for link, following in zip(links, [*links[1:], None], strict=True):
            after = weights * (link.seen * link.ratios)[:, None]
            if link.planned is not None:
                for i, regime in enumerate(regimes):
                    after[:, i] *= regime.ratios[step] if regime.ratios else 1.0
                step += 1
            weights = self._balanced(link, weights, after.clip(-limit, limit))
            scores += weights * link.residuals
            weights[self.events] = 0.0
            if following is not None and following.planned is not None:
                weights = np.roll(weights, 1, axis=0)
        return np.stack([np.bincount(windows.rows[0], own, len(self.counts)) for own in scores.T], axis=1)

    def blip_totals(self) -> Array:
        """[patients, steps, treatments], for the effect of one unit alone against no treatment."""
        shape = self.windows.horizon + 1, self.design.count
        units, found = np.eye(shape[0] * shape[1]).reshape(-1, *shape), []
        for start in range(0, len(units), PLANS_AT_ONCE):
            plans = np.concatenate([np.zeros((1, *shape)), units[start : start + PLANS_AT_ONCE]])
            totals = self.totals([Regime(list(plan)) for plan in plans], linear=True)
            found.append(totals[:, 1:] - totals[:, :1])
        return np.hstack(found).reshape(-1, *shape)

    def estimate(self, totals: Array) -> Estimate:
        """The mean for a window, with an interval that counts each cluster's or patient's rows together.

        A few large weights can decide the variance, so its degrees of freedom are Satterthwaite's.
        """
        mean = float(totals.sum() / self.counts.sum())
        clusters = self.windows.clusters
        squares = (
            np.bincount(clusters, totals - mean * self.counts)[np.unique(clusters[self.windows.rows[0]])] ** 2
        )
        others = max(1, len(squares) - 1)
        error = float(np.sqrt(squares.sum() * len(squares) / others) / self.counts.sum())
        freedom = 2 * len(squares) * squares.mean() ** 2 / squares.var() if squares.var() > 0 else others
        reach = float(student.ppf((1 + LEVEL) / 2, np.clip(freedom, 1, others))) * error
        return Estimate(mean, error, mean - reach, mean + reach)

    def _backwards(
        self, regimes: Sequence[Regime], outcomes: Array, logistic: bool, counts: Sequence[Array] = ()
    ) -> tuple[list[_Regression], Array]:
        """The links in the order of time, and the first one's predictions [rows, plans].

        Each step's `counts` [rows, plans] are added to the outcome.
        """
        windows, last = self.windows, len(regimes[0].given) - 1
        # Each fold has a chain of its own, so that no patient's values come from a fit to that patient.
        values, links = np.tile(outcomes[:, None], (FOLDS, 1, len(regimes))), []
        for step in reversed(range(last + 1)):
            seen, ratios = self.measured, windows.measurement_weights
            if step < last:
                seen, ratios = self.open, ratios if windows.event else np.ones(len(outcomes))
                values = np.roll(values, -1, axis=1)
                if (self.open & ~self.events & ~self.stays).any():
                    links.append(self._regress(values, None, self.stays, windows.staying_weights, logistic))
                values[:, self.events] = outcomes[self.events, None]
            links.append(
                self._regress(values, [regime.given[step] for regime in regimes], seen, ratios, logistic)
            )
            values += counts[step] if counts else 0.0
        return links[::-1], values[self.folds, np.arange(len(outcomes))]

    def _regress(
        self, values: Array, planned: list[Array] | None, seen: Array, ratios: Array, logistic: bool
    ) -> _Regression:
        """Replace `values` [folds, rows, plans] by their predictions under the plans."""
        (inputs, columns), own = self._inputs(planned), (self.folds, np.arange(len(seen)))
        slopes, penalties = cross_fit(
            Folded(inputs[seen], self.folds[seen], values[:, seen], self.weights[seen]), columns, logistic
        )
        expected = inputs[:, : self.width] @ slopes[:, : self.width]
        observed = (expected + inputs[:, self.width :] @ slopes[:, self.width :])[own]
        for group, action in self._actions(planned):
            expected[:, :, group] += action @ slopes[:, self.width :, group]
        moves = [np.ones((len(seen), 1))] * 2
        if logistic:
            expected, observed = expit(expected), expit(observed)
            moves = [risks * (1 - risks) for risks in (observed, expected[own])]
        residuals = (values[own] - observed) * seen[:, None]
        values[:] = expected
        return _Regression(planned, seen, ratios, penalties, residuals, *moves)

    def _balanced(self, link: _Regression, before: Array, after: Array) -> Array:
        """`after`, moved so that it weighs the observed columns as `before` weighs them under the plans."""
        inputs, wanted = self._inputs(link.planned)[0], before * link.planned_slopes
        gap = -inputs.T @ (after * link.observed_slopes)
        gap[: self.width] += inputs[:, : self.width].T @ wanted
        for group, action in self._actions(link.planned):
            gap[self.width :, group] += action.T @ wanted[:, group]
        moved = np.zeros(after.shape)
        for i, slopes in enumerate(link.observed_slopes.T):
            plans = slice(None) if link.observed_slopes.shape[1] == 1 else [i]
            scaled = inputs[link.seen] * np.sqrt((slopes * self.weights)[link.seen])[:, None]
            moved[:, plans] = inputs @ solve(scaled.T @ scaled, BALANCE_SCALE * link.penalties, gap[:, plans])
        return (after + moved * self.weights[:, None]) * link.seen[:, None]

    def _inputs(self, planned: list[Array] | None) -> tuple[Array, Columns]:
        """Leaving may depend on the step's outcome, so the regression over staying reads it."""
        if planned is None and self.design.reads_outcomes:
            return self._with_outcome, self.columns + Columns.of(MAIN, 1)
        return self.inputs, self.columns

    @cached_property
    def _with_outcome(self) -> Array:
        return np.column_stack([self.inputs, self.windows.steps.outcomes[self.windows.rows]])

    def _actions(self, planned: list[Array] | None) -> Iterator[tuple[list[int] | slice, Array]]:
        """Each group of plans that agree at this step, with the columns after the history under them."""
        if planned is None:
            yield slice(None), self._inputs(None)[0][:, self.width :]
            return
        groups: dict[bytes, list[int]] = {}
        for i, given in enumerate(planned):
            groups.setdefault(given.tobytes(), []).append(i)
        for group in groups.values():
            given = self.design.treatments(planned[group[0]])
            yield group, self._action(np.broadcast_to(given, (len(self.latest), self.design.count)))

    def _action(self, given: Array) -> Array:
        products = (given[:, :, None] * self.modifiers[:, None]).reshape(len(given), -1)
        return np.hstack([self.design.action(self.latest, given), products])
