"""The interface of every estimator and reference row."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from numbers import Integral
from statistics import fmean
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import NonNegativeInt

from ..datasets.errors import InputError
from ..datasets.panel import Array, Panel
from ..datasets.settings import configurable
from .backbones import Backbone, Transformer
from .batches import Scaler
from .context import FitContext, SharedFits
from .plans import MAX_COMBINED_TREATMENTS, as_treatments, corners, default_plans, every_plan
from .training import Training, resolve_device

Role = Literal["proposed", "extension", "ablation", "baseline", "reference"]


@dataclass(frozen=True)
class Supports:
    continuous_treatments: bool = True
    new_plans: bool = True  # otherwise it answers only for the plans that it was fitted for
    all_horizons: bool = False  # one fit serves every horizon up to its own
    pools_horizons: bool = False  # and learns them together, so a shorter fit would answer differently
    effect_paths: bool = False  # `effect_path` costs no more than `effect`


@dataclass(frozen=True)
class Traits:
    """What theory says of a method, for the report's `method_properties`. The runner does not act on it."""

    unbiased: bool = False  # it adjusts for time-varying confounding
    neural: bool = True
    orthogonal: bool = False  # small errors of its first stage do not reach the estimate
    plans_in_one_pass: bool = False  # without a prediction or a fit for each plan


class FirstStage(NamedTuple):
    """The keys of the settings of a stage that is tuned before the rest, and then frozen."""

    backbone: str
    training: str


