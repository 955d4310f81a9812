"""A method's effects, blips and best plans for a table's rows."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...datasets.core.panel import Array, Panel
from ...datasets.tables.layout import Layout
from ...datasets.tables.trajectories import Trajectories
from ...methods import BlipMethod, DeepBlipRollout, Method
from .best_plans import Planner
from .plan_text import encode_plan
from .search import PLANS_AT_ONCE, Search
from .support import Support, previous_treatments

# The plans that a search evaluates. A network runs, or simulates, once for each.
NETWORK_PLANS, QUICK_PLANS = 32, 256
DOSE_LEVELS = 5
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


def row_effects(method: Method, data: Trajectories, plan: Array, baseline: Array) -> Array:
    """[rows], for plans of inputs."""
    effects = np.zeros(len(data.timeline.order))
    for patients in data.chunks(extra_width=plan.size):
        rows, places = data.rows(patients)
        effects[rows] = method.effect(data.panel(patients), plan, baseline)[places]
    return effects


def predict_rows(
    method: Method,
    data: Trajectories,
    plan: Array,
    baseline: Array,
    planner: Planner | None,
    support: Support | None,
) -> Predictions:
    if planner is None:
        return Predictions(row_effects(method, data, plan, baseline))
    count, previous = len(data.timeline.order), previous_treatments(data)
    shapes = (), plan.shape, (len(plan), len(planner.treatments)), ()
    whole = [np.zeros((count, *shape)) for shape in shapes]
    options = _options(planner, isinstance(method, BlipMethod), support)
    for patients in data.chunks(extra_width=plan.size + PLANS_AT_ONCE):
        rows, places = data.rows(patients)
        chunk = _Chunk(method, data.panel(patients), places, plan.shape)
        found = (
            chunk.effect(plan, baseline),
            chunk.blips,
            *chunk.best(planner, options, previous[rows], baseline),
        )
        for array, part in zip(whole, found, strict=True):
            array[rows] = part
    return Predictions(*whole)


def _options(planner: Planner, additive: bool, support: Support | None) -> list[Array]:
    """Each treatment's values, its rest first. A dose whose effect may curve has some between its bounds.

    One that may not be stopped has the least that keeps it on.
    """
    found = []
    for i, (column, values) in enumerate(zip(planner.treatments, planner.options, strict=True)):
        if column.kind == "continuous" and not additive:
            between = np.linspace(values[1], values[2], DOSE_LEVELS)
            values = np.append(values, between[~support.usage[i].in_gap(between)] if support else between)
        if column.kind == "continuous" and planner.never_stop[i] and support:
            least = support.usage[i].nearest_to_off()
            values = np.append(values, least[(least > values[1]) & (least < values[2])])
        found.append(np.append(values[0], np.setdiff1d(values, values[0])).astype(float))
    return found


class _Chunk:
    """The rows at `places` in a panel."""

    def __init__(
        self, method: Method, panel: Panel, places: tuple[Array, Array], shape: Sequence[int]
    ) -> None:
        self.method, self.panel, self.places = method, panel, places
        self.additive, self.none = isinstance(method, BlipMethod), np.zeros((1, *shape))
        self.known = {self.none.tobytes(): np.zeros(len(places[0]))}

    @cached_property
    def blips(self) -> Array:
        """[rows, steps, inputs]."""
        if hasattr(self.method, "blips"):
            return self.method.blips(self.panel)[self.places]
        units = np.eye(self.none.size).reshape(-1, *self.none.shape[1:])
        parts = [self.against_none(units[i : i + PLANS_AT_ONCE]) for i in range(0, len(units), PLANS_AT_ONCE)]
        effects = np.concatenate(parts)
        self.known |= {unit.tobytes(): blip for unit, blip in zip(units, effects, strict=True)}
        return effects.T.reshape(-1, *units.shape[1:])

    def against_none(self, plans: Array) -> Array:
        """[plans, rows]: their effects against no treatment."""
        if self.additive:
            return np.einsum("nkf,pkf->pn", self.blips, plans)
        found = dict(self.known)
        if new := [plan for plan in plans if plan.tobytes() not in found]:
            values = self.method.plan_values(self.panel, np.concatenate([self.none, new]))[:, *self.places]
            found |= {plan.tobytes(): value - values[0] for plan, value in zip(new, values[1:], strict=True)}
        return np.array([found[plan.tobytes()] for plan in plans])

    def effect(self, plan: Array, baseline: Array) -> Array:
        if self.additive:
            return self.against_none((plan - baseline)[None])[0]
        return self.method.effect(self.panel, plan, baseline)[self.places]

    def best(
        self, planner: Planner, options: list[Array], previous: Array, baseline: Array
    ) -> tuple[Array, Array]:
        """The best plans, and their effects against the baseline."""
        best = planner(self.blips)
        if self.additive and not (planner.never_stop | planner.never_start).any():
            return best, (self.blips * (encode_plan(best, planner.treatments) - baseline)).sum(axis=(1, 2))
        budget = NETWORK_PLANS if self.method.traits.neural and not self.additive else QUICK_PLANS
        judge = self
        if isinstance(self.method, DeepBlipRollout):
            judge = _Chunk(quick := copy(self.method), self.panel, self.places, baseline.shape)
            quick.samples = min(quick.samples, SEARCH_SAMPLES)
        search = Search(planner, options, judge.against_none, previous)
        best, effects = search.run(best, budget)
        if self.method.takes_own_plans:
            best, effects = search.keep_doses(best, effects, judge.own_effects)
        if judge is not self:
            return best, self.own_effects(encode_plan(best, planner.treatments), baseline)
        return best, effects - self.against_none(baseline[None])[0]

    def own_effects(self, plans: Array, baseline: Array | None = None) -> Array:
        """[rows]: of a plan for each row, against the baseline or no treatment."""
        both = np.zeros((2, *self.panel.outcomes.shape, *plans.shape[1:]))
        both[0][self.places], both[1] = plans, 0 if baseline is None else baseline
        return np.subtract(*self.method._predict(self.panel, both))[self.places]
