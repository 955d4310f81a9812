"""ICE: the g-formula by iterated conditional expectations, with classical regressions."""

import time
from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PositiveFloat, PositiveInt

from ..datasets.core.errors import InputError
from ..datasets.core.panel import Array, Panel
from ..datasets.core.rules import Rule
from ..datasets.core.settings import configurable
from .core.base import Method, TuningTerms
from .core.checks import require_windows
from .core.context import FitContext
from .core.declared import Supports, Traits
from .gformula.linear_chain import LinearChain
from .gformula.rule_chains import Inputs, RuleChains
from .gformula.sampled_chain import (
    Learner,
    LinearRegression,
    SampledChain,
    logistic_learner,
    own_learner,
    ridge_learner,
)
from .nn.training import Stage
from .nuisances.design import Design
from .nuisances.stabilised import score_weights

_MAX_COLUMNS = 1500
_MAX_SAMPLED_COLUMNS = 300  # a logistic regression passes over its rows many times


def outcomes_by_chain(chain: LinearChain | SampledChain, panel: Panel, plans: Array) -> Array:
    """[plans, patients, steps]: the outcome under each plan, in the shapes of `Method._predict`."""
    patients, at = np.nonzero(panel.observed)
    steps = chain.design.steps(panel)
    given = chain.design.treatments(plans)
    values = np.zeros((len(plans), *panel.outcomes.shape))
    if plans.ndim == 3:
        values[:, patients, at] = chain.expected(steps, patients, at, given)
    else:
        values[:, patients, at] = [
            chain.expected_each(steps, patients, at, own[patients, at]) for own in given
        ]
    return values


