"""Population means under plans, by cross-fitted sequential regressions with a doubly robust correction.

The regressions are fitted from the last step to the first. Each has a target V, which is the outcome at the
last step, and otherwise the prediction of the next regression under the plan. Its own prediction of V, from
the history and the treatments, is Q. It learns from every step of the stays, which helps where few patients
follow the plan.
The estimate is the mean of the first Q at the origins, plus each regression's residuals V - Q times weights.

A regression's weights are those of the one before, times a ratio of probabilities. They are then moved as
little as possible so that they balance the regression's columns. That makes the regressions' own error count
in the standard error, even where no patient followed the plan.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...datasets.core.panel import Array
from ..nuisances.design import Standard
from ..nuisances.penalised import MAIN, PRODUCT, Columns, Folded, fit_without_each_fold, solve
from .follow_up import FOLDS, FollowUp
from .intervals import Estimate, clustered_mean
from .regimes import Regime

MIN_LIMIT = 10.0  # Weights are never clipped at less than this.
PLANS_AT_ONCE = 16
# Balancing uses this share of the regression's penalties, so that columns that are shrunk are still balanced.
BALANCE_SCALE = 0.1
# The products of the latest three steps' treatments are always balanced at least this well. Cross-validation
# cannot tell whether weak ones are real, and an estimate would otherwise jump with its verdict between seeds.
MAX_BALANCE_PENALTY = 100.0


class _Regression(NamedTuple):
    """A regression over a step's treatments. If `planned` is None, it is over staying until the next step."""

    planned: list[Array] | None  # each regime's treatments
    seen: Array  # [rows]: those that it learns from
    ratios: Array  # [rows]: one over the chance of being seen
    penalties: Array
    grams: Array  # [plans or 1, columns, columns]: the curvature of its loss
    residuals: Array  # [rows, plans], out of fold like the two below
    # The derivative of each prediction by its linear predictor, under the observed and the planned
    # treatments. It is p (1 - p) in a logistic regression, and 1 in a linear one.
    observed_slopes: Array
    planned_slopes: Array


class Chain(NamedTuple):
    regimes: Sequence[Regime]
    regressions: list[_Regression]  # in the order of time
    predictions: Array  # [rows, plans]: those of the first regression, out of fold
    units: Standard  # It restores the outcome's units.


class WindowScores(NamedTuple):
    """Each array is [windows, regimes]."""

    scores: Array  # Given the history at the origin, their mean is the outcome's under the regime.
    weights: Array  # one over the chance of following it to the window's end, or 0 for those who did not
    outcomes: Array  # the observed outcome, for those who followed it


