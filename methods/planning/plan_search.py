"""The search for each origin's best plan, where effects do not add up or switches are ruled out."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from ...datasets.core.errors import InputError
from ...datasets.core.panel import Array
from .plan_space import Change, PlanSpace

# A function that takes several plans of inputs, and gives each plan's [origins] effects. Either all the plans
# are common to the origins, or all differ by origin.
Effects = Callable[[Array], Iterable[Array]]


def require_few_plans(space: PlanSpace, limit: int) -> None:
    count = space.count_plans()
    if count > limit:
        options = np.prod([len(decision.values) for decision in space.decisions])
        raise InputError(
            f"The search has {count:,} plans ({options} options at each of {space.steps} steps); the "
            f"limit is {limit:,}. Use a shorter horizon, fewer options or a blip method, or raise max_plans."
        )


class PlanSearch:
    """Finds the best plan for each origin: of those that exceed the limits least, the one of least loss.

    The loss is a plan's cost plus `sign` times its effect. `budget` bounds the plans that are predicted.
    With `own_budgets`, it bounds those that each origin tries, so no origin's result depends on the others.
    """

    def __init__(
        self, space: PlanSpace, effects: Effects, sign: float, budget: int, *, own_budgets: bool = False
    ) -> None:
        self._space = space
        self._effects = effects
        self._sign = sign
        self._budget = budget
        self._own_budgets = own_budgets
        self._best = np.zeros(space.shape)
        self._predicted = np.zeros(len(self._best), dtype=int)  # the plans that count against each budget
        self._loss = np.full(len(self._best), np.inf)
        self._excess = np.full(len(self._best), np.inf)

    def compare_all(self) -> Array:
        """Try every allowed plan. Then spend up to half the budget on each origin's current doses."""
        self._offer(self._space.every_plan())
        self._improve(self._space.changes_to_current_doses(), self._predicted + self._budget // 2)
        return self._best

    def improve_on(self, start: Array) -> Array:
        """A local search from `start` [origins, steps, decisions]. Its result may be a local optimum."""
        space = self._space
        self._offer(space.fallback_plans())
        self._offer([start])
        self._improve([*space.changes_to_current_doses(), *space.changes_to_values()], np.array(self._budget))
        return self._best

    def _offer(self, plans: Iterable[Array]) -> bool:
        """Replace each origin's best plan by any of these that is better. Return whether any origin did."""
        wanted = [plan for plan in plans if self._could_take(plan).any()]
        if not wanted:
            return False
        for plan in wanted:
            self._predicted += self._could_take(plan) if self._own_budgets else 1
        improved = False
        for plan, loss in zip(wanted, self._losses(np.array(wanted)), strict=True):
            excess = self._space.excess(plan)
            # A plan that exceeds the limits less than the best one wins at any finite loss.
            loss_to_beat = np.where(excess < self._excess, np.inf, self._loss)
            better = self._could_take(plan) & (loss < loss_to_beat)
            self._best[better] = np.broadcast_to(plan, self._best.shape)[better]
            self._loss = np.where(better, loss, self._loss)
            self._excess = np.where(better, excess, self._excess)
            improved |= bool(better.any())
        return improved

    def _losses(self, plans: Array) -> Iterator[Array]:
        inputs = self._space.inputs(plans)
        for plan, effect in zip(inputs, self._effects(inputs), strict=True):
            yield self._space.cost(plan) + self._sign * effect

    def _improve(self, changes: Sequence[Change], limit: Array) -> None:
        """Try each change over each span of steps, until none helps or `limit` plans have been predicted."""
        moves = list(itertools.product(_spans(self._space.steps), changes))
        failures = 0
        for (start, end), change in itertools.cycle(moves):
            is_spent = self._predicted >= limit
            if failures == len(moves) or is_spent.all():
                return
            plan = self._best.copy()
            plan[:, start:end, change.decision] = change.value
            plan[is_spent] = self._best[is_spent]
            failures = 0 if self._offer([plan]) else failures + 1

    def _could_take(self, plan: Array) -> Array:
        """[origins]: whether the plan is allowed, no worse under the limits, and not yet the best plan."""
        excess = self._space.excess(plan)
        allowed = np.isfinite(excess) & (excess <= self._excess)
        if plan.ndim == 2:  # A plan that is common to the origins is offered only once, so it is new.
            return allowed
        is_new = (plan != self._best).any(axis=(1, 2)) | np.isinf(self._loss)
        return allowed & is_new


def _spans(steps: int) -> list[tuple[int, int]]:
    """The (start, end) of the whole plan, of each single step, of each ending and of each beginning."""
    spans = [(0, steps), (0, 1)]
    spans += [(k, k + 1) for k in reversed(range(steps))]
    spans += [(k, steps) for k in range(steps)]
    spans += [(0, k) for k in range(1, steps)]
    return list(dict.fromkeys(spans))