@configurable
class Method(ABC):
    """An estimator of E[Y^plan - Y^baseline | H_t]. A subclass implements `_fit` and `_effect`."""

    label: ClassVar[str] = ""
    role: ClassVar[Role] = "baseline"
    supports: ClassVar[Supports] = Supports()
    traits: ClassVar[Traits] = Traits()
    max_plans: ClassVar[int] = 4096  # the largest search that `best_plan` starts unasked
    first_stage: ClassVar[FirstStage | None] = None

    seed: NonNegativeInt = 0
    device: str = "auto"

    @abstractmethod
    def _fit(self, context: FitContext) -> None: ...

    @abstractmethod
    def _effect(self, panel: Panel, plan: Array, baseline: Array) -> Array:
        """[patients, steps] in the outcome's units, for plans that have been checked."""

    def _fit_first_stage(self, context: FitContext) -> object:
        """Train the `first_stage` alone. `_fit` must get it from the same `context.once`."""
        return None

    @property
    def name(self) -> str:
        """The name in tables and messages."""
        return self.label or type(self).__name__

    def check(self, train: Panel, val: Panel, horizon: int) -> None:
        """Refuse what `fit` could not do, without training anything."""
        if not isinstance(horizon, Integral) or horizon < 0:
            raise InputError(f"The horizon must be a whole number, 0 or more, not {horizon!r}.")
        _check_columns(val, _columns(train))
        for part, panel in (("training", train), ("validation", val)):
            require_windows(panel, horizon, part)
        given = train.treatments[train.windows(0)]
        for name, values, binary in zip(
            train.treatment_names, given.T, train.binary & val.binary, strict=True
        ):
            if (values == values[0]).all():
                raise InputError(
                    f"'{name}' is {values[0]:g} at every training step, so its effect cannot be learned. "
                    "Use more patients or weaker confounding, or drop it."
                )
            if not binary and not self.supports.continuous_treatments:
                raise InputError(
                    f"{self.name} needs treatments that are 0 or 1, and '{name}' is not. "
                    "Code it as 0 or 1, or use a method for continuous treatments, such as deepblip."
                )
        if not self.supports.continuous_treatments and given.shape[1] > MAX_COMBINED_TREATMENTS:
            raise InputError(
                f"{self.name} classifies combinations of treatments, so it takes at most "
                f"{MAX_COMBINED_TREATMENTS} treatments, not {given.shape[1]}. Drop some, or use deepblip."
            )

    def fit(
        self,
        train: Panel,
        val: Panel,
        horizon: int,
        plans: Sequence[ArrayLike] | Array | None = None,
        *,
        shared: SharedFits | None = None,
    ) -> Self:
        """Learn from `train`, and choose checkpoints on `val`.

        `plans` (all on and all off by default) matters to methods that train for each plan. Fits that are
        given the same `shared` dictionary reuse each other's common stages.
        """
        context = self._start(train, val, horizon, plans, shared)
        self._fit(context)
        self.log, self._fitted = context.log, True
        # Only a method that must refit in order to plan keeps the patients.
        self._data = None if self.supports.new_plans else (train, val)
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

        It is the mean validation score of the first stage's networks, or of those after it.
        """
        context = self._start(train, val, horizon, None, shared)
        self._fit_first_stage(context)
        earlier = set() if first_stage else set(context.log.stages)
        if not first_stage:
            self._fit(context)
        self.log = context.log
        scores = [s.score for name, s in self.log.stages.items() if s.val_loss and name not in earlier]
        if not scores:
            raise InputError(f"{self.name} logs no validation score. Define its `tuning_score`.")
        return fmean(scores)

    def _start(
        self,
        train: Panel,
        val: Panel,
        horizon: int,
        plans: Sequence[ArrayLike] | Array | None,
        shared: SharedFits | None,
    ) -> FitContext:
        self.check(train, val, horizon)
        device, horizon = resolve_device(self.device), int(horizon)
        plans = default_plans(horizon, len(train.binary)) if plans is None else plans
        if len(plans) == 0:
            raise InputError("`plans` is empty. Give the plans to compare, or None for all on and all off.")
        checked = np.stack([as_treatments(plan, train.binary, "A plan", horizon + 1) for plan in plans])
        self._fitted = False
        self.horizon, self.plans, self.scaler, self.torch_device = horizon, checked, Scaler(train), device
        given = train.treatments[train.observed]
        self._columns, self._binary, self._range = _columns(train), train.binary, (given.min(0), given.max(0))
        shared = {} if shared is None else shared
        return FitContext(train, val, horizon, checked, self.scaler, self.seed, device, shared)

    def at_horizon(self, horizon: int) -> Self:
        """This fit as one for a shorter horizon, for `blips` and `best_plan`. Nothing is trained."""
        self._check_fitted()
        served = range(0 if self.supports.all_horizons else self.horizon, self.horizon + 1)
        if not isinstance(horizon, Integral) or horizon not in served:
            raise InputError(
                f"{self.name} fitted at horizon {self.horizon} does not serve horizon {horizon!r}. "
                "Fit it again with that horizon."
            )
        view = copy(self)
        view.horizon, view.plans = int(horizon), self.plans[:, : horizon + 1]
        return view

    def effect(self, panel: Panel, plan: ArrayLike, baseline: ArrayLike) -> Array:
        """[patients, steps]: the effect on Y_{t+horizon} given H_t, in its own units; zero on padding."""
        self._check_panel(panel)
        plan = self._checked_plan(plan, "The plan")
        baseline = self._checked_plan(baseline, "The baseline", len(plan))
        return np.where(panel.observed, self._effect(panel, plan, baseline), 0.0)

    def effect_path(self, panel: Panel, plan: ArrayLike, baseline: ArrayLike) -> Array:
        """[patients, steps, len(plan)]: the effects on Y_t to Y_{t+horizon}. It needs `all_horizons`."""
        self.at_horizon(0)._check_panel(panel)
        plan = self._checked_plan(plan, "The plan")
        baseline = self._checked_plan(baseline, "The baseline", len(plan))
        return np.where(panel.observed[..., None], self._effect_path(panel, plan, baseline), 0.0)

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
        method = self if self._data is None else copy(self).fit(*self._data, self.horizon, plans)
        lowest, best = np.full(panel.outcomes.shape, np.inf), np.zeros(panel.outcomes.shape, dtype=int)
        for i, value in enumerate(method._values(panel, plans)):
            best[sign * value < lowest] = i
            lowest = np.minimum(lowest, sign * value)
        return plans[best]

    def plan_values(self, panel: Panel, plans: Sequence[ArrayLike] | Array) -> Array:
        """[plans, patients, steps]: what `best_plan` compares. Only their differences have meaning."""
        self._check_panel(panel)
        if len(plans) == 0:
            raise InputError("`plans` is empty. Give the plans to compare.")
        checked = np.stack([self._checked_plan(plan, "A plan", self.horizon + 1) for plan in plans])
        return np.where(panel.observed, np.stack(list(self._values(panel, checked))), 0.0)

    def _values(self, panel: Panel, plans: Array) -> Iterator[Array]:
        """Each plan's expected outcome, [patients, steps], up to a term that is the same for all plans."""
        return (self._effect(panel, plan, plans[0]) for plan in plans)

    def plan_index(self, plan: Array) -> int:
        """The position of `plan` among the plans of the fit."""
        matches = np.flatnonzero((self.plans == plan).all(axis=(1, 2)))
        if not len(matches):
            raise InputError(
                f"{self.name} trains for each plan, and was not fitted for {plan.tolist()}. "
                "Fit it again with that plan in `plans`."
            )
        return int(matches[0])

    def _checked_plan(self, plan: ArrayLike, what: str, rows: int | None = None) -> Array:
        rows = rows if self.supports.all_horizons else self.horizon + 1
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
        _check_columns(panel, self._columns)


@configurable
class NeuralMethod(Method):
    """A method with networks on the shared backbones."""

    backbone: Backbone = Transformer()
    training: Training = Training()


def require_windows(panel: Panel, horizon: int, part: str, patients: int = 1) -> None:
    if (found := int(panel.windows(horizon).any(axis=1).sum())) < patients:
        raise InputError(
            f"Tau {horizon} needs {patients} or more {part} patients with {horizon + 1} steps, and there are "
            f"{found} (the longest has {panel.lengths.max()}). Choose a smaller tau, or use more patients."
        )


def _columns(panel: Panel) -> dict[str, tuple[str, ...]]:
    return {
        "static features": panel.static_names,
        "covariates": panel.covariate_names,
        "treatments": panel.treatment_names,
    }


def _check_columns(panel: Panel, expected: dict[str, tuple[str, ...]]) -> None:
    for kind, names in _columns(panel).items():
        if names != expected[kind]:
            raise InputError(
                f"This panel's {kind} are {list(names)}, but were fitted as {list(expected[kind])}. "
                "Give the same columns in the same order."
            )
