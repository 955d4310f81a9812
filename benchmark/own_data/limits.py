"""The plans that a `Planning` allows a table's rows, and the search among them."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ...datasets.core.panel import Array
from ...methods.planning.search import Change, PlanSearch
from .plan_text import encode_plan
from .predict.planning import DIRECTIONS, Planner
from .support import Support

DOSE_LEVELS = 5


class Limits:
    """`previous` is [rows, columns]: each row's latest treatments, or NaN."""

    def __init__(self, planner: Planner, support: Support | None, previous: Array, additive: bool) -> None:
        self.planner, self.previous = planner, previous
        self.options = [_options(planner, i, additive, support) for i in range(len(planner.treatments))]
        self.rest = np.array([values[0] for values in self.options])
        # A dose whose bounds leave out 0 is on at its rest too, so no plan stops or starts it.
        self.never_stop, self.never_start = (
            rule & (self.rest == 0) for rule in (planner.never_stop, planner.never_start)
        )

    def best(
        self, effects: Callable[[Array], Iterable[Array]], one_pass: Array, budget: int, shared: int = 0
    ) -> Array:
        """[rows, steps, columns]. `effects` gives those of several plans of inputs.

        It compares every allowed plan if there are at most `budget`, or `shared`. Otherwise each row starts
        from its `one_pass` plan or from the least that it may take. Its current dose is always tried.
        """
        planner, steps = self.planner, one_pass.shape[1]

        def losses(plans: Array) -> Iterator[Array]:
            inputs = encode_plan(plans, planner.treatments)
            for plan, effect in zip(inputs, effects(inputs), strict=True):
                yield (np.abs(plan) @ planner.costs).sum(axis=-1) - DIRECTIONS[
                    planner.planning.better
                ] * effect

        search, doses = PlanSearch(one_pass.shape, losses, self.excess), list(self._current_doses())
        most = max(budget, shared)
        runs = [list(itertools.islice(self._runs(i, steps), most + 1)) for i in range(len(self.options))]
        if math.prod(map(len, runs)) <= most:
            search.offer(np.transpose(plan) for plan in itertools.product(*runs))
            search.improve(doses, search.predicted + budget // 2)
            return search.best
        kept = np.unique((np.abs(self.previous) > 0) & self.never_stop, axis=0)
        least = np.where(kept, [values[-1] for values in self.options], self.rest)
        search.offer(least[:, None].repeat(steps, axis=1))
        search.offer([one_pass])
        search.improve([*doses, *((i, v) for i, values in enumerate(self.options) for v in values)], budget)
        return search.best

    def excess(self, plan: Array) -> Array:
        """[rows]: the treatments beyond the limits, or infinity for a start or a stop that is ruled out.

        A treatment that may not be stopped can leave a row no plan within the limits. It gets the nearest.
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

    def _current_doses(self) -> Iterator[Change]:
        for i, column in enumerate(self.planner.treatments):
            if column.kind == "continuous":
                current, (low, high) = self.previous[:, [i]], self.planner.options[i][1:]
                yield i, np.where((current >= low) & (current <= high), current, self.rest[i])


def _options(planner: Planner, index: int, additive: bool, support: Support | None) -> Array:
    """A treatment's values, its rest first. A dose whose effect may curve has some between its bounds.

    One that may not be stopped has the least that keeps it on.
    """
    values, is_dose = planner.options[index], planner.treatments[index].kind == "continuous"
    if is_dose and not additive:
        between = np.linspace(values[1], values[2], DOSE_LEVELS)
        values = np.append(values, between[~support.usage[index].in_gap(between)] if support else between)
    if is_dose and planner.never_stop[index] and support:
        least = support.usage[index].nearest_to_off()
        values = np.append(values, least[(least > values[1]) & (least < values[2])])
    return np.append(values[0], np.setdiff1d(values, values[0])).astype(float)
