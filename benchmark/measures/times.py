"""How long a fitted method took to train, and takes to predict and to find the best plan."""

import itertools
import time
from collections.abc import Callable
from copy import copy
from statistics import median

import numpy as np

from ...datasets import InputError, Panel
from ...datasets.core.panel import Array
from ...methods import BlipMethod, Method
from ...methods.planning.plans import corners

LONGEST_SEARCH = 30.0  # seconds. A search that would take longer is extrapolated.
SAMPLE_SECONDS = 5.0  # spent on the plans that it is extrapolated from, if that covers two
SHORT, REPEATS = 0.5, 5  # what takes fewer seconds than this is timed that often


def measure_times(
    method: Method, panel: Panel, fit_seconds: float, predict_seconds: float
) -> dict[str, float]:
    stages = method.log.stages
    options = corners(*method.plans[1::-1, 0])
    plans = len(options) ** (method.horizon + 1)
    if predict_seconds < SHORT:
        predict_seconds = steady_seconds(lambda: method.effect(panel, *method.plans[:2]))
    if not method.supports.new_plans:
        planning, extrapolated = _refitting_seconds(method, panel, options), True
    elif (own := _own_search_seconds(method, panel, options, plans)) is not None:
        planning, extrapolated = own, False
    elif (
        not isinstance(method, BlipMethod)
        and (search := _search_seconds(method, panel, plans)) > LONGEST_SEARCH
    ):
        planning, extrapolated = search, True
    else:
        planning = steady_seconds(lambda: method.best_plan(panel, options=options, max_plans=plans))
        extrapolated = False
    second_stage = [stage.seconds for name, stage in stages.items() if name.startswith("stage2")]
    return {
        "epoch_seconds": sum(s.seconds / len(s.train_loss) for s in stages.values() if s.train_loss),
        **({"stage2_seconds": sum(second_stage)} if second_stage else {}),
        "inference_seconds": predict_seconds,
        "plan_seconds": planning,
        "plans": plans,
        "plan_extrapolated": int(extrapolated),
    }


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def steady_seconds(work: Callable[[], object]) -> float:
    first = seconds(work)
    return median([first, *(seconds(work) for _ in range(REPEATS - 1))]) if first < SHORT else first


def _search_seconds(method: Method, panel: Panel, plans: int) -> float:
    """The line through the times of one plan and of several. Their shared encoding is its intercept."""

    def time_of(count: int) -> float:
        return steady_seconds(lambda: method.plan_values(panel, np.repeat(method.plans[:1], count, axis=0)))

    one = time_of(1)
    count = max(2, min(plans, int(SAMPLE_SECONDS / one)))
    return one + max(0.0, time_of(count) - one) / (count - 1) * (plans - 1)


def _own_search_seconds(method: Method, panel: Panel, options: Array, plans: int) -> float | None:
    """For a method that does not try every plan once they are more than its `max_plans`."""
    try:
        return (
            steady_seconds(lambda: method.best_plan(panel, options=options))
            if plans > method.max_plans
            else None
        )
    except InputError:  # it refuses, before any work
        return None


def _refitting_seconds(method: Method, panel: Panel, options: Array) -> float:
    """The line through two refits: for every choice at the first step, and at the first two.

    These plans share their endings about as much as all do, which matters to a fit that learns each once.
    """
    assert method._data is not None
    data, steps = method._data, method.horizon + 1

    def time_of(free: int) -> float:
        plans = np.tile(options[0], (len(options) ** free, steps, 1))
        plans[:, :free] = list(itertools.product(options, repeat=free))
        return seconds(lambda: copy(method).fit(*data, method.horizon, plans).plan_values(panel, plans))

    few, first = len(options), time_of(1)
    return first + (max(0.0, time_of(2) - first) / (few**2 - few) * (few**steps - few) if steps > 1 else 0.0)
