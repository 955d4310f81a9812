"""The linear marginal structural model, fitted with stabilised inverse-probability weights."""

import time
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PositiveInt

from ..datasets.core.panel import Array, Panel
from ..datasets.core.rules import Rule
from ..datasets.core.settings import configurable
from .core.base import TuningTerms
from .core.blip import BlipMethod
from .core.context import FitContext
from .core.declared import Supports, Traits
from .nn.training import Stage
from .nuisances.design import Design
from .nuisances.penalised import FOLDS, FREE, MAIN, PRODUCT, Columns, ridge
from .nuisances.stabilised import cut_weights, log_weights, score_weights

_MAX_PRODUCTS = 2000  # With more products of treatments and values than this, the effects are constants.


class _Windows(NamedTuple):
    """The complete windows of a panel, standardised."""

    patients: Array  # [windows]
    values: Array  # [windows, values]: a constant and the origin's latest values
    treatments: Array  # [windows, K * treatments]
    outcomes: Array  # [windows]: at the last step


@configurable
class MSM(BlipMethod):
    """Marginal structural model: a weighted linear regression of the outcome on the window's treatments.

    Each window is weighted by the inverse probability of its treatments, which removes their dependence on
    what happened after the origin. The regression also reads the origin's latest values, and each
    treatment's coefficient is linear in them. The probabilities come from logistic regressions, or for a
    dose from a normal density around a ridge regression.

    Equation:
        W_t = prod_k p(A_{t+k} | v_t, A_t, ..., A_{t+k-1}) / p(A_{t+k} | H_{t+k})
        outcome(a | H_t) = beta . v_t + sum_k (B_k v_t) . a_k

    H_t is the history at step t, A_t the treatments, Y_t the outcome and tau the horizon. A plan a gives a_k
    at step t + k. v_t holds a constant and the origin's latest values, and p is a probability or a density.
    The coefficients beta and B_k come from a ridge regression of Y_{t+tau} under the observed treatments,
    with the weights W_t.

    Assumptions: those of `Method`; the treatments' models are right; and effects add up over steps and
    treatments, and are linear in a dose and in the origin's latest values.

    Settings:
        window: the number of steps that the treatments' models read.
        cut: the share of the weights that is cut back at each end. Less gives less bias and more variance.
        products: whether the effects depend on the origin's latest values.

    Source: Robins, Hernán and Brumback (2000).

    The normal density is wrong for a dose that is often exactly zero. Tuning leaves `cut` alone, because its
    score has cut weights too, and so cannot see the confounding that a larger cut leaves.

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Linear(patients=2000, steps=5).split(gamma=1.0, seed=0)
        >>> method = deepblip.MSM().fit(train.panel, val.panel, horizon=1)
        >>> effects = method.effect(test.panel, plan=[[0, 1], [0, 1]], baseline=[[0, 0], [0, 0]])
        >>> round(float(effects.mean()), 1)  # The true effect is -0.9.
        -0.9
    """

    label: ClassVar[str] = "MSM"
    supports: ClassVar[Supports] = Supports(outcomes=True)
    traits: ClassVar[Traits] = Traits(unbiased=True, neural=False, plans_in_one_pass=True)
    uses_validation: ClassVar[bool] = False

    window: PositiveInt = 3
    cut: Annotated[float, Field(ge=0, lt=0.5)] = 0.001
    products: bool = True

    def _fit(self, context: FitContext) -> None:
        started = time.perf_counter()
        panel = context.train_panel
        self.design = Design.of(panel, 1, 1, 0, products=False)  # It reads the latest step alone.
        weights = cut_weights(log_weights(panel, panel, context.horizon, self.window)[:, -1], self.cut)
        windows = self._windows(panel)
        blips = windows.treatments.shape[1]
        width = windows.values.shape[1]
        # Each treatment is multiplied by the first `modifiers` values, of which the first is the constant.
        modifiers = width if self.products and blips * width <= _MAX_PRODUCTS else 1
        products = windows.treatments[:, :, None] * windows.values[:, None, :modifiers]
        rows = np.hstack([windows.values, products.reshape(len(products), -1)])
        columns = Columns.of(FREE, 1) + Columns.of(MAIN, width - 1)
        for _ in range(blips):
            columns = columns + Columns.of(FREE, 1) + Columns.of(PRODUCT, modifiers - 1)
        folds = panel.persons[windows.patients] % FOLDS
        slopes = ridge(rows, windows.outcomes, columns, folds, weights)
        self.level = slopes[:width]
        self.slopes = np.pad(slopes[width:].reshape(blips, modifiers), ((0, 0), (0, width - modifiers)))
        context.log.stages["regressions"] = Stage(seconds=time.perf_counter() - started)
        context.log.diagnostics.update(
            largest_weight=float(weights.max()), effective_share=float(1 / np.mean(weights**2))
        )

    def _origins(self, panel: Panel) -> Array:
        """[patients, steps, values]: a constant and the latest values."""
        return np.insert(self.design.steps(panel).latest, 0, 1.0, axis=-1)

    def _windows(self, panel: Panel) -> _Windows:
        patients, at = np.nonzero(panel.windows(self.horizon))
        given = panel.treatments[patients[:, None], at[:, None] + np.arange(self.horizon + 1)]
        return _Windows(
            patients=patients,
            values=self._origins(panel)[patients, at],
            treatments=self.design.treatments(given).reshape(len(at), -1),
            outcomes=self.design.outcome(panel.outcomes[patients, at + self.horizon]),
        )

    def _blips(self, panel: Panel) -> Array:
        blips = (self._origins(panel) @ self.slopes.T).reshape(*panel.outcomes.shape, self.horizon + 1, -1)
        return blips * self.design.outcome.deviation / self.design.treatments.deviation

    def outcome(self, panel: Panel, plan: ArrayLike | Rule) -> Array:
        """The whole regression's prediction, of which the blips are the part that depends on the plan."""
        self._check_panel(panel)
        (checked,) = self._checker.plans(panel, plan)
        given = self.design.treatments(np.asarray(checked)).ravel()
        values = self._origins(panel) @ (self.level + given @ self.slopes)
        outcomes = self.design.outcome.mean + self.design.outcome.deviation * values
        return np.where(panel.observed, outcomes, 0.0)

    def _tuning_terms(self, context: FitContext, first_stage: bool) -> TuningTerms:
        """The squared error of each window's last outcome, under weights that no setting changes."""
        windows = self._windows(context.val_panel)
        predicted = (windows.values * (self.level + windows.treatments @ self.slopes)).sum(axis=1)
        errors = predicted - windows.outcomes
        weights = score_weights(context.train_panel, context.val_panel, self.horizon)
        return TuningTerms(error=float(np.mean(weights[:, -1] * errors**2)))
