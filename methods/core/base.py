"""The interface of every estimator and reference row."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from numbers import Integral
from statistics import fmean
from typing import Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from pydantic import NonNegativeInt

from ...datasets.core.errors import InputError
from ...datasets.core.panel import Array, Panel
from ...datasets.core.rules import Rule, check_values
from ...datasets.core.settings import configurable
from ...datasets.core.situation import Names
from ..backbones import Backbone, Transformer
from ..nn.batches import Scaler
from ..nn.training import Training, resolve_device
from ..planning.plans import as_treatments, corners, default_plans, every_plan
from ..planning.search import PlanSearch
from .checks import check_columns, check_fit, check_rule, column_names
from .context import FitContext, SharedFits
from .declared import FirstStage, Role, Supports, Traits
from .faults import report_faults

COMMONEST_PLANS = 4

Plans = Sequence[ArrayLike | Rule] | Array


class NoTuningScore(InputError):
    """The method has been trained in `context`, and has nothing to score itself by."""

    def __init__(self, message: str, context: FitContext) -> None:
        super().__init__(message)
        self.context = context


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
    max_plans: ClassVar[int] = 4096  # the largest search that `best_plan` starts unasked
    takes_own_plans: ClassVar[bool] = False  # it predicts under a different plan for each origin
    first_stage: ClassVar[FirstStage | None] = None
    # The switches among its settings that its authors' version lacks. `direct_path: false` turns them off.
    additions: ClassVar[tuple[str, ...]] = ()
    # Raised whenever the same settings start to give other results, so that `benchmark verify` can tell.
    revision: ClassVar[int] = 1
    _all_horizons_since: ClassVar[int] = 1  # a saved fit of an earlier revision serves its own horizon alone
    _plans_at_once: ClassVar[int] = 64  # that share one reading of the history in a search
    _differences_only: ClassVar[bool] = False  # its `_predict` was derived from effects or blips

    seed: NonNegativeInt = 0
    device: str = "auto"

    _shared_plans = 0  # that a search may compare at no more cost, since they share their first steps
    _rules = cast(Sequence[Rule], ())  # of the fit. That of an earlier release has none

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
        if {"_predict", "_outcomes"} & set(vars(cls)) and "takes_own_plans" not in vars(cls):
            cls.takes_own_plans = False  # it is a property of the code that predicts, so it is not inherited
        if cls._predict is Method._predict and cls._effect is not Method._effect:
            cls._predict, cls._differences_only = _against_last_plan, True  # type: ignore[assignment]

    def _effect(self, panel: Panel, plan: Array, baseline: Array) -> Array:
        """A subclass may write this in place of `_predict`."""
        return np.subtract(*self._predict(panel, np.stack([plan, baseline])))

    def _expected_outcome(self, panel: Panel, plan: Array) -> Array:
        if self._differences_only:
            raise NotImplementedError(
                f"{self.name} declares `outcomes`, so it must define `_expected_outcome`."
            )
        return self._predict(panel, plan[None])[0]

    def _follow(self, panel: Panel, plans: Sequence[Rule | Array]) -> Array:
        """`_predict` for plans among which is a rule. A subclass that declares `supports.rules` writes it."""
        raise NotImplementedError(f"{self.name} declares `rules`, so it must define `_follow`.")

    def _fit_first_stage(self, context: FitContext) -> object:
        """Train the `first_stage` alone. `_fit` must get it from the same `context.once`."""
        return None

    def _horizon_score(self, context: FitContext, first_stage: bool) -> float | None:
        """The tuning score of the stage that has just been trained, if its networks' scores will not do."""
        return None

    @property
    def name(self) -> str:
        """The name in tables and messages."""
        return self.label or type(self).__name__

    def check(self, train: Panel, val: Panel, horizon: int) -> None:
        """Refuse what `fit` could not do, without training anything."""
        check_fit(self.name, self.supports, train, val, horizon)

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
        self.log, self._fitted = context.log, True
        if self.revision > 1:
            self.log.diagnostics["revision"] = self.revision
        # Only a method that must refit in order to plan keeps the patients.
        self._data = None if self.supports.new_plans else (train, val)
        if self.role != "reference":
            report_faults(self, train, val)
        return self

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

        With `first_stage` it judges that stage alone, and otherwise what comes after it. A built-in
        method's score sees every step up to `horizon`.
        """
        context = self._start(train, val, horizon, None, shared)
        self._fit_first_stage(context)
        self.log, first_stage = context.log, first_stage and self.first_stage is not None
        earlier = set() if first_stage else set(self.log.stages)
        if not first_stage:
            self._fit(context)
            self._fitted, self._data = True, None
        if (score := self._horizon_score(context, first_stage)) is not None:
            return score
        scores = [s.score for name, s in self.log.stages.items() if s.val_loss and name not in earlier]
        if not scores:
            raise NoTuningScore(f"{self.name} logs no validation score. Define its `tuning_score`.", context)
        return fmean(scores)

    def _start(
        self,
        train: Panel,
        val: Panel,
        horizon: int,
        plans: Plans | None,
        shared: SharedFits | None,
    ) -> FitContext:
        self.check(train, val, horizon)
        device, horizon = resolve_device(self.device), int(horizon)
        plans = default_plans(horizon, len(train.binary)) if plans is None else plans
        if len(plans) == 0:
            raise InputError("`plans` is empty. Give the plans to compare, or None for all on and all off.")
        plans = [
            plan.simplest(Names.of(train), horizon) if isinstance(plan, Rule) else plan for plan in plans
        ]
        rules = list(dict.fromkeys(plan for plan in plans if isinstance(plan, Rule)))
        for rule in rules:
            check_rule(self.name, self.supports, rule, Names.of(train), horizon)
            check_values(rule, train, train.binary, horizon)
        fixed = [plan for plan in plans if not isinstance(plan, Rule)] or list(
            default_plans(horizon, len(train.binary))
        )
        checked = np.stack([as_treatments(plan, train.binary, "A plan", horizon + 1) for plan in fixed])
        self._fitted, self._rules = False, rules
        self.horizon, self.plans, self.scaler, self.torch_device = horizon, checked, Scaler(train), device
        given = train.treatments[train.observed]
        self._columns, self._binary, self._range = (
            column_names(train),
            train.binary,
            (given.min(0), given.max(0)),
        )
        shared = {} if shared is None else shared
        return FitContext(train, val, horizon, checked, self.scaler, self.seed, device, shared, rules=rules)

    @property
    def _serves_shorter(self) -> bool:
        fitted_as = self.log.diagnostics.get("revision", 1)
        return self.supports.all_horizons and fitted_as >= self._all_horizons_since

    def at_horizon(self, horizon: int) -> Self:
        """This fit as one for a shorter horizon, for `blips` and `best_plan`. Nothing is trained."""
        self._check_fitted()
        served = range(0 if self._serves_shorter else self.horizon, self.horizon + 1)
        if not isinstance(horizon, Integral) or horizon not in served:
            raise InputError(
                f"{self.name} fitted at horizon {self.horizon} does not serve horizon {horizon!r}. "
                "Fit it again with that horizon."
            )
        view = copy(self)
        view.horizon, view.plans = int(horizon), self.plans[:, : horizon + 1]
        view._rules = self._rules if horizon == self.horizon else ()
        return view

    def effect(self, panel: Panel, plan: ArrayLike | Rule, baseline: ArrayLike | Rule) -> Array:
        """[patients, steps]: the effect on Y_{t+horizon} given H_t, in its own units; zero on padding."""
        self._check_panel(panel)
        first, second = self._checked_plans(panel, plan, baseline)
        if isinstance(first, Rule) or isinstance(second, Rule):
            return np.where(panel.observed, np.subtract(*self._follow(panel, [first, second])), 0.0)
        return np.where(panel.observed, self._effect(panel, first, second), 0.0)

    def effect_interval(
        self, panel: Panel, plan: ArrayLike | Rule, baseline: ArrayLike | Rule, level: float = 0.95
    ) -> tuple[Array, Array]:
        """The low and the high end of each `effect`'s interval. It needs `gives_intervals`."""
        self._check_panel(panel)
        if not 0 < level < 1:
            raise InputError(f"An interval's level cannot be {level!r}. Give a share, such as 0.95.")
        first, second = self._checked_plans(panel, plan, baseline)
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

        It needs `supports.outcomes`. The difference between two plans' outcomes is their `effect`.
        """
        if not self.supports.outcomes:
            raise InputError(
                f"{self.name} estimates effects, and not outcomes. Use `effect`, or a method such as gnet."
            )
        self._check_panel(panel)
        (own,) = self._checked_plans(panel, plan)
        expected = (
            self._follow(panel, [own])[0] if isinstance(own, Rule) else self._expected_outcome(panel, own)
        )
        return np.where(panel.observed, expected, 0.0)

    def effect_path(self, panel: Panel, plan: ArrayLike | Rule, baseline: ArrayLike | Rule) -> Array:
        """[patients, steps, len(plan)]: the effects on Y_t to Y_{t+horizon}. It needs `all_horizons`."""
        self._check_panel(panel)
        if self.horizon and not self._serves_shorter:
            raise InputError(
                f"{self.name} estimates the effect at its own horizon only, so it has no path of effects. "
                "Fit it once for each horizon and call `effect`, or use a method such as deepblip_plus."
            )
        first, second = self._checked_plans(panel, plan, baseline)
        if isinstance(first, Rule) or isinstance(second, Rule):
            raise InputError("A rule has no path of effects. Call `effect` for each horizon.")
        return np.where(panel.observed[..., None], self._effect_path(panel, first, second), 0.0)

    def _effect_path(self, panel: Panel, plan: Array, baseline: Array) -> Array:
        effects = [self._effect(panel, plan[: k + 1], baseline[: k + 1]) for k in range(len(plan))]
        return np.stack(effects, axis=-1)

    def best_plan(
        self,
        panel: Panel,
        *,
        minimize: bool = True,
        options: ArrayLike | None = None,
        max_plans: int | None = None,
    ) -> Array:
        """[patients, steps, horizon + 1, treatments]: the plan with the best expected outcome given H_t.

        `options` is [options, treatments], the choices at each step: by default every combination of each
        treatment's lowest and highest training value. A search of more than `max_plans` plans is refused.
        """
        self._check_panel(panel)
        choices = (
            corners(*self._range) if options is None else as_treatments(options, self._binary, "`options`")
        )
        limit = self.max_plans if max_plans is None else max_plans
        best = self._best_plan(panel, choices, 1.0 if minimize else -1.0, limit)
        return np.where(panel.observed[:, :, None, None], best, 0.0)

    def _best_plan(self, panel: Panel, options: Array, sign: float, limit: int) -> Array:
        """Try every plan, after refitting a copy for them all if the method trains for each plan."""
        plans = every_plan(options, self.horizon, limit)
        method = self
        if self._data is not None:
            method = copy(self).fit(*self._data, self.horizon, plans)
        elif not self.supports.new_plans and not all(self._fitted_like(plan).any() for plan in plans):
            raise InputError(
                f"{self.name} finds the best plan by training again, and a saved model holds no patients. "
                "Call `fit` first, or use a method such as gnet."
            )
        shape = *panel.outcomes.shape, *plans.shape[1:]
        search = PlanSearch(shape, lambda some: (sign * values for values in method._values(panel, some)))
        search.offer(plans)
        return search.best

    def plan_values(self, panel: Panel, plans: Sequence[ArrayLike] | Array) -> Array:
        """[plans, patients, steps]: what `best_plan` compares. Only their differences have meaning."""
        self._check_panel(panel)
        if len(plans) == 0:
            raise InputError("`plans` is empty. Give the plans to compare.")
        checked = np.stack([self._checked_plan(plan, "A plan", self.horizon + 1) for plan in plans])
        return np.where(panel.observed, np.stack(list(self._values(panel, checked))), 0.0)

    def _values(self, panel: Panel, plans: Array) -> Iterator[Array]:
        """`_predict`, for any number of plans in bounded memory."""
        for start in range(0, len(plans), self._plans_at_once):
            yield from self._predict(panel, plans[start : start + self._plans_at_once])

    def _own_outcomes(self, panel: Panel, plans: Array) -> Array:
        """[patients, steps]: `_predict` under each origin's own plan, of [patients, steps, K, treatments].

        A method that takes only common plans predicts the commonest few, and the other origins get NaN.
        """
        if self.takes_own_plans:
            return self._predict(panel, plans[None])[0]
        distinct, counts = np.unique(plans[panel.observed], axis=0, return_counts=True)
        commonest = distinct[np.argsort(-counts, kind="stable")[:COMMONEST_PLANS]]
        return np.select(
            [(plans == p).all(axis=(2, 3)) for p in commonest], list(self._values(panel, commonest)), np.nan
        )

    def _fitted_like(self, plan: Array) -> Array:
        """For each plan of the fit, whether it starts with this one."""
        return (self.plans[:, : len(plan)] == plan).all(axis=(1, 2))

    def plan_index(self, plan: Array) -> int:
        """The position of `plan` among the plans of the fit, or of the first that starts with it."""
        matches = np.flatnonzero(self._fitted_like(plan))
        if not len(matches):
            raise InputError(
                f"{self.name} trains for each plan, and was not fitted for {plan.tolist()}. "
                "Fit it again with that plan in `plans`."
            )
        return int(matches[0])

    def _checked_plans(self, panel: Panel, *plans: ArrayLike | Rule) -> list[Rule | Array]:
        """A plan, and perhaps its baseline. A rule covers the horizon, so an array beside one must too."""
        found: list[Rule | Array] = []
        rows = self.horizon + 1 if any(isinstance(plan, Rule) for plan in plans) else None
        for plan, what in zip(plans, ("The plan", "The baseline"), strict=False):
            own = plan.simplest(Names.of(panel), self.horizon) if isinstance(plan, Rule) else plan
            if isinstance(own, Rule):
                check_rule(self.name, self.supports, own, Names.of(panel), self.horizon)
                if own not in self._rules and not self.supports.new_rules:
                    raise InputError(
                        f"{self.name} trains for each rule and horizon, and was not fitted for '{own}'. Fit "
                        "it again with that rule in `plans`."
                    )
                check_values(own, panel, self._binary, self.horizon)
                found.append(own)
            else:
                found.append(checked := self._checked_plan(own, what, rows))
                rows = len(checked)
        return found

    def _checked_plan(self, plan: ArrayLike, what: str, rows: int | None = None) -> Array:
        rows = rows if self._serves_shorter else self.horizon + 1
        plan = as_treatments(plan, self._binary, what, rows)
        if len(plan) > self.horizon + 1:
            raise InputError(
                f"{what} has {len(plan)} steps, and the fit at horizon {self.horizon} covers "
                f"{self.horizon + 1}. Shorten it, or fit again with a longer horizon."
            )
        if not self.supports.new_plans:
            self.plan_index(plan)
        return plan

    def _check_fitted(self) -> None:
        if not getattr(self, "_fitted", False):
            raise InputError(f"{self.name} has not been fitted. Call fit(train, val, horizon) first.")

    def _check_panel(self, panel: Panel) -> None:
        self._check_fitted()
        check_columns(panel, self._columns)


def _against_last_plan(method: Method, panel: Panel, plans: Array) -> Array:
    """The `_predict` of a method that writes `_effect`."""
    return np.stack([method._effect(panel, plan, method.plans[-1, : len(plan)]) for plan in plans])


@configurable
class NeuralMethod(Method):
    """A method with networks on the shared backbones. It adds the settings `backbone` and `training`."""

    backbone: Backbone = Transformer()
    training: Training = Training()
