"""The truth of a rule: the mean of replays in which it sees only what methods see."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .panel import Array, Panel
from .rules import Rule
from .situation import Names, Situation

REPLAYS = 500
ROWS_AT_ONCE = 40_000

State = dict[str, Array]  # each array has a row for each patient


class World(NamedTuple):
    """How a simulator goes from one step to the next."""

    covariates: Callable[[State], Array]
    assign: Callable[[State, np.random.Generator], Array]
    step: Callable[[State, Array, np.random.Generator], tuple[State, Array]]
    seed: int
    replays: int = REPLAYS


def follow(
    world: World, states: State, panel: Panel, origins: Array, rule: Rule, horizon: int, untreated: Array
) -> Array:
    """[origins]: the mean outcome `horizon` steps later. `untreated` is the same without any treatment.

    Each replay is repeated without treatment, on the same random numbers. Its departure from `untreated` is
    luck, and is taken out as far as that lowers the error (a control variate).
    """
    where, natural = np.nonzero(origins), "observed" in rule.reads(Names.of(panel), horizon)
    copies = int(np.clip(ROWS_AT_ONCE // max(1, len(untreated)), 1, world.replays))
    rows = tuple(np.tile(axis, copies) for axis in where)
    first, start = (
        Situation.at(panel, rows[0], rows[1], 0),
        {name: array[rows] for name, array in states.items()},
    )
    sums, rounds = np.zeros((4, len(untreated))), -(-world.replays // copies)
    for i in range(rounds):
        row, state, control = first, start, start
        for step in range(horizon + 1):
            seed = [world.seed, i, step]
            given = rule(
                replace(
                    row, natural=world.assign(state, np.random.default_rng([*seed, 1])) if natural else None
                )
            )
            state, outcomes = world.step(state, given, np.random.default_rng(seed))
            control, controls = world.step(control, 0 * given, np.random.default_rng(seed))
            if step < horizon:
                row = Situation(
                    row.names, step + 1, row.static, world.covariates(state), row.covariates, given, outcomes
                )
        luck = controls - np.tile(untreated, copies)
        sums += np.reshape([outcomes, luck, outcomes * luck, luck**2], (4, copies, -1)).sum(axis=1)
    mean, luck, products, squares = sums / (rounds * copies)
    slope = np.clip((products - mean * luck).sum() / max((squares - luck**2).sum(), 1e-300), 0, 1)
    return np.asarray(mean - slope * luck)
