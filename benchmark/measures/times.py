"""How long a fitted method took to train, and takes to predict and to find the best plan."""

import itertools
import time
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from statistics import median
from typing import NamedTuple

import numpy as np

from ...datasets import InputError, Panel, Split
from ...datasets.core.panel import Array
from ...methods import BlipMethod, Method
from ...methods.core.base import PLANS_AT_ONCE
from ...methods.planning.plans import corners

LONGEST_SEARCH = 30.0  # seconds. A search that would take longer is extrapolated.
SHORT = 0.5  # Work that takes fewer seconds is timed REPEATS times, and the median counts.
REPEATS = 5


def measure_times(method: Method, split: Split, predict_seconds: float) -> dict[str, float]:
    """The columns of `measure=times`, for a method that was fitted on this `split`."""
    panel = split.test.panel
    plan, baseline = method.plans[:2]
    options = corners(baseline[0], plan[0])
    plans = len(options) ** (method.horizon + 1)
    if predict_seconds < SHORT:
        predict_seconds = steady_seconds(lambda: method.effect(panel, plan, baseline))
    planning = _planning_time(method, split, options, plans)

    stages = method.log.stages
    times = {"epoch_seconds": sum(s.seconds / len(s.train_loss) for s in stages.values() if s.train_loss)}
    second_stage = [stage.seconds for name, stage in stages.items() if name.startswith("stage2")]
    if second_stage:
        times["stage2_seconds"] = sum(second_stage)
    return times | {
        "inference_seconds": predict_seconds,
        "plan_seconds": planning.seconds,
        "plans": plans,
        "plan_extrapolated": int(planning.extrapolated),
    }


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def steady_seconds(work: Callable[[], object]) -> float:
    first = seconds(work)
    if first >= SHORT:
        return first
    repeats = [seconds(work) for _ in range(REPEATS - 1)]
    return median([first, *repeats])


class _PlanningTime(NamedTuple):
    seconds: float
    extrapolated: bool


def _planning_time(method: Method, split: Split, options: Array, plans: int) -> _PlanningTime:
    """The time to find the best of all the `plans` that the `options` at each step give."""
    panel = split.test.panel
    if not method.supports.new_plans:
        return _PlanningTime(_refitting_seconds(method, split, options), extrapolated=True)
    if plans > method.max_plans:
        # A method that has blips searches locally among so many. Another refuses, before any work.
        with suppress(InputError):
            taken = steady_seconds(lambda: method.best_plan(panel, options=options))
            return _PlanningTime(taken, extrapolated=False)
    if not isinstance(method, BlipMethod):
        expected = _search_seconds(method, panel, options)
        if expected > LONGEST_SEARCH:
            return _PlanningTime(expected, extrapolated=True)
    taken = steady_seconds(lambda: method.best_plan(panel, options=options, max_plans=plans))
    return _PlanningTime(taken, extrapolated=False)


def _search_seconds(method: Method, panel: Panel, options: Array) -> float:
    """The time to predict all plans, extrapolated from the first group that a search predicts at once.

    Only such a group shows how much work a method shares between plans that begin alike.
    """
    steps = method.horizon + 1
    group = np.array(list(itertools.islice(itertools.product(options, repeat=steps), PLANS_AT_ONCE)))
    return steady_seconds(lambda: method.plan_values(panel, group)) * len(options) ** steps / len(group)


def _refitting_seconds(method: Method, split: Split, options: Array) -> float:
    """The time to train for all plans, extrapolated linearly from two refits.

    One refit has every choice at the first step, and the other at the first two. These plans share their
    endings about as much as all plans do, which matters to a method that learns each ending once.
    """
    train, val, test = (part.panel for part in split)
    steps = method.horizon + 1
    choices = len(options)

    def time_of(free_steps: int) -> float:
        plans = np.tile(options[0], (choices**free_steps, steps, 1))
        plans[:, :free_steps] = list(itertools.product(options, repeat=free_steps))
        return seconds(lambda: copy(method).fit(train, val, method.horizon, plans).plan_values(test, plans))

    first = time_of(1)
    if steps == 1:
        return first
    per_plan = max(0.0, time_of(2) - first) / (choices**2 - choices)
    return first + per_plan * (choices**steps - choices)
