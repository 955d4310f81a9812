"""A simulator's state, and the functions that take it from one step to the next."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .panel import Array

RULE_REPLAYS = 500

State = dict[str, Array]  # each array has a row for each patient


class World(NamedTuple):
    """What is needed to replay a simulator under a rule."""

    covariates: Callable[[State], Array]  # what methods see of a state
    assign: Callable[[State, np.random.Generator], Array]  # the treatments given without the rule
    step: Callable[[State, Array, np.random.Generator], tuple[State, Array]]  # the next state and the outcome
    seed: int
    replays: int = RULE_REPLAYS
