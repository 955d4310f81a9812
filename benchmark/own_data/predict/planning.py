"""What the best plan aims for, in a table's own terms, and the plans that a method may choose among."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral

import numpy as np

from ....datasets.core.errors import InputError, unknown
from ....datasets.core.panel import Array
from ....datasets.tables.columns import OTHER, Column
from ....datasets.tables.table import quoted
from ....methods.planning.plan_space import Decision, Limits, PlanSpace
from ..arguments import listed_names
from ..plan_text import number, position
from ..support import Support, Usage

DIRECTIONS = ("lower", "higher")
DOSE_LEVELS = 5  # A search tries this many doses if their effect may be curved.


@dataclass(frozen=True, kw_only=True)
class Planning:
    """What the best plan aims for, and its limits.

    `better` says whether a "lower" or a "higher" outcome is good. `costs` holds the cost of one unit of each
    treatment, in the outcome's units. `max_treatments` and `max_per_step` limit the treatments in the whole
    plan and at one step, and `bounds` gives a dose's lowest and highest value. A treatment in `never_stop`
    stays on once it is on, and one in `never_start` stays off once it has been off.
    """

    better: str | None = (
        None  # It must be given, since a guess would pick the worst plan for half of all outcomes.
    )
    # In the outcome's units, for one unit at one step. The key is a treatment, or "treatment=level".
    costs: Mapping[str, float] = field(default_factory=dict)
    max_treatments: int | None = None  # in the whole plan
    max_per_step: int | None = None
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # by default, those of training
    never_stop: Sequence[str] = ()
    never_start: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.better is None:
            raise InputError(
                "A best plan needs to know which outcome is good. Give --better lower or --better higher, or "
                "in Python Planning(better=...)."
            )
        if self.better not in DIRECTIONS:
            raise unknown("direction", self.better, DIRECTIONS)
        for limit in (self.max_treatments, self.max_per_step):
            if limit is not None and (not isinstance(limit, Integral) or limit < 0):
                raise InputError(
                    f"A limit on treatments cannot be {limit!r}. Give a whole number, 0 or more."
                )


class Planner:
    """A `Planning` that has been checked against a model's treatments. Each treatment is one `Decision`."""

    def __init__(
        self,
        planning: Planning,
        treatments: Sequence[Column],
        ranges: Sequence[Sequence[float]],
        support: Support | None,
        *,
        additive: bool,
    ) -> None:
        """`additive` says that the method's effects are linear in each dose."""
        self.planning = planning
        ends = np.cumsum([len(column.inputs) for column in treatments])
        costs = np.split(_costs(planning.costs, treatments), ends[:-1])
        never_stop = _among(planning.never_stop, treatments)
        never_start = _among(planning.never_start, treatments)
        bounds = _bounds(planning.bounds, treatments, ranges)
        self.decisions = []
        for i, column in enumerate(treatments):
            low, high = bounds[i]
            is_dose = column.kind == "continuous"
            if column.levels:
                extremes = np.flatnonzero([level != OTHER for level in column.levels])
            else:
                extremes = np.array([np.clip(0, low, high), low, high])
            tried = extremes
            if is_dose:
                usage = support.usage[i] if support else None
                inner = _inner_doses(low, high, usage, may_curve=not additive, never_stop=never_stop[i])
                tried = np.append(extremes, inner)
            rest = extremes[0]  # no treatment, or the allowed dose that is nearest to none
            self.decisions.append(
                Decision(
                    values=np.append(rest, np.setdiff1d(tried, rest)).astype(float),
                    extremes=extremes,
                    encode=column.encode,
                    costs=costs[i],
                    dose_bounds=(low, high) if is_dose else None,
                    never_stop=bool(never_stop[i]),
                    never_start=bool(never_start[i]),
                )
            )

    def space(self, steps: int, origins: Array, previous: Array) -> PlanSpace:
        """`previous` is [origins, treatments]: the latest values before each of the `origins`, or NaN."""
        limits = Limits(
            previous, max_per_step=self.planning.max_per_step, max_treatments=self.planning.max_treatments
        )
        return PlanSpace(self.decisions, steps, origins, limits)


def _inner_doses(low: float, high: float, usage: Usage | None, *, may_curve: bool, never_stop: bool) -> Array:
    """The doses to try between the bounds. If it may not be stopped, they include the smallest ever given."""
    doses = np.linspace(low, high, DOSE_LEVELS) if may_curve else np.zeros(0)
    if usage is None:
        return doses
    doses = doses[~usage.in_gap(doses)]
    if never_stop:
        least = usage.nearest_to_off()
        doses = np.append(doses, least[(least > low) & (least < high)])
    return doses


def _among(names: Sequence[str], treatments: Sequence[Column]) -> Array:
    """[treatment columns]: true for those that are named."""
    known = [column.name for column in treatments]
    return np.isin(np.arange(len(known)), [position(name, known) for name in listed_names(names)])


def _costs(given: Mapping[str, float], treatments: Sequence[Column]) -> Array:
    """[inputs]. A level's own cost wins over its treatment's."""
    owners = np.array([column.name for column in treatments for _ in column.inputs])
    inputs = [name for column in treatments for name in column.inputs]
    keys = list(dict.fromkeys([*(column.name for column in treatments), *inputs]))
    costs = np.zeros(len(inputs))
    positions = {name: position(name, keys) for name in given}
    # The treatments come first among the keys, so a level's cost is written later than its treatment's.
    for name in sorted(given, key=positions.__getitem__):
        key = keys[positions[name]]
        value = number(given[name], f"The cost of {quoted(key)}")
        if value < 0:
            raise InputError(f"The cost of {quoted(key)} is negative. Give 0 or more, in either direction.")
        if positions[name] < len(treatments):
            costs[owners == key] = value
        else:
            costs[inputs.index(key)] = value
    return costs


def _bounds(
    given: Mapping[str, tuple[float, float]], treatments: Sequence[Column], ranges: Sequence[Sequence[float]]
) -> list[Sequence[float]]:
    bounds = list(ranges)
    for name, pair in given.items():
        index = position(name, [column.name for column in treatments])
        if treatments[index].kind != "continuous":
            raise InputError(
                f"{quoted(name)} is {treatments[index].kind}, and bounds are for doses. Leave it out."
            )
        limits = [number(value, f"A bound of {quoted(name)}") for value in np.ravel(pair).tolist()]
        if len(limits) != 2 or limits[0] > limits[1]:
            raise InputError(
                f"The bounds of {quoted(name)} must be a lowest and a highest dose, as in {name}=0:10."
            )
        bounds[index] = limits
    return bounds