@configurable
class ICE(Method):
    """Iterated conditional expectations: the g-formula by repeated regression, without networks.

    It regresses the outcome on the history and the treatments, sets the treatments to the plan's, regresses
    that prediction on the step before, and so on back to the origin. Every regression uses all steps, so it
    needs no complete window: it takes events, final and sparse outcomes, and dropout that depends on the
    history. The regressions are ridge, or logistic for a binary outcome, and choose their penalties by
    cross-validation over the training patients. It follows the rules that `fit` was given.

    Equation:
        Q_tau(H_s, A_s) = E[Y_s | H_s, A_s]
        Q_k(H_s, A_s) = E[Q_{k+1}(H_{s+1}, a_{k+1}) | H_s, A_s], for k from tau - 1 down to 0
        outcome(a | H_t) = Q_0(H_t, a_0)

    H_t is the history at step t, A_t the treatments, Y_t the outcome and tau the horizon. A plan a gives a_k
    at step t + k. Each Q_k is a regression on every step s.

    Assumptions: those of `Method`, that the same relations hold at every step, and that the regressions are
    right. By default they are linear in the recent values and in their products with the treatments.

    Settings:
        window: the number of steps whose covariates and outcomes a regression reads.
        memory: the number of steps whose treatments it reads. For a final outcome it is at least tau + 1.
        products: whether it also reads each step's treatments times that step's values.
        penalty_scale: multiplies the penalties that cross-validation chooses.
        regressor: a scikit-learn regressor to use instead. A model with one cannot be saved.

    Source: Robins (1986), in the iterated form of Bang and Robins (2005).

    A regression reads the last steps, and each of their treatments times that step's values. A dose's slope
    may change at its 20th, 50th and 80th percentiles, and with up to four treatments each pair's product is
    read too. The window is shortened, and then the products are dropped, to stay within 1,500 columns for
    ridge regression and 300 otherwise.

    A ridge regression is linear in its target, so a plan's chain of regressions is a product of matrices. Any
    other regression also reads the rest of the plan, which is drawn at random for each training row. That
    depends on the seed, and only approximates each plan's own chain. For an event, the regressions are of
    each step's hazard.

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Linear(patients=2000, steps=5).split(gamma=1.0, seed=0)
        >>> method = deepblip.ICE().fit(train.panel, val.panel, horizon=1)
        >>> effects = method.effect(test.panel, plan=[[0, 1], [0, 1]], baseline=[[0, 0], [0, 0]])
        >>> round(float(effects.mean()), 1)  # The true effect is -0.9.
        -0.9
    """

    label: ClassVar[str] = "ICE"
    supports: ClassVar[Supports] = Supports(
        all_horizons=True,
        outcomes=True,
        outcome_kinds=("each", "final", "event"),
        partial_windows=True,
        rules=True,
        observed_rules=True,
    )
    traits: ClassVar[Traits] = Traits(unbiased=True, neural=False)
    takes_own_plans: ClassVar[bool] = True
    uses_validation: ClassVar[bool] = False

    window: PositiveInt = 7
    memory: PositiveInt = 12
    products: bool = True
    penalty_scale: PositiveFloat = 1.0
    regressor: Any = None

    def check(self, train: Panel, val: Panel, horizon: int) -> None:
        super().check(train, val, horizon)
        if self.regressor is None:
            return
        is_estimator = all(hasattr(self.regressor, name) for name in ("fit", "predict", "get_params"))
        is_classifier = hasattr(self.regressor, "predict_proba")
        if not is_estimator or is_classifier:
            raise InputError(
                f"The regressor of {self.name} cannot be {self.regressor!r:.60}. Give a scikit-learn "
                "regressor, also for a binary outcome, because the targets of the earlier steps are risks."
            )

    def _fit(self, context: FitContext) -> None:
        started = time.perf_counter()
        panel = context.train_panel
        binary = bool(np.isin(panel.outcomes[panel.measured], (0, 1)).all())
        rng = np.random.default_rng(context.seed_for("plans"))
        own = self._own_learner(rng)
        linear = own is None and not binary and not panel.outcome_ends_stay
        memory = max(self.memory, context.horizon + 1) if panel.outcome_kind == "final" else self.memory
        max_columns = _MAX_COLUMNS if linear else _MAX_SAMPLED_COLUMNS
        design = Design.of(panel, self.window, memory, max_columns, products=self.products)
        self.chain: LinearChain | SampledChain
        if linear:
            self.chain = LinearChain.fit(design, panel, self.penalty_scale)
            outcome_regression = LinearRegression(self.chain.outcome)
            learn = ridge_learner(self.penalty_scale)
        else:
            learn = own or (logistic_learner if binary else ridge_learner)(self.penalty_scale)
            self.chain = SampledChain.fit(design, panel, context.plans, binary, learn, rng)
            outcome_regression = self.chain.regressions[0]
        if context.rules:
            scale = None if binary else design.outcome
            self.rule_chains = RuleChains.fit(context, self._inputs(panel), outcome_regression, learn, scale)
        context.log.stages["regressions"] = Stage(seconds=time.perf_counter() - started)
        context.log.diagnostics.update(columns=design.width, window=design.window)

    def _own_learner(self, rng: np.random.Generator) -> Learner | None:
        """What takes the place of ridge and logistic regression, if anything does."""
        return None if self.regressor is None else own_learner(self.regressor, rng)

    def outcome(self, panel: Panel, plan: ArrayLike | Rule) -> Array:
        """As `Method.outcome`, but a risk always lies between 0 and 1.

        After a fit for rules, a fixed plan's outcome is shifted to match theirs, which can take a risk out of
        that range. It is then clipped, so at those origins the outcomes do not differ by exactly the effect.
        """
        expected = super().outcome(panel, plan)
        if self._rules and self.rule_chains.binary:
            return expected.clip(0, 1)
        return expected

    def _predict(self, panel: Panel, plans: Array) -> Array:
        return outcomes_by_chain(self.chain, panel, plans)

    def _predict_with_rules(self, panel: Panel, plans: Sequence[Rule | Array]) -> Array:
        return self.rule_chains(panel, self._inputs(panel), plans, self._predict)

    def _inputs(self, panel: Panel) -> Inputs:
        design = self.chain.design
        steps = design.steps(panel)

        def rows(patients: Array, at: Array, given: Array) -> Array:
            return design.rows(steps, patients, at, design.treatments(given))

        return Inputs(
            history=partial(design.history, steps),
            rows=rows,
            history_columns=design.history_columns,
            columns=design.columns,
        )

    def _tuning_terms(self, context: FitContext, first_stage: bool) -> TuningTerms:
        """The squared error of the outcome under the observed treatments, at each step of the windows.

        The errors have stabilised inverse-probability weights. So the result is the error in a population
        whose treatments do not react to what happens after the origin.
        """
        train, val = context.train_panel, context.val_panel
        horizon = context.horizon
        require_windows(train, horizon, "training")
        require_windows(val, horizon, "validation")
        design = self.chain.design
        steps = design.steps(val)
        patients, at = np.nonzero(val.windows(horizon))
        window = patients[:, None], at[:, None] + np.arange(horizon + 1)
        plans = steps.treatments[window]
        expected = [
            self.chain.expected_each(steps, patients, at, plans[:, : k + 1]) for k in range(horizon + 1)
        ]
        errors = (np.transpose(expected) - val.outcomes[window]) / design.outcome.deviation
        return TuningTerms(error=float(np.mean(score_weights(train, val, horizon) * errors**2)))
