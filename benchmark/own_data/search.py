"""Each row's best plan where effects do not add up, or where a treatment may not be stopped or started.

A method evaluates one plan for all rows at once. So the search evaluates a bounded number of plans, and each
row takes the best of those: every allowed plan if there are few, and otherwise the constant plans, the rows'
commonest one-pass plans, and then the neighbours of whichever plans the most rows have taken.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ...datasets.core.panel import Array
from .best_plans import DIRECTIONS, Planner
from .plan_text import encode_plan

PLANS_AT_ONCE = 32

# From plans of inputs [plans, steps, inputs] to their effects against no treatment, [plans, rows].
Evaluate = Callable[[Array], Array]


class Search:
    """`options` are each treatment's values, its rest first. `previous` is [rows, columns], or NaN."""

    def __init__(
        self, planner: Planner, options: Sequence[Array], evaluate: Evaluate, previous: Array
    ) -> None:
        self.planner, self.options, self.evaluate, self.previous = planner, options, evaluate, previous
        self.rest = np.array([values[0] for values in options], dtype=float)
        # A dose whose bounds leave out 0 is on at its rest too, so no plan stops it.
        self.always_on = self.rest != 0
        self.never_stop, self.never_start = (
            rule & ~self.always_on for rule in (planner.never_stop, planner.never_start)
        )
        self.plans: list[Array] = []
        self.tried: set[bytes] = set()
        self.choice, self.effect = np.zeros(len(previous), dtype=int), np.zeros(len(previous))
        self.worth, self.excess = np.full((2, len(previous)), [[-np.inf], [np.inf]])

    def run(self, one_pass: Array, budget: int) -> tuple[Array, Array]:
        """The plans [rows, steps, columns] and their effects. At most `budget` plans are evaluated."""
        steps = one_pass.shape[1]
        runs = [list(itertools.islice(self._runs(i, steps), budget + 1)) for i in range(len(self.options))]
        if math.prod(map(len, runs)) <= budget:
            self._try((np.transpose(plan) for plan in itertools.product(*runs)), budget)
            return np.array(self.plans)[self.choice], self.effect
        self._try(itertools.chain(self._continued(steps), self._constants(steps)), budget // 4)
        distinct, counts = np.unique(one_pass, axis=0, return_counts=True)
        self._try(iter(distinct[np.argsort(-counts, kind="stable")]), 3 * budget // 4)
        expanded: set[int] = set()
        while len(self.plans) < budget:
            counts = np.bincount(self.choice)
            waiting = [i for i in np.argsort(-counts, kind="stable") if counts[i] and i not in expanded]
            if not waiting:
                break
            expanded.add(waiting[0])
            self._try(self._neighbours(self.plans[waiting[0]]), budget)
        return np.array(self.plans)[self.choice], self.effect

    def _runs(self, index: int, steps: int) -> Iterator[tuple[float, ...]]:
        """One treatment's allowed values over the steps."""
        rest, *on = self.options[index].tolist()
        stays, waits = self.never_stop[index], self.never_start[index]
        if not stays and not waits:
            yield from itertools.product([rest, *on], repeat=steps)
            return
        for count in (0, steps) if stays and waits else range(steps + 1):
            for given in itertools.product(on, repeat=count):
                yield (rest,) * (steps - count) + given if stays else given + (rest,) * (steps - count)

    def _continued(self, steps: int) -> Iterator[Array]:
        """For each set of treatments that some row may not stop, a plan that keeps just those on."""
        for kept in np.unique((np.abs(self.previous) > 0) & self.never_stop, axis=0):
            yield np.tile(np.where(kept, [values[-1] for values in self.options], self.rest), (steps, 1))

    def _constants(self, steps: int) -> Iterator[Array]:
        for i, values in enumerate(self.options):
            for value in values:
                yield np.tile(np.where(np.arange(len(self.rest)) == i, value, self.rest), (steps, 1))

    def _neighbours(self, plan: Array) -> Iterator[Array]:
        """The plans that differ in one treatment at one step, the latest steps first."""
        for k, (i, values) in itertools.product(reversed(range(len(plan))), enumerate(self.options)):
            for value in values:
                changed = plan.copy()
                changed[k, i] = value
                yield changed

    def _try(self, plans: Iterator[Array], until: int) -> None:
        """Evaluate those that are new and that some row may take, until there are so many in all."""
        new: list[tuple[Array, Array]] = []
        for plan in plans:
            plan = np.asarray(plan, dtype=float) + 0.0
            if plan.tobytes() in self.tried:
                continue
            excess = self._excess(plan)
            # A row that has no allowed plan yet gets one, whatever the budget.
            needed = np.isinf(self.excess) & np.isfinite(excess)
            if len(self.plans) + len(new) >= until and not needed.any():
                break
            self.tried.add(plan.tobytes())
            if (np.isfinite(excess) & (excess <= self.excess)).any():
                self.worth[excess < self.excess] = -np.inf
                self.excess = np.minimum(self.excess, excess)
                new.append((plan, excess))
        for start in range(0, len(new), PLANS_AT_ONCE):
            self._compare(new[start : start + PLANS_AT_ONCE])

    def _compare(self, plans: list[tuple[Array, Array]]) -> None:
        inputs = encode_plan(np.array([plan for plan, _ in plans]), self.planner.treatments)
        for (plan, excess), effect in zip(plans, self.evaluate(inputs), strict=True):
            worth = self._worth(plan, effect)
            better = (excess == self.excess) & (worth > self.worth)
            self.choice[better], self.effect[better] = len(self.plans), effect[better]
            self.worth[better] = worth[better]
            self.plans.append(plan)

    def _excess(self, plan: Array) -> Array:
        """[rows]: the treatments beyond the limits, or infinity for a start or a stop that is ruled out.

        `plan` is one for all rows, or one for each. A treatment that may not be stopped can leave a row no
        plan within the limits. It gets the nearest.
        """
        planning, on = self.planner.planning, (plan != self.rest).reshape(-1, *plan.shape[-2:])
        before, after = on[:, :-1], on[:, 1:]
        within = (before & ~after & self.never_stop) | (~before & after & self.never_start)
        can_rest = np.array([len(values) > 1 for values in self.options])
        stops = (np.abs(self.previous) > 0) & ~on[:, 0] & self.never_stop & can_rest
        starts = (self.previous == 0) & on.any(axis=1) & self.planner.never_start
        excess = np.zeros(len(on))
        if planning.max_per_step is not None:
            excess += np.maximum(on.sum(axis=2) - planning.max_per_step, 0).sum(axis=1)
        if planning.max_treatments is not None:
            excess += np.maximum(on.sum(axis=(1, 2)) - planning.max_treatments, 0)
        return np.where((stops | starts | within.any(axis=1)).any(axis=1), np.inf, excess)

    def _worth(self, plans: Array, effects: Array) -> Array:
        """The gain less the cost, of [..., steps, columns] plans."""
        costs = np.abs(encode_plan(plans, self.planner.treatments)) @ self.planner.costs
        return DIRECTIONS[self.planner.planning.better] * effects - costs.sum(axis=-1)

    def keep_doses(
        self, best: Array, effects: Array, evaluate: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """What `run` gave, or if it is better, that with the row's current dose at the first step or at all.

        `evaluate` gives the effects of a plan of inputs for each row.
        """
        doses = [i for i, column in enumerate(self.planner.treatments) if column.kind == "continuous"]
        for i, steps in itertools.product(doses, sorted({1, best.shape[1]})):
            current, kept, (low, high) = self.previous[:, i], best.copy(), self.planner.options[i][1:]
            allowed = (current >= low) & (current <= high)
            kept[allowed, :steps, i] = current[allowed, None]
            if (kept != best).any():
                theirs = evaluate(encode_plan(kept, self.planner.treatments))
                better = (self._excess(kept) <= self.excess) & (kept != best).any(axis=(1, 2))
                better &= self._worth(kept, theirs) > self._worth(best, effects)
                best, effects = np.where(better[:, None, None], kept, best), np.where(better, theirs, effects)
        return best, effects
