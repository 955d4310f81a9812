"""A method's effects, blips and best plans for a table's rows."""

from typing import NamedTuple, cast

import numpy as np

from ....datasets.core.panel import Array, Panel
from ....datasets.core.rules import Rule
from ....datasets.tables.columns import Column
from ....methods import BlipMethod, Method
from ..plan_text import decode_plan
from ..support import previous_treatments
from ..table.layout import Layout
from ..table.trajectories import Trajectories
from .planning import Planner

PLANS_AT_ONCE = 64  # A search holds this many plans' effects for every row, so chunks leave room for them.


class Predictions(NamedTuple):
    """The estimates for the timeline's rows. A method that trains for each plan gives only `effect`."""

    effect: Array
    blips: Array | None = None  # [rows, steps, inputs]
    best: Array | None = None  # [rows, steps, columns]
    best_effect: Array | None = None

    def columns(self, layout: Layout) -> dict[str, Array | None]:
        columns: dict[str, Array | None] = {"effect": self.effect}
        if self.blips is not None:
            for k, i in np.ndindex(self.blips.shape[1:]):
                columns[f"blip_{k}_{layout.treatment_names[i]}"] = self.blips[:, k, i]
        if self.best is None:
            return columns
        for k, i in np.ndindex(self.best.shape[1:]):
            column = layout.treatments[i]
            columns[f"best_{k}_{column.name}"] = _in_table_terms(self.best[:, k, i], column)
        return columns | {"best_effect": self.best_effect}


def _in_table_terms(values: Array, column: Column) -> Array:
    if column.levels:
        return np.array(column.levels, object)[values.astype(int)]
    return values if column.kind == "continuous" else values.astype(int)


def row_effects(method: Method, data: Trajectories, plan: Array | Rule, baseline: Array | Rule) -> Array:
    """[rows]: the effect of `plan` against `baseline`. A fixed plan is [steps, inputs]."""
    effects = np.zeros(len(data.timeline.order))
    for patients in data.chunks(extra_width=method.plans[0].size):
        rows, places = data.rows(patients)
        effects[rows] = method.effect(data.panel(patients), plan, baseline)[places]
    return effects


def predict_rows(
    method: Method, data: Trajectories, plan: Array | Rule, baseline: Array | Rule, planner: Planner | None
) -> Predictions:
    if not method.supports.new_plans:
        return Predictions(row_effects(method, data, plan, baseline))
    count = len(data.timeline.order)
    steps, inputs = method.plans[0].shape
    effect = np.zeros(count)
    blips = np.zeros((count, steps, inputs))
    best = np.zeros((count, steps, inputs))
    best_effect = np.zeros(count)
    previous = previous_treatments(data)
    has_rule = isinstance(plan, Rule) or isinstance(baseline, Rule)
    fixed = [one for one in (plan, baseline) if not isinstance(one, Rule)]

    for patients in data.chunks(extra_width=steps * inputs + PLANS_AT_ONCE):
        rows, places = data.rows(patients)
        panel = data.panel(patients)
        own_blips, fixed_values = _blips_and_values(method, panel, fixed)
        own_effect = method.effect(panel, plan, baseline) if has_rule else fixed_values[0] - fixed_values[-1]
        effect[rows] = own_effect[places]
        blips[rows] = own_blips[places]
        if planner is None:
            continue
        has_row = np.zeros(panel.outcomes.shape, dtype=bool)
        has_row[places] = True
        own_best = method.best_plan(
            panel,
            minimize=planner.planning.better == "lower",
            space=planner.space(steps, has_row, previous[rows]),
            blips=own_blips,
            quick=True,
        )
        if method.effects_add_up:
            best_value = _summed(own_blips, own_best)
        else:
            best_value = method.own_plan_values(panel, own_best)
        if isinstance(baseline, Rule):
            baseline_value = _value_of_rule(method, panel, baseline, fixed)
        else:
            baseline_value = fixed_values[-1]
        best[rows] = own_best[places]
        best_effect[rows] = (best_value - baseline_value)[places]
    if planner is None:
        return Predictions(effect, blips)
    return Predictions(effect, blips, decode_plan(best, data.layout.treatments), best_effect)


def _value_of_rule(method: Method, panel: Panel, rule: Rule, fixed: list[Array]) -> Array:
    """[patients, steps]: the rule's value on the scale of `plan_values`, which takes only fixed plans.

    It is found from the rule's effect against the `fixed` plan that was asked for, or else against no
    treatment. So where that plan is the best one, the two effects are equal.
    """
    plan = fixed[0] if fixed else np.zeros_like(method.plans[0])
    return method.plan_values(panel, [plan])[0] - method.effect(panel, plan, rule)


def _blips_and_values(method: Method, panel: Panel, plans: list[Array]) -> tuple[Array, list[Array]]:
    """The blips [patients, steps, K, inputs], and each plan's values [patients, steps].

    For a method without blips, a blip is the effect of one unit alone against no treatment.
    """
    if method.effects_add_up:
        blips = cast(BlipMethod, method).blips(panel)
        return blips, [_summed(blips, plan) for plan in plans]
    untreated = np.zeros_like(method.plans[0])
    units = np.eye(untreated.size).reshape(-1, *untreated.shape)
    # In one call, the plans share the history's encoding and their first steps.
    untreated_value, *values = method.plan_values(panel, [untreated, *units, *plans])
    unit_values = values[: len(units)]
    plan_values = values[len(units) :]
    blips = np.stack([value - untreated_value for value in unit_values], axis=-1)
    return blips.reshape(*panel.outcomes.shape, *untreated.shape), plan_values


def _summed(blips: Array, plan: Array) -> Array:
    return (blips * plan).sum(axis=(-2, -1))
