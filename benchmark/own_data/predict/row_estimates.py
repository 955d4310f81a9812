"""A method's effects, blips and best plans for a table's rows."""

from collections.abc import Callable, Iterator
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from ....datasets.core.panel import Array, Panel
from ....datasets.core.rules import Rule
from ....methods import BlipMethod, DeepBlipRollout, GNet, Method
from ..limits import Limits
from ..plan_text import encode_plan
from ..support import Support, previous_treatments
from ..table.layout import Layout
from ..table.trajectories import Trajectories
from .planning import Planner

# The plans that a search evaluates. A network runs, or simulates, once for each.
NETWORK_PLANS, QUICK_PLANS = 32, 256
PLANS_AT_ONCE = 64  # whose effects are held for every row
SEARCH_SAMPLES = 4  # trajectories. All plans get the same random numbers, so a few are enough to rank them.


class Predictions(NamedTuple):
    """By the timeline's rows. All but the first are None for a method that trains for each plan."""

    effect: Array
    blips: Array | None = None  # [rows, steps, inputs]
    best: Array | None = None  # [rows, steps, columns]
    best_effect: Array | None = None

    def columns(self, layout: Layout) -> dict[str, Array | None]:
        columns: dict[str, Array | None] = {"effect": self.effect}
        if self.blips is None or self.best is None:
            return columns
        for k, i in np.ndindex(self.blips.shape[1:]):
            columns[f"blip_{k}_{layout.treatment_names[i]}"] = self.blips[:, k, i]
        for k, i in np.ndindex(self.best.shape[1:]):
            column, chosen = layout.treatments[i], self.best[:, k, i]
            whole = chosen if column.kind == "continuous" else chosen.astype(int)
            columns[f"best_{k}_{column.name}"] = (
                np.array(column.levels, object)[whole] if column.levels else whole
            )
        return columns | {"best_effect": self.best_effect}


def row_effects(method: Method, data: Trajectories, plan: Array | Rule, baseline: Array | Rule) -> Array:
    """[rows], for plans of inputs."""
    effects = np.zeros(len(data.timeline.order))
    for patients in data.chunks(extra_width=method.plans[0].size):
        rows, places = data.rows(patients)
        effects[rows] = method.effect(data.panel(patients), plan, baseline)[places]
    return effects


def predict_rows(
    method: Method,
    data: Trajectories,
    plan: Array | Rule,
    baseline: Array | Rule,
    planner: Planner | None,
    support: Support | None,
) -> Predictions:
    if planner is None:
        return Predictions(row_effects(method, data, plan, baseline))
    count, previous = len(data.timeline.order), previous_treatments(data)
    additive, none = isinstance(method, BlipMethod), np.zeros_like(method.plans[0])
    shapes = (), none.shape, (len(none), len(planner.treatments)), ()
    whole = [np.zeros((count, *shape)) for shape in shapes]
    budget = NETWORK_PLANS if method.traits.neural and not additive else QUICK_PLANS
    judge = copy(method)
    if isinstance(judge, DeepBlipRollout) or (isinstance(judge, GNet) and judge._shared_plans):
        judge.samples = min(judge.samples, SEARCH_SAMPLES)
    for patients in data.chunks(extra_width=none.size + PLANS_AT_ONCE):
        (rows, places), panel = data.rows(patients), data.panel(patients)
        values = partial(_values, method, panel, places)
        fixed, known = [one for one in (plan, baseline) if not isinstance(one, Rule)], None
        if hasattr(method, "blips"):
            blips = method.blips(panel)[places]
        else:  # in one call, so that they share the history's encoding and their first steps
            untreated, *units = values(np.array([none, *np.eye(none.size).reshape(-1, *none.shape), *fixed]))
            units, known = units[: none.size], units[none.size :]
            blips = (np.array(units) - untreated).T.reshape(-1, *none.shape)
        if additive:
            values = partial(_summed, blips)
        best = planner(blips)
        if not additive or (planner.never_stop | planner.never_start).any():
            ranked = values if additive else partial(_values, judge, panel, places)
            best = Limits(planner, support, previous[rows], additive).best(
                ranked, best, budget, method._shared_plans
            )
        gain = _each(values, encode_plan(best, planner.treatments), method)
        if isinstance(plan, Rule) or isinstance(baseline, Rule):
            effect = method.effect(panel, plan, baseline)[places]
            gain -= method.outcome(panel, baseline)[places]
        else:
            own, usual = known or values(np.array(fixed))
            is_difference = additive or type(method)._effect is Method._effect
            effect, gain = (
                own - usual if is_difference else method.effect(panel, plan, baseline)[places],
                gain - usual,
            )
        for array, part in zip(whole, (effect, blips, best, gain), strict=True):
            array[rows] = part
    return Predictions(*whole)


def _values(method: Method, panel: Panel, places: tuple[Array, Array], plans: Array) -> Iterator[Array]:
    """For each plan, which is common to the rows at `places` or has one for each: what it predicts there."""
    if plans.ndim == 3:
        yield from (values[places] for values in method._values(panel, plans))
        return
    for plan in plans:
        own = np.broadcast_to(plan[0], (*panel.outcomes.shape, *plan.shape[1:])).copy()
        own[places] = plan
        yield method._own_outcomes(panel, own)[places]


def _summed(blips: Array, plans: Array) -> Iterator[Array]:
    return ((blips * plan).sum(axis=(1, 2)) for plan in plans)


def _each(values: Callable[[Array], Iterator[Array]], plans: Array, method: Method) -> Array:
    """[rows]: the value of each row's own plan, however many different ones there are."""
    if method.takes_own_plans:
        return next(values(plans[None]))
    found, (distinct, own) = np.zeros(len(plans)), np.unique(plans, axis=0, return_inverse=True)
    for i, value in enumerate(values(distinct)):
        found = np.where(own.ravel() == i, value, found)
    return found
