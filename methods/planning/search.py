"""The search for each origin's best plan, where effects do not add up or the plans have limits.

A plan is [steps, treatments] if it is the same for all origins, and otherwise [*origins, steps, treatments].
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ...datasets.core.panel import Array

Change = tuple[int | slice, Any]  # some treatments, and a value for them. It may differ between origins.


class PlanSearch:
    """`best` holds each origin's plan of least `excess` over the limits, and among those of least `loss`.

    `losses` gives the [*origins] loss of each of several plans, and NaN where it does not know. `excess` is
    infinite for a plan that is ruled out.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        losses: Callable[[Array], Iterable[Array]],
        excess: Callable[[Array], Array | float] = lambda plan: 0.0,
    ) -> None:
        self._losses, self._excess, self.predicted = losses, excess, 0
        self.best = np.zeros(shape)
        self.loss, self.excess = np.full(shape[:-2], np.inf), np.full(shape[:-2], np.inf)

    def offer(self, plans: Iterable[Array]) -> bool:
        """Each origin takes the first that is better than its own. Says whether any did."""
        wanted = [plan for plan in plans if self._could_take(plan).any()]
        self.predicted, improved = self.predicted + len(wanted), False
        for plan, loss in zip(wanted, self._losses(np.array(wanted)) if wanted else (), strict=True):
            excess = self._excess(plan)
            better = self._could_take(plan) & (loss < np.where(excess < self.excess, np.inf, self.loss))
            self.best[better] = np.broadcast_to(plan, self.best.shape)[better]
            self.loss, self.excess = np.where(better, loss, self.loss), np.where(better, excess, self.excess)
            improved |= bool(better.any())
        return improved

    def improve(self, changes: Sequence[Change], limit: int) -> None:
        """Try each change at all steps, at one, from one on and up to one, until none helps any origin.

        It stops sooner if `limit` plans have been predicted. Either way the result may be a local optimum.
        """
        steps = self.best.shape[-2]
        spans = [(0, steps), (0, 1), *((k, k + 1) for k in reversed(range(steps)))]
        spans += [*((k, steps) for k in range(steps)), *((0, k) for k in range(1, steps))]
        moves, failures = list(itertools.product(dict.fromkeys(spans), changes)), 0
        for (start, end), (treatments, value) in itertools.cycle(moves):
            if failures == len(moves) or self.predicted >= limit:
                return
            plan = self.best.copy()
            plan[..., start:end, treatments] = value
            failures = 0 if self.offer([plan]) else failures + 1

    def _could_take(self, plan: Array) -> Array:
        excess = self._excess(plan)
        is_new = plan.ndim == 2 or (plan != self.best).any(axis=(-2, -1)) | np.isinf(self.loss)
        return is_new & np.isfinite(excess) & (excess <= self.excess)
