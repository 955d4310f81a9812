"""The interface of every estimator and reference row."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from functools import partial
from numbers import Integral
from statistics import fmean
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import NonNegativeInt

from ...datasets.core.errors import InputError
from ...datasets.core.panel import Array, Panel
from ...datasets.core.rules import Rule
from ...datasets.core.settings import configurable
from ...datasets.core.situation import ColumnRoles
from ..backbones import Backbone, Transformer
from ..gformula.tails import HeadPredictions
from ..nn.batches import Scaler
from ..nn.training import Training, resolve_device
from ..planning.closed_form import Blips, best_by_blips, summed_blips
from ..planning.plan_search import Effects, PlanSearch, require_few_plans
from ..planning.plan_space import PlanSpace
from ..planning.plans import as_treatments, corners
from .checks import check_columns, check_fit, check_rule, column_names
from .context import FitContext, SharedFits
from .declared import FirstStage, Role, Supports, Traits
from .faults import implausible_effects, report_faults, worsened_networks
from .plan_checks import PlanChecker, Plans, plans_to_fit

PLANS_AT_ONCE = 64  # This many plans are predicted together, from one encoding of the history.
# The most plans that a quick search predicts. A network runs, or simulates, once for each, so it gets fewer.
QUICK_NETWORK_PLANS = 32
QUICK_PLANS = 256


class TuningTerms(NamedTuple):
    """What a method's settings are judged by.

    `benchmark tune` compares `heads` and `effects_of` with the predictions of other methods.
    """

    error: float | None = None  # the method's own error over the whole horizon
    loss: float | None = None  # the mean validation score of the networks that were trained
    heads: HeadPredictions | None = None  # what its iterated regressions predict for the validation patients
    effects_of: "Method | None" = None  # the fit whose effects are compared


@configurable
class Method(ABC):
    """An estimator of the effect of a treatment plan, given a patient's history.

    Within a step the order is covariates X_t, treatments A_t and outcome Y_t. The history H_t holds X up
    to t, and A and Y up to t - 1. A plan is an array of [horizon + 1, treatments], and its effect against
    a baseline plan is E[Y_{t+horizon}^plan - Y_{t+horizon}^baseline | H_t]. A method that declares
    `supports.rules` takes a `Rule` in place of either.

    Call `fit`, and then `effect` or `best_plan`. A subclass implements `_fit` and `_predict`.

    Assumptions: the history holds everything that drives both a treatment and later outcomes, every plan
    that is asked about is possible after every history, and the observed outcome is the outcome of the
    treatments that were given.

    Settings:
        seed: decides everything that is random in a fit.
        device: "cpu", "cuda", or "auto" for a GPU if there is one.
    """

    label: ClassVar[str] = ""
    role: ClassVar[Role] = "baseline"
    supports: ClassVar[Supports] = Supports()
    traits: ClassVar[Traits] = Traits()
    max_plans: ClassVar[int] = 4096  # the most plans that `best_plan` predicts by default
    takes_own_plans: ClassVar[bool] = False  # whether it can predict under a different plan for each origin
    first_stage: ClassVar[FirstStage | None] = None
    # The switches among its settings that its authors' version lacks. `direct_path: false` turns them off.
    additions: ClassVar[tuple[str, ...]] = ()
    # Raised whenever the same settings start to give other results, so that `benchmark verify` can tell.
    revision: ClassVar[int] = 1
    uses_validation: ClassVar[bool] = True  # if false, `fit` may be given the training patients twice

    seed: NonNegativeInt = 0
    device: str = "auto"

    # Some methods share the work of plans that begin alike. Up to this many plans, trying them all is then as
    # quick as a local search.
    _shared_plans = 0

    @abstractmethod
    def _fit(self, context: FitContext) -> None: ...

    @abstractmethod
    def _predict(self, panel: Panel, plans: Array) -> Array:
        """[plans, patients, steps]: the outcome at each plan's last step given H_t, in its own units.

        `plans` is [plans, K, treatments], and has been checked. If `takes_own_plans`, it may also be
        [plans, patients, steps, K, treatments], with a plan for each origin. A method that does not declare
        `outcomes` may be off by any term that does not depend on the plan.
        """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # A subclass with its own prediction code does not inherit `takes_own_plans`, which that code may not
        # support. It must declare it again.
        replaces_prediction = "_predict" in vars(cls) or "_outcomes" in vars(cls)
        if replaces_prediction and "takes_own_plans" not in vars(cls):
            cls.takes_own_plans = False

    def _predict_with_rules(self, panel: Panel, plans: Sequence[Rule | Array]) -> Array:
        """Like `_predict`, but any plan may be a rule. A subclass that declares `supports.rules` writes it.

        It may predict a fixed plan in the way that it predicts a rule, so that their errors cancel in an
        effect. Its result for that plan then differs a little from that of `_predict`.
        """
        raise NotImplementedError(f"{self.name} declares `rules`, so it must define `_predict_with_rules`.")

    def _fit_first_stage(self, context: FitContext) -> object:
        """Train the `first_stage` alone. It must use `context.once`, so that `_fit` does not repeat it."""
        return None

    def _tuning_terms(self, context: FitContext, first_stage: bool) -> TuningTerms:
        """Judge the stage that has just been trained. By default its networks' validation scores are used."""
        return TuningTerms()

    def _planning_blips(self, panel: Panel) -> Blips | None:
        """The blips that give the best plan if effects add up. Otherwise a local search starts from them."""
        return None

    def _for_quick_search(self) -> Self:
        """This fit, or a copy that predicts more roughly and still ranks plans."""
        return self

    @property
    def name(self) -> str:
        """The name in tables and messages."""
        return self.label or type(self).__name__

    @property
    def effects_add_up(self) -> bool:
        """Whether a plan's effect is the sum of its `blips`."""
        return False

    def check(self, train: Panel, val: Panel, horizon: int) -> None:
        """Refuse what `fit` could not do, without training anything."""
        check_fit(self.name, self.supports, train, val, horizon)

    def check_rule(self, rule: Rule, names: ColumnRoles, horizon: int) -> None:
        """Refuse a rule that no fit of this method could follow on columns with these names."""
        check_rule(self.name, self.supports, rule, names, horizon)

    def fit(
        self,
        train: Panel,
        val: Panel,
        horizon: int,
        plans: Plans | None = None,
        *,
        shared: SharedFits | None = None,
    ) -> Self:
        """Learn from `train`, and choose checkpoints on `val`.

        `plans` (all on and all off by default) matters to methods that train for each plan or rule. Fits
        that are given the same `shared` dictionary reuse each other's common stages. A fit that has
        degenerated gives a RuntimeWarning, which `log.warnings` keeps.
        """
        context = self._start(train, val, horizon, plans, shared)
        self._fit(context)
        self.log = context.log
        self._fitted = True
        if self.revision > 1:
            self.log.diagnostics["revision"] = self.revision
        # Only a method that must refit in order to plan keeps the patients.
        self._data = None if self.supports.new_plans else (train, val)
        if self.role != "reference":
            report_faults(self.log, self._faults(train, val))
        return self

    def _faults(self, train: Panel, val: Panel) -> list[str]:
        faults = worsened_networks(self.name, self.log)
        plan = self.plans[0]
        baseline = self.plans[-1]
        if (plan != baseline).any():
            effect = partial(self.effect, plan=plan, baseline=baseline)
            faults += implausible_effects(
                self.name, self.log, effect, train=train, val=val, neural=self.traits.neural
            )
        return faults

    def tuning_score(
        self,
        train: Panel,
        val: Panel,
        horizon: int,
        *,
        first_stage: bool = False,
        shared: SharedFits | None = None,
    ) -> float:
        """Train, and say how good these settings are from what is observed of `val`. Lower is better.

        With `first_stage` it judges that stage alone, and otherwise what comes after it. It is the method's
        own error, to which `benchmark tune` adds the effect gap for some methods. If a subclass overrides
        this, `benchmark tune` takes its score as it is.
        """
        terms = self.tuning_terms(train, val, horizon, first_stage=first_stage, shared=shared)
        score = terms.loss if terms.error is None else terms.error
        if score is None:
            raise InputError(f"{self.name} logs no validation score. Define its `tuning_score`.")
        return score

    def tuning_terms(
        self,
        train: Panel,
        val: Panel,
        horizon: int,
        *,
        first_stage: bool = False,
        shared: SharedFits | None = None,
    ) -> TuningTerms:
        """Train as for `tuning_score`, and give all that the settings can be judged by."""
        context = self._start(train, val, horizon, plans=None, shared=shared)
        self._fit_first_stage(context)
        self.log = context.log
        first_stage = first_stage and self.first_stage is not None
        earlier_stages: set[str] = set()
        if not first_stage:
            earlier_stages = set(self.log.stages)
            self._fit(context)
            self._fitted = True
            self._data = None
        judged = [stage for name, stage in self.log.stages.items() if name not in earlier_stages]
        losses = [stage.score for stage in judged if stage.val_loss]
        terms = self._tuning_terms(context, first_stage)
        return terms._replace(loss=fmean(losses) if losses else None)

    def _start(
        self,
        train: Panel,
        val: Panel,
        horizon: int,
        plans: Plans | None,
        shared: SharedFits | None,
    ) -> FitContext:
        """Check the input, and store what every method needs to know about the training data."""
        self.check(train, val, horizon)
        device = resolve_device(self.device)
        horizon = int(horizon)
        fixed, rules = plans_to_fit(self.name, self.supports, plans, train, horizon)
        given = train.treatments[train.observed]
        self._fitted = False
        self._rules: Sequence[Rule] = rules
        self._columns = column_names(train)
        self._binary = train.binary
        self._range = given.min(0), given.max(0)
        self.horizon = horizon
        self.plans = fixed
        self.scaler = Scaler(train)
        self.torch_device = device
        return FitContext(
            train_panel=train,
            val_panel=val,
            horizon=horizon,
            plans=fixed,
            rules=rules,
            scaler=self.scaler,
            seed=self.seed,
            device=device,
            shared={} if shared is None else shared,
        )

    def at_horizon(self, horizon: int) -> Self:
        """This fit as one for a shorter horizon, for `blips` and `best_plan`. Nothing is trained."""
        self.check_fitted()
        served = range(0 if self.supports.all_horizons else self.horizon, self.horizon + 1)
        if not isinstance(horizon, Integral) or horizon not in served:
            raise InputError(
                f"{self.name} fitted at horizon {self.horizon} does not serve horizon {horizon!r}. "
                "Fit it again with that horizon."
            )
        view = copy(self)
        view.horizon = int(horizon)
        view.plans = self.plans[:, : horizon + 1]
        view._rules = self._rules if horizon == self.horizon else ()
        return view

    def effect(self, panel: Panel, plan: ArrayLike | Rule, baseline: ArrayLike | Rule) -> Array:
        """[patients, steps]: the effect on Y_{t+horizon} given H_t, in its own units; zero on padding."""
        self._check_panel(panel)
        first, second = self._checker.plans(panel, plan, baseline)
        if isinstance(first, Rule) or isinstance(second, Rule):
            under_plan, under_baseline = self._predict_with_rules(panel, [first, second])
        else:
            under_plan, under_baseline = self._predict(panel, np.stack([first, second]))
        return np.where(panel.observed, under_plan - under_baseline, 0.0)

    def effect_interval(
        self, panel: Panel, plan: ArrayLike | Rule, baseline: ArrayLike | Rule, level: float = 0.95
    ) -> tuple[Array, Array]:
        """The low and the high end of each `effect`'s interval. It needs `gives_intervals`."""
        self._check_panel(panel)
        if not 0 < level < 1:
            raise InputError(f"An interval's level cannot be {level!r}. Give a share, such as 0.95.")
        first, second = self._checker.plans(panel, plan, baseline)
        low, high = self._interval(panel, first, second, level)
        return np.where(panel.observed, low, 0.0), np.where(panel.observed, high, 0.0)

    def _interval(self, panel: Panel, plan: Any, baseline: Any, level: float) -> tuple[Array, Array]:
        """A subclass may write this. Each end is [patients, steps], in the outcome's units."""
        raise InputError(f"{self.name} gives no intervals. Wrap it in `Bootstrap`, or write its `_interval`.")

    @property
    def gives_intervals(self) -> bool:
        return type(self)._interval is not Method._interval

    def outcome(self, panel: Panel, plan: ArrayLike | Rule) -> Array:
        """[patients, steps]: the expected Y_{t+horizon} under the plan given H_t; zero on padding.

        It needs `supports.outcomes`. Between two fixed plans, and between two rules, the difference of the
        outcomes is the `effect`. Between a rule and a fixed plan, the difference only approximates the
        `effect`, unless the fixed plan is the *anchor*. The anchor is the plan without treatment if the fit
        includes it, as it does by default. Otherwise it is the last fixed plan of the fit.
        """
        if not self.supports.outcomes:
            raise InputError(
                f"{self.name} estimates effects, and not outcomes. Use `effect`, or a method such as gnet."
            )
        self._check_panel(panel)
        (checked,) = self._checker.plans(panel, plan)
        # Rules and fixed plans are predicted in different ways, so one kind is shifted to match the other.
        # A method that takes any rule shifts the rules, so that a fixed plan's outcome needs no rule.
        # A method that is fitted for its rules shifts the fixed plans, so that the mean outcome under the
        # rule "observed" stays at the observed mean.
        if isinstance(checked, Rule):
            expected = self._predict_with_rules(panel, [checked])[0]
            if self.supports.new_rules:
                expected = expected - self._offset_of_rules(panel)
        else:
            expected = self._predict(panel, checked[None])[0]
            is_fitted_for_rules = bool(self._rules) and not self.supports.new_rules
            if is_fitted_for_rules and len(checked) == self.horizon + 1:
                expected = expected + self._offset_of_rules(panel)
        return np.where(panel.observed, expected, 0.0)

    def _offset_of_rules(self, panel: Panel) -> Array:
        """[patients, steps]: `_predict_with_rules` minus `_predict`, for the anchor plan of `outcome`."""
        untreated = np.zeros_like(self.plans[-1])
        plan = untreated if self._checker.matches(untreated).any() else self.plans[-1]
        return self._predict_with_rules(panel, [plan])[0] - self._predict(panel, plan[None])[0]

    def effect_path(self, panel: Panel, plan: ArrayLike | Rule, baseline: ArrayLike | Rule) -> Array:
        """[patients, steps, len(plan)]: the effects on Y_t to Y_{t+horizon}. It needs `all_horizons`."""
        self._check_panel(panel)
        if self.horizon and not self.supports.all_horizons:
            raise InputError(
                f"{self.name} estimates the effect at its own horizon only, so it has no path of effects. "
                "Fit it once for each horizon and call `effect`, or use a method such as deepblip_plus."
            )
        first, second = self._checker.plans(panel, plan, baseline)
        if isinstance(first, Rule) or isinstance(second, Rule):
            raise InputError("A rule has no path of effects. Call `effect` for each horizon.")
        return np.where(panel.observed[..., None], self._effect_path(panel, first, second), 0.0)

    def _effect_path(self, panel: Panel, plan: Array, baseline: Array) -> Array:
        both = np.stack([plan, baseline])
        effects = []
        for k in range(len(plan)):
            under_plan, under_baseline = self._predict(panel, both[:, : k + 1])
            effects.append(under_plan - under_baseline)
        return np.stack(effects, axis=-1)

    def best_plan(
        self,
        panel: Panel,
        *,
        minimize: bool = True,
        options: ArrayLike | None = None,
        max_plans: int | None = None,
        space: PlanSpace | None = None,
        blips: Array | None = None,
        quick: bool = False,
    ) -> Array:
        """[patients, steps, horizon + 1, treatments]: the plan with the best expected outcome given H_t.

        Arguments:
            options: [options, treatments], the choices at each step. By default they are every combination
                of each treatment's lowest and highest training value.
            max_plans: the most plans to predict. If there are more to choose from, a method that has blips
                searches locally, and another refuses.
            space: takes the place of `options`, and also holds costs and limits.
            blips: [patients, steps, horizon + 1, treatments], which take the place of the method's own.
            quick: predict fewer plans, and rank them by fewer simulated trajectories. Each origin then has a
                budget of its own, so that its plan does not depend on the panel's other patients.
        """
        self._check_panel(panel)
        if space is None:
            space = self._space_of(options, panel)
        elif options is not None:
            raise InputError("`space` holds the options already. Leave out one of the two.")
        sign = 1.0 if minimize else -1.0
        budget = self._search_budget(quick) if max_plans is None else max_plans
        most_compared = max(budget, self._shared_plans) if quick else budget

        # These blips give the best plan if effects add up, and otherwise the start of a local search.
        guide = self._planning_blips(panel) if blips is None else Blips(blips)
        if guide is None:
            require_few_plans(space, most_compared)
        if guide is not None and self.effects_add_up and not space.restricts_switching:
            best = best_by_blips(space, guide, sign)
        else:
            effects = self._search_effects(panel, space, guide, quick)
            search = PlanSearch(space, effects, sign, budget, own_budgets=quick)
            if guide is None or space.count_plans() <= most_compared:
                best = search.compare_all()
            else:
                best = search.improve_on(best_by_blips(space, guide, sign))
        return np.where(panel.observed[:, :, None, None], space.on_grid(space.inputs(best)), 0.0)

    def _space_of(self, options: ArrayLike | None, panel: Panel) -> PlanSpace:
        if options is None:
            choices = corners(*self._range)
        else:
            choices = as_treatments(options, self._binary, "`options`")
        return PlanSpace.of_options(choices, steps=self.horizon + 1, origins=np.ones_like(panel.observed))

    def _search_budget(self, quick: bool) -> int:
        if not quick:
            return self.max_plans
        return QUICK_NETWORK_PLANS if self.traits.neural and not self.effects_add_up else QUICK_PLANS

    def _search_effects(self, panel: Panel, space: PlanSpace, blips: Blips | None, quick: bool) -> Effects:
        """The function by which a search compares plans."""
        if blips is not None and self.effects_add_up:
            return partial(summed_blips, blips.values[space.origins])
        judge = self._for_quick_search() if quick else self
        if not self.supports.new_plans:
            judge = judge._fitted_for(space.inputs(space.every_plan()))

        def effects(plans: Array) -> Iterator[Array]:
            if plans.ndim == 3:  # The plans are the same for all origins.
                grids = judge._predict_each(panel, plans)
            else:
                grids = (judge._predict_own(panel, space.on_grid(plan)) for plan in plans)
            observed = panel.observed
            return (np.where(observed, grid, 0.0)[space.origins] for grid in grids)

        return effects

    def _fitted_for(self, plans: Array) -> Self:
        """For a method that trains for each plan: a copy that is trained for these."""
        if self._data is not None:
            return copy(self).fit(*self._data, self.horizon, plans)
        if not all(self._checker.matches(plan).any() for plan in plans):
            raise InputError(
                f"{self.name} finds the best plan by training again, and a saved model holds no patients. "
                "Call `fit` first, or use a method such as gnet."
            )
        return self

    def plan_values(self, panel: Panel, plans: Sequence[ArrayLike] | Array) -> Array:
        """[plans, patients, steps]: what `best_plan` compares. Only their differences have meaning."""
        self._check_panel(panel)
        if len(plans) == 0:
            raise InputError("`plans` is empty. Give the plans to compare.")
        checked = np.stack([self._checker.fixed_plan(plan, "A plan", self.horizon + 1) for plan in plans])
        return np.where(panel.observed, np.stack(list(self._predict_each(panel, checked))), 0.0)

    def own_plan_values(self, panel: Panel, plans: Array) -> Array:
        """[patients, steps]: `plan_values` under each origin's own plan, such as `best_plan` returns."""
        self._check_panel(panel)
        shape = *panel.outcomes.shape, *self.plans.shape[1:]
        if plans.shape != shape:
            raise InputError(f"The plans have the shape {plans.shape}. Give one for each origin, as {shape}.")
        return np.where(panel.observed, self._predict_own(panel, plans), 0.0)

    def _predict_each(self, panel: Panel, plans: Array) -> Iterator[Array]:
        """`_predict`, for any number of plans in bounded memory."""
        for start in range(0, len(plans), PLANS_AT_ONCE):
            yield from self._predict(panel, plans[start : start + PLANS_AT_ONCE])

    def _predict_own(self, panel: Panel, plans: Array) -> Array:
        """[patients, steps]: `_predict` under each origin's own plan, of [patients, steps, K, treatments].

        Without `takes_own_plans`, each distinct plan is predicted for the patients who have it.
        """
        if self.takes_own_plans:
            return self._predict(panel, plans[None])[0]
        patients, steps = np.nonzero(panel.observed)
        distinct, which = np.unique(plans[patients, steps], axis=0, return_inverse=True)
        found = np.zeros(panel.outcomes.shape)
        for i, plan in enumerate(distinct):
            rows = which.ravel() == i
            chosen, places = np.unique(patients[rows], return_inverse=True)
            (values,) = self._predict(panel.select(chosen), plan[None])
            found[patients[rows], steps[rows]] = values[places, steps[rows]]
        return found

    def plan_index(self, plan: Array) -> int:
        """The position of `plan` among the plans of the fit, or of the first that starts with it."""
        return self._checker.index(plan)

    @property
    def _checker(self) -> PlanChecker:
        return PlanChecker(
            method=self.name,
            supports=self.supports,
            horizon=self.horizon,
            binary=self._binary,
            fitted_plans=self.plans,
            fitted_rules=self._rules,
        )

    def check_fitted(self) -> None:
        """Refuse a method that has not been fitted."""
        if not getattr(self, "_fitted", False):
            raise InputError(f"{self.name} has not been fitted. Call fit(train, val, horizon) first.")

    def _check_panel(self, panel: Panel) -> None:
        self.check_fitted()
        check_columns(panel, self._columns)


@configurable
class NeuralMethod(Method):
    """A method with networks on the shared backbones. It adds the settings `backbone` and `training`."""

    backbone: Backbone = Transformer()
    training: Training = Training()
