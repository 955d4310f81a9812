"""A regime is a plan or a rule on the rows of a `FollowUp`: what each step gives, and each row's weight.

A step's *ratio* is the chance of the row's treatments under the rule, over their chance in the data.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...datasets.core.panel import Array
from ...datasets.core.rules import Rule
from ...datasets.core.situation import Situation
from ..nuisances.penalised import FREE, MAIN, PRODUCT, Columns, Folded, fit_without_each_fold, held_out_index
from .bands import MAX_DISTINCT
from .follow_up import FOLDS, MIN_CHANCE, FollowUp, LossPoint

MAX_COMBINATIONS = 32  # The chances of at most this many combinations of treatments are added up.


class Regime(NamedTuple):
    given: list[Array]  # for each step, [treatments] or [rows, treatments]
    ratios: list[Array] | None = None  # for each step, [rows]. Without them, all are 1
    shifts: bool = False  # whether the ratios come from a classifier, so that none is exactly 0

    def until(self, step: int) -> "Regime":
        ratios = None if self.ratios is None else self.ratios[: step + 1]
        return self._replace(given=self.given[: step + 1], ratios=ratios)


def plan_regime(follow_up: FollowUp, plan: Array, weighted: bool) -> Regime:
    if not weighted:
        return Regime(list(plan))
    distinct, steps = np.unique(plan, axis=0, return_inverse=True)
    ratios = [follow_up.follower_weights(given) for given in distinct]
    return Regime(list(plan), [ratios[i] for i in steps.ravel()])


def rule_regime(follow_up: FollowUp, rule: Rule) -> Regime:
    natural = follow_up.panel.treatments[follow_up.rows]
    combinations = np.unique(natural, axis=0)
    has_few_values = all(len(np.unique(values)) <= MAX_DISTINCT for values in combinations.T)
    can_sum = has_few_values and len(combinations) <= MAX_COMBINATIONS
    given: list[Array] = []
    ratios: list[Array] = []
    shifts = False
    for step in range(follow_up.horizon + 1):
        row = Situation.at(follow_up.panel, follow_up.row_patients, follow_up.row_steps, step)
        planned = rule(row)
        dependent = _depends_on_natural(rule, row, natural, planned)
        if not dependent.any():
            ratio = follow_up.follower_weights(planned)
        elif can_sum:
            ratio = _summed_ratios(follow_up, rule, row, combinations)
        elif shifts and np.array_equal(planned, given[-1]):
            ratio = ratios[-1]
        else:
            fixed = np.flatnonzero(~dependent).tolist()
            shifted = np.where(dependent, planned, natural)
            ratio = _shift_ratios(follow_up, shifted) * follow_up.follower_weights(planned, among=fixed)
            shifts = True
        given.append(planned)
        ratios.append(ratio)
    return Regime(given, ratios, shifts)


def _depends_on_natural(rule: Rule, row: Situation, natural: Array, planned: Array) -> Array:
    """[treatments]: whether what the rule gives changes when the rows get other natural treatments."""
    others = (np.roll(natural, len(natural) // 2 + 1, axis=0), natural[::-1], 0 * natural)
    return np.any([rule(replace(row, natural=other)) != planned for other in others], axis=(0, 1))


def _summed_ratios(follow_up: FollowUp, rule: Rule, row: Situation, combinations: Array) -> Array:
    """[rows]: the summed chances of all treatments that the rule turns into the row's own, over its chance.

    The ratios of the natural course are therefore 1.
    """
    natural = follow_up.panel.treatments[follow_up.rows]
    total = np.zeros(len(natural))
    for combination in combinations:
        becomes = rule(replace(row, natural=np.broadcast_to(combination, natural.shape)))
        total += np.isclose(becomes, natural).all(axis=1) * follow_up.chance(combination)
    return total / follow_up.chance(natural)


def _shift_ratios(follow_up: FollowUp, planned: Array) -> Array:
    """[rows]: the odds of a classifier that tells shifted rows from observed ones (Díaz et al., 2021)."""
    design = follow_up.design
    rows = follow_up.rows
    natural = follow_up.panel.treatments[rows]
    if np.array_equal(planned, natural):
        return np.ones(len(natural))
    latest = follow_up.steps.latest[rows]
    expected = design.treatments(follow_up.propensities[rows])
    low, high = natural.min(axis=0), natural.max(axis=0)

    def inputs(given: Array) -> Array:
        dose = design.treatments(given)
        curves = [expected, expected**2, dose**2, dose * expected, given <= low, given >= high]
        return np.hstack([np.ones((len(dose), 1)), latest, *curves, design.action(latest, dose)])

    columns = Columns.of(FREE, 1) + Columns.of(PRODUCT, latest.shape[1]) + Columns.of(MAIN, 6 * design.count)
    columns += design.action_columns
    is_shifted = np.repeat([0.0, 1.0], len(natural))
    targets = np.tile(is_shifted[:, None], (FOLDS, 1, 1))
    data = Folded(
        rows=np.vstack([inputs(natural), inputs(planned)]),
        folds=np.tile(follow_up.row_folds, 2),
        weights=np.tile(follow_up.weights[rows], 2),
        count=len(targets),
    )
    slopes = fit_without_each_fold(data, targets, columns, binary=True).slopes
    observed_rows = data.rows[: len(natural)]
    chances = expit(held_out_index(slopes, observed_rows, follow_up.row_folds))
    return np.asarray(chances / np.maximum(1 - chances, MIN_CHANCE))


def _followed_so_far(follow_up: FollowUp, regime: Regime) -> Iterator[tuple[LossPoint, Array, Array]]:
    """For each step: its windows, and their weights for following the regime before it and up to it."""
    assert regime.ratios is not None
    weights = np.ones(len(follow_up))
    ratios = np.zeros(follow_up.measured.shape)
    for point in follow_up.loss_points(follow_up.horizon):
        if point.at_outcome:
            ratios[follow_up.rows] = regime.ratios[point.step]
            before = weights[point.rows]
            weights[point.rows] = before * ratios[follow_up.place(point)]
            yield point, before, weights[point.rows]


def reached_rows(follow_up: FollowUp, regime: Regime) -> Iterator[Array]:
    """For each step, [rows]: those at which some window comes to that step, having followed the regime."""
    for point, before, _ in _followed_so_far(follow_up, regime):
        reached = np.zeros(follow_up.measured.shape, dtype=bool)
        reached[follow_up.place(point)] = before > 0
        yield reached[follow_up.rows]


def followers(follow_up: FollowUp, regime: Regime) -> int:
    """The number of patients who followed the regime for a whole window. For a shift, the effective one."""
    *_, (last, _, weights) = _followed_so_far(follow_up, regime)
    patients = follow_up.patients[last.rows]
    if regime.shifts:
        return round(effective_patients(weights, patients))
    return len(np.unique(patients[weights > 0]))


def effective_patients(weights: Array, patients: Array) -> float:
    """How many patients of equal weight would say as much as these weighted windows."""
    totals = np.bincount(patients, weights)
    return float(totals.sum() ** 2 / np.square(totals).sum()) if totals.any() else 0.0
