"""What a method refuses in the plans and rules that it is fitted for, and in those that it is asked about."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...datasets.core.errors import InputError
from ...datasets.core.panel import Array, Panel
from ...datasets.core.rules import Rule, check_values
from ...datasets.core.situation import ColumnRoles
from ..planning.plans import as_treatments, default_plans
from .checks import check_rule
from .declared import Supports

Plans = Sequence[ArrayLike | Rule] | Array


def plans_to_fit(
    method: str, supports: Supports, plans: Plans | None, train: Panel, horizon: int
) -> tuple[Array, list[Rule]]:
    """The fixed plans [plans, horizon + 1, treatments] and the rules. There is always a fixed plan."""
    if plans is not None and len(plans) == 0:
        raise InputError("`plans` is empty. Give the plans to compare, or None for all on and all off.")
    names = ColumnRoles.of(train)
    given = [] if plans is None else [_simplest(plan, names, horizon) for plan in plans]
    rules = list(dict.fromkeys(plan for plan in given if isinstance(plan, Rule)))  # without repeats
    for rule in rules:
        check_rule(method, supports, rule, names, horizon)
        check_values(rule, train, train.binary, horizon)
    fixed = [
        as_treatments(plan, train.binary, "A plan", horizon + 1)
        for plan in given
        if not isinstance(plan, Rule)
    ]
    if not fixed:
        return default_plans(horizon, len(train.binary)), rules
    return np.stack(fixed), rules


@dataclass(frozen=True, eq=False, kw_only=True)
class PlanChecker:
    """Checks plans and rules against what one fit can answer for."""

    method: str
    supports: Supports
    horizon: int
    binary: Array  # [treatments]
    fitted_plans: Array
    fitted_rules: Sequence[Rule]

    def plans(self, panel: Panel, *plans: ArrayLike | Rule) -> list[Rule | Array]:
        """Check a plan, and its baseline if one is given.

        They must have the same length. A rule covers the whole horizon, so an array beside a rule must too.
        """
        found: list[Rule | Array] = []
        rows = self.horizon + 1 if any(isinstance(plan, Rule) for plan in plans) else None
        for given, what in zip(plans, ("The plan", "The baseline"), strict=False):
            plan = _simplest(given, ColumnRoles.of(panel), self.horizon)
            if isinstance(plan, Rule):
                self._check_rule(plan, panel)
                found.append(plan)
            else:
                fixed = self.fixed_plan(plan, what, rows)
                found.append(fixed)
                rows = len(fixed)
        return found

    def fixed_plan(self, plan: ArrayLike, what: str, rows: int | None = None) -> Array:
        """`plan` as a checked array. `what` names it in messages, and `rows` is the length it must have."""
        if not self.supports.all_horizons:
            rows = self.horizon + 1
        plan = as_treatments(plan, self.binary, what, rows)
        if len(plan) > self.horizon + 1:
            raise InputError(
                f"{what} has {len(plan)} steps, and the fit at horizon {self.horizon} covers "
                f"{self.horizon + 1}. Shorten it, or fit again with a longer horizon."
            )
        if not self.supports.new_plans:
            self.index(plan)
        return plan

    def matches(self, plan: Array) -> Array:
        """For each plan of the fit, whether it starts with this one."""
        return (self.fitted_plans[:, : len(plan)] == plan).all(axis=(1, 2))

    def index(self, plan: Array) -> int:
        matches = self.matches(plan)
        if not matches.any():
            raise InputError(
                f"{self.method} trains for each plan, and was not fitted for {plan.tolist()}. "
                "Fit it again with that plan in `plans`."
            )
        return int(matches.argmax())

    def _check_rule(self, rule: Rule, panel: Panel) -> None:
        check_rule(self.method, self.supports, rule, ColumnRoles.of(panel), self.horizon)
        if rule not in self.fitted_rules and not self.supports.new_rules:
            raise InputError(
                f"{self.method} trains for each rule and horizon, and was not fitted for '{rule}'. Fit "
                "it again with that rule in `plans`."
            )
        check_values(rule, panel, self.binary, self.horizon)


def _simplest(plan: ArrayLike | Rule, names: ColumnRoles, horizon: int) -> ArrayLike | Rule:
    """A rule that reads nothing becomes a fixed plan."""
    return plan.simplest(names, horizon) if isinstance(plan, Rule) else plan
