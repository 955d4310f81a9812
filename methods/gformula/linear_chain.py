"""Iterated ridge regressions, solved for every plan at once.

Each regression's target is a linear function of the next step's history columns, and a ridge regression is
linear in its target. So it is enough to regress each of those columns once: a plan's coefficients then follow
by matrix products, and no patient is kept. A column that is known at this step is copied and not regressed.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...datasets.core.panel import Array, Panel
from ..nuisances.design import Design, Steps
from ..nuisances.penalised import FOLDS, MAIN, Columns, fold_products, ridge_from_products


@dataclass(frozen=True, eq=False)
class LinearChain:
    design: Design
    outcome: Array  # [columns]: E[Y_s | H_s, A_s]
    following: Array  # [columns, new]: the expected history columns at s + 1 that are no copies

    @classmethod
    def fit(cls, design: Design, panel: Panel, scale: float) -> Self:
        """`scale` multiplies the penalties that cross-validation chooses."""
        steps, width, columns = design.steps(panel), design.width, design.columns
        measured, continues = panel.measured, panel.continues
        complete = _products(design, steps, measured & continues, panel.persons)
        ending = _products(design, steps, measured & ~continues, panel.persons)
        unmeasured = _products(design, steps, ~measured & continues, panel.persons)
        own = np.s_[:, : width + 1, : width + 1]
        outcome = ridge_from_products((complete + ending)[own], columns, scale)
        staying = complete + unmeasured
        if not design.reads_outcomes:
            staying = np.delete(np.delete(staying, width, axis=1), width, axis=2)
            return cls(design, outcome[:, 0], ridge_from_products(staying, columns, scale))
        # Leaving may depend on Y_s. So what follows is regressed on Y_s too among those who stay, and Y_s is
        # then replaced by its expectation among all. An unmeasured Y_s is the history's stand-in.
        slopes, carried = ridge_from_products(staying, columns + Columns.of(MAIN, 1), scale), outcome
        if (stand_ins := panel.usable & ~measured).any():
            everyone = staying + ending + _products(design, steps, stand_ins & ~continues, panel.persons)
            carried = ridge_from_products(everyone[own], columns, scale)
        return cls(design, outcome[:, 0], np.hstack([slopes[:width] + carried * slopes[width], carried]))

    def coefficients(self, plans: Array) -> Array:
        """[plans, history columns], for standardised `plans` [plans, steps, treatments]."""
        sources = self.design.sources()
        values = self._given(np.tile(self.outcome, (len(plans), 1)), plans[:, -1], len(sources))
        for k in reversed(range(plans.shape[1] - 1)):
            slopes = values[:, sources < 0] @ self.following.T
            np.add.at(slopes.T, sources[sources >= 0], values.T[sources >= 0])
            values = self._given(slopes, plans[:, k], len(sources))
        return values

    def _given(self, slopes: Array, given: Array, width: int) -> Array:
        """The coefficients of the history columns, once the step's treatments are set."""
        design, values = self.design, slopes[:, :width].copy()
        terms, products = np.split(slopes[:, width:], [design.term_width], axis=1)
        values[:, 0] += (terms * design.terms(given)).sum(axis=1)
        products = products.reshape(len(given), design.count, design.modifiers)
        values[:, 2 : 2 + design.modifiers] += np.einsum("pa,pam->pm", given, products)
        return values

    def expected(self, steps: Steps, patients: Array, at: Array, plans: Array) -> Array:
        """[plans, rows], in the outcome's units."""
        coefficients, values = self.coefficients(plans), np.zeros((len(plans), len(at)))
        for part in self.design.chunks(len(at)):
            values[:, part] = coefficients @ self.design.history(steps, patients[part], at[part]).T
        return self._restored(values)

    def expected_each(self, steps: Steps, patients: Array, at: Array, plans: Array) -> Array:
        """[rows], each under its own plan."""
        values = np.zeros(len(at))
        for part in self.design.chunks(len(at)):
            distinct, own = np.unique(plans[part], axis=0, return_inverse=True)
            history = self.design.history(steps, patients[part], at[part])
            values[part] = (self.coefficients(distinct)[own.ravel()] * history).sum(axis=1)
        return self._restored(values)

    def _restored(self, values: Array) -> Array:
        return self.design.outcome.mean + self.design.outcome.deviation * values


def _products(design: Design, steps: Steps, where: Array, persons: Array) -> Array:
    """Each fold's cross-products of the columns, Y_s, and the next step's time and other new values."""
    patients, at = np.nonzero(where)
    new = slice(design.changing, design.latest_width - design.reads_outcomes)
    width = design.width + 2 + new.stop - new.start
    products = np.zeros((FOLDS, width, width))
    for part in design.chunks(len(at)):
        who, now = patients[part], at[part]
        following = steps.latest[who, np.minimum(now + 1, where.shape[1] - 1), new]
        rows = [design.rows(steps, who, now), steps.outcomes[who, now], design.time(now + 1), following]
        products += fold_products(np.column_stack(rows), persons[who] % FOLDS, FOLDS)
    return products
