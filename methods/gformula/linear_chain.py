"""Iterated ridge regressions, solved for every plan at once.

Each regression's target is a linear function of the next step's history columns, and a ridge regression is
linear in its target. So it is enough to regress each of those columns once: a plan's coefficients then follow
by matrix products, and no patient is kept. A column that is known at this step is copied and not regressed.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...datasets.core.panel import Array, Panel
from ..nuisances.design import CONSTANT, FIRST_LATEST, NOT_COPIED, Design, Steps
from ..nuisances.penalised import FOLDS, MAIN, Columns, fold_products, ridge_from_products


@dataclass(frozen=True, eq=False)
class LinearChain:
    design: Design
    outcome: Array  # [columns]: E[Y_s | H_s, A_s]
    following: Array  # [columns, new]: the expectation of each history column at s + 1 that is not a copy

    @classmethod
    def fit(cls, design: Design, panel: Panel, scale: float) -> Self:
        """`scale` multiplies the penalties that cross-validation chooses."""
        steps = design.steps(panel)
        width = design.width
        columns = design.columns
        measured = panel.measured
        continues = panel.continues
        complete = _products(design, steps, measured & continues, panel)
        ending = _products(design, steps, measured & ~continues, panel)
        unmeasured = _products(design, steps, ~measured & continues, panel)
        up_to_outcome = np.s_[:, : width + 1, : width + 1]
        outcome = ridge_from_products((complete + ending)[up_to_outcome], columns, scale)
        staying = complete + unmeasured
        if not design.reads_outcomes:
            without_outcome = np.delete(np.delete(staying, width, axis=1), width, axis=2)
            following = ridge_from_products(without_outcome, columns, scale)
            return cls(design, outcome=outcome[:, 0], following=following)
        # Leaving may depend on Y_s. So what follows is regressed on Y_s too among those who stay, and Y_s is
        # then replaced by its expectation among all. An unmeasured Y_s has the value that the history holds.
        slopes = ridge_from_products(staying, columns + Columns.of(MAIN, 1), scale)
        carried_outcome = outcome
        stand_ins = panel.usable & ~measured
        if stand_ins.any():
            everyone = staying + ending + _products(design, steps, stand_ins & ~continues, panel)
            carried_outcome = ridge_from_products(everyone[up_to_outcome], columns, scale)
        column_slopes = slopes[:width]
        outcome_slopes = slopes[width]
        following = np.hstack([column_slopes + carried_outcome * outcome_slopes, carried_outcome])
        return cls(design, outcome=outcome[:, 0], following=following)

    def coefficients(self, plans: Array) -> Array:
        """[plans, history columns], for standardised `plans` [plans, steps, treatments]."""
        sources = self.design.sources()
        copied = sources != NOT_COPIED
        slopes = np.tile(self.outcome, (len(plans), 1))
        coefficients = self._set_treatments(slopes, plans[:, -1], len(sources))
        for k in reversed(range(plans.shape[1] - 1)):
            slopes = coefficients[:, ~copied] @ self.following.T
            np.add.at(slopes.T, sources[copied], coefficients.T[copied])
            coefficients = self._set_treatments(slopes, plans[:, k], len(sources))
        return coefficients

    def _set_treatments(self, slopes: Array, given: Array, history_width: int) -> Array:
        """[plans, history columns]: what `slopes` [plans, columns] become once the treatments are `given`.

        The treatments' terms join the constant, and their products join the latest values.
        """
        design = self.design
        coefficients = slopes[:, :history_width].copy()
        terms, products = np.split(slopes[:, history_width:], [design.term_width], axis=1)
        coefficients[:, CONSTANT] += (terms * design.terms(given)).sum(axis=1)
        products = products.reshape(len(given), design.count, design.modifiers)
        modifiers = slice(FIRST_LATEST, FIRST_LATEST + design.modifiers)
        coefficients[:, modifiers] += np.einsum("pa,pam->pm", given, products)
        return coefficients

    def expected(self, steps: Steps, patients: Array, at: Array, plans: Array) -> Array:
        """[plans, rows], in the outcome's units."""
        coefficients = self.coefficients(plans)
        values = np.zeros((len(plans), len(at)))
        for part in self.design.chunks(len(at)):
            values[:, part] = coefficients @ self.design.history(steps, patients[part], at[part]).T
        return self.design.outcome.restore(values)

    def expected_each(self, steps: Steps, patients: Array, at: Array, plans: Array) -> Array:
        """[rows], each under its own plan."""
        values = np.zeros(len(at))
        for part in self.design.chunks(len(at)):
            distinct, own = np.unique(plans[part], axis=0, return_inverse=True)
            history = self.design.history(steps, patients[part], at[part])
            values[part] = (self.coefficients(distinct)[own.ravel()] * history).sum(axis=1)
        return self.design.outcome.restore(values)


def _products(design: Design, steps: Steps, where: Array, panel: Panel) -> Array:
    """Each fold's cross-products of the columns, Y_s, and the next step's time and other new values."""
    all_patients, all_steps = np.nonzero(where)
    new = slice(design.changing, design.latest_width - design.reads_outcomes)
    width = design.width + 2 + new.stop - new.start
    roots = np.sqrt(panel.step_weights)
    products = np.zeros((FOLDS, width, width))
    for part in design.chunks(len(all_steps)):
        patients, at = all_patients[part], all_steps[part]
        following = steps.latest[patients, np.minimum(at + 1, where.shape[1] - 1), new]
        rows = np.column_stack(
            [design.rows(steps, patients, at), steps.outcomes[patients, at], design.time(at + 1), following]
        )
        products += fold_products(rows * roots[patients, at, None], panel.persons[patients] % FOLDS, FOLDS)
    return products
