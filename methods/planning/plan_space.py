"""The plans that a search may choose among, with their costs and their limits.

Here a plan holds a value for each *decision*: [steps, decisions] if it is the same for all origins, and
[origins, steps, decisions] otherwise. `PlanSpace.inputs` turns it into the treatments that a method takes.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...datasets.core.panel import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Decision:
    """One thing to choose at each step: a binary treatment, a dose, or one of several levels.

    The first of its `values` is its *rest*, which counts towards no limit. It is *on* at any other value.
    """

    values: Array  # the values that a search tries
    extremes: Array  # the rest, and the only other values that can be best if the effect is linear
    encode: Callable[[Array], Array]  # from [...] values to a method's [..., inputs]
    costs: Array  # [inputs]: the cost of one unit at one step, in the outcome's units
    dose_bounds: tuple[float, float] | None = None
    never_stop: bool = False
    never_start: bool = False

    @property
    def rest(self) -> float:
        return float(self.values[0])

    # A dose whose bounds leave out 0 is given at its rest too, so no plan stops or starts it.
    @property
    def stays_on(self) -> bool:
        return self.never_stop and self.rest == 0

    @property
    def stays_off(self) -> bool:
        return self.never_start and self.rest == 0

    def runs(self, steps: int) -> Iterator[tuple[float, ...]]:
        """Every allowed sequence of its values over the steps."""
        if not self.stays_on and not self.stays_off:
            yield from itertools.product(self.values.tolist(), repeat=steps)
            return
        for length in self._lengths_on(steps):
            resting = (self.rest,) * (steps - length)
            for given in itertools.product(self.values[1:].tolist(), repeat=length):
                yield resting + given if self.stays_on else given + resting

    def count_runs(self, steps: int) -> int:
        if not self.stays_on and not self.stays_off:
            return len(self.values) ** steps
        return sum((len(self.values) - 1) ** length for length in self._lengths_on(steps))

    def _lengths_on(self, steps: int) -> Sequence[int]:
        """The numbers of steps for which it can be on, if it may not be stopped or may not be started."""
        return (0, steps) if self.stays_on and self.stays_off else range(steps + 1)


class Limits(NamedTuple):
    previous: Array  # [origins, decisions]: the latest values before each origin, or NaN
    max_per_step: int | None = None  # the most decisions that may be on at one step
    max_treatments: int | None = None  # the most that may be on, summed over the steps of the plan


class Change(NamedTuple):
    """A move of the local search."""

    decision: int
    value: float | Array  # the same for all origins, or [origins, 1]


@dataclass(frozen=True, eq=False)
class PlanSpace:
    decisions: Sequence[Decision]
    steps: int
    origins: Array  # [patients, steps]: true where a plan is wanted
    limits: Limits | None = None

    @classmethod
    def of_options(cls, options: Array, steps: int, origins: Array) -> Self:
        """Any of the `options` [options, treatments] at each step, without costs or limits."""
        positions = np.arange(len(options))
        decision = Decision(
            values=positions,
            extremes=positions,
            encode=lambda chosen: options[chosen.astype(int)],
            costs=np.zeros(options.shape[1]),
        )
        return cls([decision], steps, origins)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of an array that holds a plan for each origin."""
        return int(self.origins.sum()), self.steps, len(self.decisions)

    @property
    def rest(self) -> Array:
        return np.array([decision.rest for decision in self.decisions])

    @property
    def restricts_switching(self) -> bool:
        return any(decision.never_stop or decision.never_start for decision in self.decisions)

    def count_plans(self) -> int:
        return math.prod(decision.count_runs(self.steps) for decision in self.decisions)

    def every_plan(self) -> Array:
        """[plans, steps, decisions]."""
        runs = [decision.runs(self.steps) for decision in self.decisions]
        return np.array(list(itertools.product(*runs)), dtype=float).transpose(0, 2, 1)

    def inputs(self, plans: Array) -> Array:
        """[..., decisions] -> [..., inputs]."""
        parts = [decision.encode(plans[..., i]) for i, decision in enumerate(self.decisions)]
        return np.concatenate(parts, axis=-1)

    def cost(self, inputs: Array) -> Array:
        """[..., steps, inputs] -> [...]."""
        costs = np.concatenate([decision.costs for decision in self.decisions])
        return (np.abs(inputs) @ costs).sum(axis=-1)

    def on_grid(self, by_origin: Array) -> Array:
        """[origins, ...] -> [patients, steps, ...].

        The steps that are no origins repeat the first origin's plan, so that no further plan is predicted.
        """
        grid = np.broadcast_to(by_origin[0], (*self.origins.shape, *by_origin.shape[1:])).copy()
        grid[self.origins] = by_origin
        return grid

    def excess(self, plan: Array) -> Array | float:
        """[origins]: the treatments beyond the limits, or infinity for a start or a stop that is ruled out.

        A treatment that may not be stopped can leave an origin no plan within the limits. It then gets the
        plan with the least excess.
        """
        if self.limits is None:
            return 0.0
        on = (plan != self.rest).reshape(-1, *plan.shape[-2:])
        excess = np.zeros(len(on))
        if self.limits.max_per_step is not None:
            excess += np.maximum(on.sum(axis=2) - self.limits.max_per_step, 0).sum(axis=1)
        if self.limits.max_treatments is not None:
            excess += np.maximum(on.sum(axis=(1, 2)) - self.limits.max_treatments, 0)
        return np.where(self._is_ruled_out(on, self.limits.previous), np.inf, excess)

    def _is_ruled_out(self, on: Array, previous: Array) -> Array:
        ruled_out = np.zeros(len(previous), dtype=bool)
        for i, decision in enumerate(self.decisions):
            before, after = on[:, :-1, i], on[:, 1:, i]
            was_on = np.abs(previous[:, i]) > 0
            if decision.stays_on:
                ruled_out |= (before & ~after).any(axis=1)
            if decision.stays_on and len(decision.values) > 1:
                ruled_out |= was_on & ~on[:, 0, i]
            if decision.stays_off:
                ruled_out |= (~before & after).any(axis=1)
            if decision.never_start:
                ruled_out |= (previous[:, i] == 0) & on[:, :, i].any(axis=1)
        return ruled_out

    def fallback_plans(self) -> list[Array]:
        """If there are limits, each origin's allowed plan in which all rests that may be stopped."""
        if self.limits is None:
            return []
        stays_on = np.array([decision.stays_on for decision in self.decisions])
        continued = (np.abs(self.limits.previous) > 0) & stays_on
        values = np.where(continued, [decision.values[-1] for decision in self.decisions], self.rest)
        return [values[:, None].repeat(self.steps, axis=1)]

    def changes_to_values(self) -> list[Change]:
        return [Change(i, value) for i, decision in enumerate(self.decisions) for value in decision.values]

    def changes_to_current_doses(self) -> list[Change]:
        """For each dose: what each origin had last, or the rest where that lies outside the bounds."""
        if self.limits is None:
            return []
        changes = []
        for i, decision in enumerate(self.decisions):
            if decision.dose_bounds is not None:
                low, high = decision.dose_bounds
                current = self.limits.previous[:, [i]]
                is_within_bounds = (current >= low) & (current <= high)
                changes.append(Change(i, np.where(is_within_bounds, current, decision.rest)))
        return changes
