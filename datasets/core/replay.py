"""The truth of any plan, from a simulator that replays itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .panel import Array, Panel, fingerprint
from .rule_replay import mean_under_rule
from .rules import Rule, check_values
from .situation import ColumnRoles
from .world import State, World

KEPT_PLANS = 32  # This many plans' outcomes are cached, because every method is scored on the same few.


class PublishedRows(NamedTuple):
    """The test rows of a published protocol that follow one plan."""

    plan: Array
    weights: Array  # [patients, steps]: how many rows each origin gives
    targets: Array  # [patients, steps]
    scale: float  # the outcome that an error of 100% stands for


class AnyTruth(ABC):
    """What scoring asks of a dataset's truth, whether or not its effects add up."""

    additive: ClassVar[bool] = False  # Only a truth whose effects add up has blips.
    lengths: Array
    max_horizon: int | None
    # Errors are divided by this, or if it is None, by the training outcome's standard deviation.
    unit: float | None = None

    @property
    @abstractmethod
    def fingerprint(self) -> str: ...

    @abstractmethod
    def effect(self, plan: Array, baseline: Array) -> Array:
        """[patients, steps]: Y_{t+horizon} under the plan minus the same under the baseline."""

    @abstractmethod
    def outcome(self, plan: ArrayLike) -> Array:
        """[patients, steps]: Y_{t+horizon} under the plan; zero at origins that are not scored."""

    @abstractmethod
    def origins(self, horizon: int) -> Array:
        """[patients, steps]: true at the origins that are scored."""

    @abstractmethod
    def select(self, patients: Array | slice) -> Self: ...

    @property
    def has_outcomes(self) -> bool:
        return True

    def blips(self, horizon: int) -> Array:
        raise InputError("This dataset's effects do not add up, so it has no true blips. Use `effect`.")

    def published_rows(self, horizon: int) -> Iterator[PublishedRows]:
        """Empty, unless these patients are the test set of a published protocol."""
        return iter(())

    def check_horizon(self, horizon: int) -> None:
        if self.max_horizon is not None and horizon > self.max_horizon:
            raise InputError(
                f"This dataset's true effects are known only up to tau {self.max_horizon}, not {horizon}. "
                "Choose a smaller tau."
            )


@dataclass(frozen=True, eq=False)
class ReplayedTruth(AnyTruth):
    """The true outcomes under any plan, for a dataset whose effects need not add up.

    `replay(states, plan)` gives [patients, steps]: the outcome at the plan's last step, if the plan is
    followed from each origin. Each array in `states` has a row for each patient. `scored` is
    [patients, steps], and true at the origins that count. `StepSimulator` builds all this for you.

    With a `world` and its patients' `panel`, `outcome` and `effect` take a `Rule` and its `horizon` too.
    """

    replay: Callable[[State, Array], Array]
    states: Mapping[str, Array]
    lengths: Array
    scored: Array
    max_horizon: int | None = None
    # Whether an origin counts only if the patient's own trajectory lasts to the window's end.
    within_stay: bool = True
    world: World | None = None
    panel: Panel | None = None
    final: bool = False  # whether only the windows that end at the last step have an outcome
    _outcomes: dict[object, Array] = field(default_factory=dict, init=False, repr=False)

    @property
    def fingerprint(self) -> str:
        return fingerprint(*self.states.values(), self.lengths, self.scored)

    def origins(self, horizon: int) -> Array:
        steps = self.scored.shape[1]
        if self.final:
            return self.scored & (np.arange(steps) + horizon == steps - 1)
        ends = self.lengths[:, None] if self.within_stay else steps
        return self.scored & (np.arange(steps) + horizon < ends)

    def outcome(self, plan: ArrayLike | Rule, horizon: int | None = None) -> Array:
        if isinstance(plan, Rule):
            return self._under_rule(plan, horizon)
        plan = np.array(plan, dtype=np.float64)
        if plan.ndim != 2 or not plan.size:
            raise InputError(f"A plan must be an array of [steps, treatments]. Its shape is {plan.shape}.")
        self.check_horizon(len(plan) - 1)
        return self._remembered((plan.shape, plan.tobytes()), lambda: self._replayed(plan))

    def _under_rule(self, rule: Rule, horizon: int | None) -> Array:
        world = self.world
        panel = self.panel
        if world is None or panel is None:
            raise InputError(
                "This dataset's truth cannot follow a rule. Use linear, sepsis, dosing or a StepSimulator."
            )
        if horizon is None:
            raise InputError("A rule has no length of its own. Give its `horizon`.")
        simplest = rule.simplest(ColumnRoles.of(panel), horizon)
        if not isinstance(simplest, Rule):
            return self.outcome(simplest)

        def replayed() -> Array:
            check_values(rule, panel, panel.binary, horizon)
            outcomes = self.outcome(np.zeros((horizon + 1, len(panel.binary))))
            origins = self.origins(horizon)
            outcomes[origins] = mean_under_rule(
                world, dict(self.states), panel, origins, rule, horizon, untreated=outcomes[origins]
            )
            return outcomes

        return self._remembered((rule, horizon), replayed)

    def _remembered(self, key: object, compute: Callable[[], Array]) -> Array:
        if key not in self._outcomes:
            if len(self._outcomes) >= KEPT_PLANS:
                self._outcomes.clear()
            self._outcomes[key] = compute()
        return self._outcomes[key].copy()

    def _replayed(self, plan: Array) -> Array:
        outcomes = np.asarray(self.replay(dict(self.states), plan))
        origins = self.origins(len(plan) - 1)
        if outcomes.shape != origins.shape:
            raise InputError(
                f"The simulator's replay has shape {outcomes.shape}. It must be [patients, steps], here "
                f"{origins.shape}."
            )
        if not np.isfinite(outcomes[origins]).all():
            raise InputError(
                f"The simulator's replay of the plan {plan.tolist()} gives missing or infinite outcomes. "
                "Keep its state within bounds under every plan."
            )
        return np.where(origins, outcomes, 0.0)

    def effect(self, plan: Array | Rule, baseline: Array | Rule, horizon: int | None = None) -> Array:
        if isinstance(plan, Rule) or isinstance(baseline, Rule):
            if not isinstance(plan, Rule):
                horizon = len(plan) - 1
            elif not isinstance(baseline, Rule):
                horizon = len(baseline) - 1
            return self.outcome(plan, horizon) - self.outcome(baseline, horizon)
        if np.shape(plan) != np.shape(baseline):
            raise InputError("The plan and the baseline differ in shape. Give both the same steps.")
        return self.outcome(plan) - self.outcome(baseline)

    def select(self, patients: Array | slice) -> Self:
        states = {name: array[patients] for name, array in self.states.items()}
        return replace(
            self,
            states=states,
            lengths=self.lengths[patients],
            scored=self.scored[patients],
            panel=None if self.panel is None else self.panel.select(patients),
        )


def later(values: Array, steps: int) -> Array:
    """[patients, steps, ...] as it is `steps` steps after each origin, and zero beyond the end."""
    moved = np.zeros_like(values)
    moved[:, : max(0, values.shape[1] - steps)] = values[:, steps:]
    return moved