class SequentialEstimator:
    """Its `totals` have a row for each patient, and `estimate` turns one column into a mean."""

    def __init__(self, windows: FollowUp) -> None:
        self.windows = windows
        self.design = windows.design
        rows = windows.rows
        self.folds = windows.row_folds
        self.weights = windows.weights[rows]
        origin_weights = np.zeros(windows.measured.shape)
        origin_weights[windows.patients, windows.at] = windows.weights[windows.patients, windows.at]
        self.counts = origin_weights.sum(axis=1)  # [patients]: the weighted number of windows
        self.origin_weights = origin_weights[rows]
        self.origin_rows = np.flatnonzero(windows.is_origin[rows])  # in the order of the windows
        self.measured = windows.measured[rows]
        self.events = windows.ended[rows]
        # The last row of the study, or of a sampled stretch, has no next step to learn from. Its patient does
        # not count as lost there.
        anyone_continues = np.asarray(windows.continues.any(axis=0))
        self.can_continue = (windows.steps_left[rows] > 0) & anyone_continues[windows.row_steps]
        if windows.panel.outcome_kind == "final" and not windows.panel.outcome_ends_stay:
            self.can_continue &= ~self.measured
        if windows.event:
            self.can_continue &= self.measured
        self.stays = self.can_continue & windows.continues[rows]

        # The propensities are regressors too. If they are right, a constant effect is then estimated rightly.
        # The `modifiers` multiply the treatments, so an effect may vary with time, with the propensities and
        # with nonlinear terms of the covariates.
        propensities = windows.propensities[rows]
        propensities = Standard.of(propensities)(propensities)
        self.latest = windows.steps.latest[rows]
        time = self.design.time(windows.row_steps)
        self.modifiers = np.column_stack([time, propensities, windows.squares(*rows), windows.curves[rows]])
        if self.design.modifiers < self.design.latest_width:  # The design already has too many columns.
            self.modifiers = self.modifiers[:, :0]
        history_columns = windows.history_columns + Columns.of(MAIN, self.design.count)
        self.history_width = len(history_columns.groups)
        products = Columns.of(PRODUCT, self.design.count * self.modifiers.shape[1])
        self.columns = history_columns + self.design.action_columns + products
        action = self._action(windows.steps.treatments[rows])
        self.inputs = np.hstack([windows.history(*rows), propensities, action])
        self._learned_from: dict[tuple[int, bytes], Folded] = {}

    def totals(self, regimes: Sequence[Regime], *, linear: bool = False) -> Array:
        """[patients, regimes], for the mean outcome at their last step."""
        return self.totals_of(self.chain(regimes, linear=linear))

    def chain(self, regimes: Sequence[Regime], *, linear: bool = False) -> Chain:
        """The regressions of the outcome. They are logistic for a binary one, unless `linear`.

        With a regime's ratios, the estimate is right if either the regressions or the ratios are. Without
        them it is as in g-estimation, which is far more precise but needs effects of the right form.
        """
        windows = self.windows
        if windows.binary and not linear:
            return self._backwards(regimes, windows.panel.outcomes[windows.rows], logistic=True)
        chain = self._backwards(regimes, windows.steps.outcomes[windows.rows], logistic=False)
        return chain._replace(units=self.design.outcome)

    def totals_of(self, chain: Chain) -> Array:
        everyone = np.ones((len(self.windows), 1))
        return self.group_totals(chain, everyone)[..., 0]

    def group_totals(self, chain: Chain, members: Array) -> Array:
        """[patients, regimes, groups], for the windows that are `members` [windows, groups] of each group.

        They are the first predictions, plus every regression's residuals times balanced weights.
        """
        origin_weights = np.zeros((len(self.folds), 1, members.shape[1]))
        origin_weights[self.origin_rows, 0] = self.origin_weights[self.origin_rows, None] * members
        scores = origin_weights * chain.predictions[..., None]
        for _, regression, weights in self._weights(chain, origin_weights, balanced=True):
            scores += weights * regression.residuals[..., None]
        totals = np.zeros((len(self.counts), *scores.shape[1:]))
        np.add.at(
            totals,
            self.windows.row_patients,
            chain.units.mean * origin_weights + chain.units.deviation * scores,
        )
        return totals

    def group_counts(self, members: Array) -> Array:
        """[patients]: the weighted number of windows among the `members` [windows]."""
        weights = self.origin_weights[self.origin_rows] * members
        return np.bincount(self.windows.patients, weights, minlength=len(self.counts))

    def window_scores(self, chain: Chain) -> WindowScores:
        """The weights are not balanced here, so a window's score holds no other patient's residual."""
        origins = self.origin_rows
        outcomes = self.windows.panel.outcomes[self.windows.rows]
        is_origin = self.windows.is_origin[self.windows.rows]
        scores = chain.predictions[origins]
        followed = np.zeros(scores.shape)
        observed = np.zeros(scores.shape)
        for step, regression, weights in self._weights(chain, 1.0 * is_origin[:, None, None], balanced=False):
            rows = (origins + step) % len(outcomes)
            own_weights = weights[rows, :, 0]
            scores += own_weights * regression.residuals[rows]
            ends_here = self.events[rows] | (regression is chain.regressions[-1])
            has_ended = ends_here[:, None] & (own_weights > 0)
            followed = np.where(has_ended, own_weights, followed)
            observed = np.where(has_ended, outcomes[rows, None], observed)
        return WindowScores(chain.units.restore(scores), weights=followed, outcomes=observed)

    def treated_share(self, regime: Regime) -> float:
        """The share of a window's steps with any treatment, among those at which its patient is at risk."""
        # The regime is estimated twice: once to count its treated steps, and once to count all its steps.
        twice = [regime, regime]
        ones = np.ones(len(self.folds))
        counts = [np.column_stack([ones * given.any(axis=-1), ones]) for given in regime.given]
        chain = self._backwards(twice, np.zeros(len(ones)), logistic=False, counts=counts)
        treated, steps = self.totals_of(chain).sum(axis=0)
        return float(np.clip(treated / steps, 0, 1))

    def _weights(
        self, chain: Chain, origin_weights: Array, *, balanced: bool
    ) -> Iterator[tuple[int, _Regression, Array]]:
        """Each regression in the order of time, with its step and its weights [rows, regimes, groups]."""
        weights = np.repeat(origin_weights, len(chain.regimes), axis=1)
        limit = self._weight_limit()[..., None]
        step = -1
        for regression in chain.regressions:
            is_over_treatments = regression.planned is not None
            step += is_over_treatments
            if is_over_treatments and step > 0:
                weights = np.roll(weights, 1, axis=0)  # Each weight moves on to the row of the next step.
            after = weights * (regression.seen * regression.ratios)[:, None, None]
            for i, regime in enumerate(chain.regimes):
                if is_over_treatments and regime.ratios:
                    after[:, i] *= regime.ratios[step][:, None]
            after = after.clip(-limit, limit)
            weights = self._balanced(regression, weights, after) if balanced else after
            yield step, regression, weights
            weights[self.events] = 0.0

    def _weight_limit(self) -> Array:
        """[rows, 1]: where weights are clipped. It grows with the data, so that the bias vanishes."""
        count = len(self.windows)
        limit = max(MIN_LIMIT, np.sqrt(count) * np.log(count) / 5)
        return limit * self.windows.weights.max(axis=1)[self.windows.row_patients, None]

    def blip_totals(self) -> Array:
        """[patients, steps, treatments], for the effect of one unit alone against no treatment."""
        steps = self.windows.horizon + 1
        treatments = self.design.count
        untreated = np.zeros((steps, treatments))
        unit_plans = np.eye(steps * treatments).reshape(-1, steps, treatments)
        effects = []
        for start in range(0, len(unit_plans), PLANS_AT_ONCE):
            plans = [untreated, *unit_plans[start : start + PLANS_AT_ONCE]]
            totals = self.totals([Regime(list(plan)) for plan in plans], linear=True)
            untreated_totals, unit_totals = np.split(totals, [1], axis=1)
            effects.append(unit_totals - untreated_totals)
        return np.hstack(effects).reshape(-1, steps, treatments)

    def estimate(self, totals: Array, counts: Array | None = None) -> Estimate:
        """The mean for a window, with an interval that counts each cluster's or patient's rows together.

        The `counts` [patients] are by default those of all windows.
        """
        counts = self.counts if counts is None else counts
        clusters = self.windows.clusters
        sampled = np.unique(clusters[self.windows.row_patients])
        return clustered_mean(totals, counts, clusters, sampled)

    def _backwards(
        self, regimes: Sequence[Regime], outcomes: Array, *, logistic: bool, counts: Sequence[Array] = ()
    ) -> Chain:
        """Fit the regressions from the last step to the first.

        Each step's `counts` [rows, plans] are added to the outcome.
        """
        windows = self.windows
        last = len(regimes[0].given) - 1
        any_lost = (self.can_continue & ~self.events & ~self.stays).any()
        # Each fold has a chain of its own, so that no patient's values come from a fit to that patient.
        values = np.tile(outcomes[:, None], (FOLDS, 1, len(regimes)))
        regressions = []
        for step in reversed(range(last + 1)):
            if step == last:
                seen = self.measured
                ratios = windows.measurement_weights
            else:
                seen = self.can_continue
                ratios = windows.measurement_weights if windows.event else np.ones(len(outcomes))
                values = np.roll(values, -1, axis=1)  # Each row gets the prediction at the next step.
                if any_lost:
                    regressions.append(
                        self._regress(values, None, self.stays, windows.staying_weights, logistic)
                    )
                values[:, self.events] = outcomes[self.events, None]
            planned = [regime.given[step] for regime in regimes]
            regressions.append(self._regress(values, planned, seen, ratios, logistic))
            if counts:
                values += counts[step]
        as_they_are = Standard(mean=np.zeros(()), deviation=np.ones(()))
        return Chain(regimes, regressions[::-1], self._out_of_fold(values), as_they_are)

    def _out_of_fold(self, values: Array) -> Array:
        """[folds, rows, plans] -> [rows, plans]: each row's values from the chain that left its fold out."""
        return values[self.folds, np.arange(len(self.folds))]

    def _regress(
        self, values: Array, planned: list[Array] | None, seen: Array, ratios: Array, logistic: bool
    ) -> _Regression:
        """Regress `values` [folds, rows, plans], and replace them by their predictions under the plans."""
        inputs, columns = self._inputs(planned)
        data = self._folded(inputs, seen)
        slopes, penalties, gram = fit_without_each_fold(data, values[:, seen], columns, binary=logistic)
        width = self.history_width
        expected = _by_each_fold(inputs[:, :width], slopes[:, :width])
        observed = self._out_of_fold(expected + _by_each_fold(inputs[:, width:], slopes[:, width:]))
        for group, action in self._actions(planned):
            expected[:, :, group] += _by_each_fold(action, slopes[:, width:, group])
        if logistic:
            expected = expit(expected)
            observed = expit(observed)
            observed_slopes = _logistic_slopes(observed)
            planned_slopes = _logistic_slopes(self._out_of_fold(expected))
            roots = np.sqrt(observed_slopes[seen] * data.weights[:, None])
            grams = np.stack([_gram(data.rows * root[:, None]) for root in roots.T])
        else:
            observed_slopes = planned_slopes = np.ones((len(seen), 1))
            grams = gram[None]
        residuals = (self._out_of_fold(values) - observed) * seen[:, None]
        values[:] = expected
        return _Regression(
            planned=planned,
            seen=seen,
            ratios=ratios,
            penalties=penalties,
            grams=grams,
            residuals=residuals,
            observed_slopes=observed_slopes,
            planned_slopes=planned_slopes,
        )

    def _folded(self, inputs: Array, seen: Array) -> Folded:
        """The regressions of all steps but the last learn from the same rows."""
        key = (inputs.shape[1], seen.tobytes())
        if key not in self._learned_from:
            self._learned_from[key] = Folded(inputs[seen], self.folds[seen], self.weights[seen], FOLDS)
        return self._learned_from[key]

    def _balanced(self, regression: _Regression, before: Array, after: Array) -> Array:
        """[rows, plans, groups]: the weights `after`, adjusted as little as possible to balance the columns.

        Balance means that two weighted sums of the columns agree: that under the observed treatments with the
        adjusted weights, and that under the planned treatments with the weights `before` this regression.
        """
        inputs, columns = self._inputs(regression.planned)
        width = self.history_width
        wanted = before * regression.planned_slopes[..., None]
        gap = -np.tensordot(inputs.T, after * regression.observed_slopes[..., None], axes=1)
        gap[:width] += np.tensordot(inputs[:, :width].T, wanted, axes=1)
        for plans, action in self._actions(regression.planned):
            gap[width:, plans] += np.tensordot(action.T, wanted[:, plans], axes=1)
        penalties = BALANCE_SCALE * regression.penalties
        is_recent_product = (columns.groups == PRODUCT) & (columns.ages <= 1)
        penalties[is_recent_product] = np.minimum(penalties[is_recent_product], MAX_BALANCE_PENALTY)
        # A linear regression has the same slopes under every plan, so one system of equations serves all.
        gaps = gap.reshape(len(gap), len(regression.grams), -1)
        moves = [solve(gram, penalties, gaps[:, i]) for i, gram in enumerate(regression.grams)]
        moved = (inputs @ np.hstack(moves)).reshape(after.shape)
        return (after + moved * self.weights[:, None, None]) * regression.seen[:, None, None]

    def _inputs(self, planned: list[Array] | None) -> tuple[Array, Columns]:
        """Leaving may depend on the step's outcome, so the regression over staying reads it."""
        if planned is None and self.design.reads_outcomes:
            return self._with_outcome, self.columns + Columns.of(MAIN, 1)
        return self.inputs, self.columns

    @cached_property
    def _with_outcome(self) -> Array:
        return np.column_stack([self.inputs, self.windows.steps.outcomes[self.windows.rows]])

    def _actions(self, planned: list[Array] | None) -> Iterator[tuple[list[int] | slice, Array]]:
        """Each group of plans that give the same treatments at this step, with its treatment columns.

        Those are the columns of the inputs that follow the history, computed for the planned treatments.
        """
        if planned is None:
            inputs, _ = self._inputs(None)
            yield slice(None), inputs[:, self.history_width :]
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


def _by_each_fold(rows: Array, slopes: Array) -> Array:
    """[folds, rows, plans], for `slopes` [folds, columns, plans]. One product is quicker than one a fold."""
    return np.stack(np.hsplit(rows @ np.hstack(list(slopes)), len(slopes)))


def _gram(rows: Array) -> Array:
    return np.asarray(rows.T @ rows)


def _logistic_slopes(risks: Array) -> Array:
    """The derivative of each risk by its log odds."""
    return risks * (1 - risks)
