"""The best plan from blips: with a direction, costs, limits on the number of treatments, and dose bounds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral

import numpy as np

from ....datasets.core.errors import InputError, unknown
from ....datasets.core.panel import Array
from ....datasets.tables.columns import Column
from ....datasets.tables.table import quoted
from ..arguments import listed_names
from ..plan_text import number, position

DIRECTIONS = {"lower": -1.0, "higher": 1.0}


@dataclass(frozen=True, kw_only=True)
class Planning:
    """What the best plan aims for, and its limits.

    `better` says whether a "lower" or a "higher" outcome is good. `costs` holds the cost of one unit of each
    treatment, in the outcome's units. `max_treatments` and `max_per_step` limit the treatments in the whole
    plan and at one step, and `bounds` gives a dose's lowest and highest value. A treatment in `never_stop`
    stays on once it is on, and one in `never_start` stays off once it has been off.
    """

    better: str = "lower"
    # In the outcome's units, for one unit at one step. The key is a treatment, or "treatment=level".
    costs: Mapping[str, float] = field(default_factory=dict)
    max_treatments: int | None = None  # in the whole plan
    max_per_step: int | None = None
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # by default, those of training
    never_stop: Sequence[str] = ()
    never_start: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.better not in DIRECTIONS:
            raise unknown("direction", self.better, DIRECTIONS)
        for limit in (self.max_treatments, self.max_per_step):
            if limit is not None and (not isinstance(limit, Integral) or limit < 0):
                raise InputError(
                    f"A limit on treatments cannot be {limit!r}. Give a whole number, 0 or more."
                )


class Planner:
    """Blips and costs add up, so taking the largest gains first is exact under both limits.

    It leaves `never_stop` and `never_start` to the search that starts from its plans.
    """

    def __init__(self, planning: Planning, treatments: Sequence[Column], ranges: Sequence[Sequence[float]]):
        self.planning, self.treatments = planning, treatments
        self.costs = _costs(planning.costs, treatments)
        self.never_stop, self.never_start = (
            _among(names, treatments) for names in (planning.never_stop, planning.never_start)
        )
        bounds = _bounds(planning.bounds, treatments, ranges)
        # Each treatment's choices. The first is its rest, which counts towards no limit.
        self.options = [
            np.arange(len(column.levels)) if column.levels else np.array([np.clip(0, low, high), low, high])
            for column, (low, high) in zip(treatments, bounds, strict=True)
        ]

    def __call__(self, blips: Array) -> Array:
        """[rows, steps, inputs] -> [rows, steps, treatment columns] of column values."""
        edges = np.cumsum([len(column.inputs) for column in self.treatments])[:-1]
        parts = (
            np.split(DIRECTIONS[self.planning.better] * blips, edges, axis=-1),
            np.split(self.costs, edges),
        )
        choices, gains = [], []
        for column, options, benefits, costs in zip(self.treatments, self.options, *parts, strict=True):
            inputs = column.encode(options)
            worth = benefits @ inputs.T - np.abs(inputs) @ costs
            choices.append(options[worth.argmax(axis=-1)])
            gains.append(worth.max(axis=-1) - worth[..., 0])
        gain = _largest(np.stack(gains, axis=-1), self.planning.max_per_step)
        gain = _largest(gain.reshape(len(gain), -1), self.planning.max_treatments).reshape(gain.shape)
        return np.where(gain > 0, np.stack(choices, axis=-1), [options[0] for options in self.options])


def _among(names: Sequence[str], treatments: Sequence[Column]) -> Array:
    """[treatment columns]: true for those that are named."""
    known = [column.name for column in treatments]
    return np.isin(np.arange(len(known)), [position(name, known) for name in listed_names(names)])


def _largest(gains: Array, count: int | None) -> Array:
    """Zero for all but the `count` largest along the last axis."""
    if count is None:
        return gains
    return np.where(np.argsort(-gains, axis=-1, kind="stable").argsort(axis=-1) < count, gains, 0.0)


def _costs(given: Mapping[str, float], treatments: Sequence[Column]) -> Array:
    """[inputs]. A level's own cost wins over its treatment's."""
    owners = np.array([column.name for column in treatments for _ in column.inputs])
    inputs = [name for column in treatments for name in column.inputs]
    keys = list(dict.fromkeys([*(column.name for column in treatments), *inputs]))
    costs = np.zeros(len(inputs))
    for index, cost in sorted(
        ((position(name, keys), cost) for name, cost in given.items()), key=lambda x: x[0]
    ):
        value = number(cost, f"The cost of {quoted(keys[index])}")
        if value < 0:
            raise InputError(
                f"The cost of {quoted(keys[index])} is negative. Give 0 or more, in either direction."
            )
        costs[owners == keys[index] if index < len(treatments) else inputs.index(keys[index])] = value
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
