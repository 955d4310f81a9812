"""A regime is a plan or a rule on the rows of a `FollowUp`: what each step gives, and each row's weight.

A step's *ratio* is the chance of the row's treatments under the rule, over their chance in the data.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...datasets.core.panel import Array
from ...datasets.core.rules import Rule
from ...datasets.core.situation import Situation
from ..nuisances.penalised import FREE, MAIN, PRODUCT, Columns, Folded, cross_fit, held_out_index
from .bands import MAX_DISTINCT
from .follow_up import FOLDS, MIN_CHANCE, FollowUp

MAX_COMBINATIONS = 32  # of the treatments, whose chances are added up


class Regime(NamedTuple):
    given: list[Array]  # for each step, [treatments] or [rows, treatments]
    ratios: list[Array] | None = None  # for each step, [rows]. Without them, all are 1
    shifts: bool = False  # the ratios are a classifier's, so none is exactly 0

    def until(self, step: int) -> "Regime":
        return self._replace(given=self.given[: step + 1], ratios=self.ratios and self.ratios[: step + 1])


def plan_regime(windows: FollowUp, plan: Array, weighted: bool) -> Regime:
    distinct, steps = np.unique(plan, axis=0, return_inverse=True)
    ratios = [windows.following(given) for given in distinct] if weighted else []
    return Regime(list(plan), [ratios[i] for i in steps.ravel()] if weighted else None)


def rule_regime(windows: FollowUp, rule: Rule) -> Regime:
    natural = windows.panel.treatments[windows.rows]
    combinations = np.unique(natural, axis=0)
    few = len(combinations) <= MAX_COMBINATIONS and all(
        len(np.unique(own)) <= MAX_DISTINCT for own in combinations.T
    )
    given, ratios, shifts = list[Array](), list[Array](), False
    for step in range(windows.horizon + 1):
        row = Situation.at(windows.panel, windows.rows[0], windows.rows[1], step)
        given.append(planned := rule(row))
        others = (np.roll(natural, len(natural) // 2 + 1, axis=0), natural[::-1], 0 * natural)
        free = np.any([rule(replace(row, natural=other)) != planned for other in others], axis=(0, 1))
        if not free.any():
            ratios.append(windows.following(planned))
        elif few:
            ratios.append(_summed(windows, rule, row, combinations))
        else:
            repeats = shifts and np.array_equal(planned, given[-2])
            ratios.append(
                ratios[-1]
                if repeats
                else _shifted(windows, np.where(free, planned, natural))
                * windows.following(planned, np.flatnonzero(~free).tolist())
            )
            shifts = True
    return Regime(given, ratios, shifts)


def _summed(windows: FollowUp, rule: Rule, row: Situation, combinations: Array) -> Array:
    """The chances of all treatments that the rule turns into the row's own, so the natural course has 1."""
    natural, total = windows.panel.treatments[windows.rows], np.zeros(len(windows.rows[0]))
    for combination in combinations:
        becomes = rule(replace(row, natural=np.broadcast_to(combination, natural.shape)))
        total += np.isclose(becomes, natural).all(axis=1) * windows.chance(combination)
    return total / windows.chance(natural)


def _shifted(windows: FollowUp, planned: Array) -> Array:
    """The odds of a classifier that tells shifted rows from observed ones (Díaz et al., 2021)."""
    design, rows, natural = windows.design, windows.rows, windows.panel.treatments[windows.rows]
    if np.array_equal(planned, natural):
        return np.ones(len(natural))
    latest, expected = windows.steps.latest[rows], design.treatments(windows.propensities[rows])
    low, high = natural.min(axis=0), natural.max(axis=0)

    def inputs(given: Array) -> Array:
        own = design.treatments(given)
        curves = [expected, expected**2, own**2, own * expected, given <= low, given >= high]
        return np.hstack([np.ones((len(own), 1)), latest, *curves, design.action(latest, own)])

    both, folds = np.vstack([inputs(natural), inputs(planned)]), windows.patient_folds[rows[0]]
    columns = Columns.of(FREE, 1) + Columns.of(PRODUCT, latest.shape[1]) + Columns.of(MAIN, 6 * design.count)
    targets = np.tile(np.repeat([0.0, 1.0], len(folds))[:, None], (FOLDS, 1, 1))
    data = Folded(both, np.tile(folds, 2), targets, np.tile(windows.weights[rows], 2))
    chances = expit(
        held_out_index(
            cross_fit(data, columns + design.action_columns, True).slopes, both[: len(folds)], folds
        )
    )
    return np.asarray(chances / np.maximum(1 - chances, MIN_CHANCE))


def followers(windows: FollowUp, regime: Regime) -> int:
    """The patients who followed it through a whole window, or for a shift their effective number."""
    assert regime.ratios is not None
    weights, grid = np.ones(len(windows)), np.zeros(windows.measured.shape)
    for point in windows.loss_points(windows.horizon):
        if point.is_treatment:
            grid[windows.rows] = regime.ratios[point.step]
            weights[point.rows] *= grid[windows.place(point)]
    totals = np.bincount(windows.patients[point.rows], weights[point.rows])
    if not regime.shifts or not totals.any():
        return int(np.count_nonzero(totals))
    return round(totals.sum() ** 2 / np.square(totals).sum())
