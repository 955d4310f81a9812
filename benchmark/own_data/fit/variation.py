"""Treatments that do not vary at some step of the windows, as in an induction course.

Their effect at that step cannot be learned. That is no obstacle if the plans that are compared agree there.
"""

import shlex
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ....datasets.core.errors import InputError
from ....datasets.core.panel import Array
from ....datasets.core.rules import Rule, planned
from ....datasets.tables.table import quoted
from ....methods.population.follow_up import FollowUp
from ..plan_text import decode_plan, plan_text
from ..table.layout import Layout

TOLERANCE = 1e-6


class Tie(NamedTuple):
    """A combination of the treatments that has the same value in every window."""

    treatment: int  # the last of those in it
    weights: Array  # [treatments]

    @property
    def cause(self) -> str:
        return "never varies" if np.count_nonzero(self.weights) == 1 else "follows from the other treatments"


def ties(given: Array) -> Iterator[Tie]:
    """For each treatment of `given` [windows, treatments] that is constant, or follows from earlier ones."""
    centred = given - given.mean(axis=0)
    products = centred.T @ centred
    free: list[int] = []
    for i in range(given.shape[1]):
        slopes = np.linalg.solve(products[np.ix_(free, free)], products[free, i])
        if np.ptp(given[:, i]) and products[i, i] - slopes @ products[free, i] > 1e-9 * products[i, i]:
            free.append(i)
            continue
        weights = np.zeros(given.shape[1])
        weights[free] = -slopes.round(9)
        weights[i] = 1.0
        yield Tie(i, weights)


def find_unlearned(
    layout: Layout, follow_up: FollowUp, plans: Sequence[Array | Rule]
) -> list[tuple[int, int]]:
    """Each step and treatment input whose own effect cannot be learned. `plans` that need one are refused."""
    places = [
        follow_up.place(point) for point in follow_up.loss_points(follow_up.horizon) if point.at_outcome
    ]
    given = [follow_up.panel.treatments[place] for place in places]
    found = [(step, tie) for step, values in enumerate(given) for tie in ties(values)]
    for step, tie in found:
        *others, baseline = (planned(plan, follow_up.panel, step)[places[step]] for plan in plans)
        if any((np.abs((values - baseline) @ tie.weights) > TOLERANCE).any() for values in others):
            raise InputError(
                f"{quoted(layout.treatment_names[tie.treatment])} {tie.cause} at step {step} of the training "
                "windows, so its effect there cannot be learned, and the plans differ in it. "
                + _remedy(layout, plans, given)
            )
    return sorted({(step, int(i)) for step, tie in found for i in np.flatnonzero(tie.weights)})


def _remedy(layout: Layout, plans: Sequence[Array | Rule], given: list[Array]) -> str:
    """It shows the first plan and the baseline with what everyone had, where everyone had the same."""
    plan, baseline = plans[0], plans[-1]
    if not isinstance(plan, Rule) and not isinstance(baseline, Rule):
        is_constant = np.array([np.ptp(values, axis=0) == 0 for values in given])
        had = np.array([values[0] for values in given])
        mended = [np.where(is_constant, had, one) for one in (plan, baseline)]
        if (is_constant & (plan != baseline)).any() and (mended[0] != mended[1]).any():
            texts = [plan_text(decode_plan(one, layout.treatments), layout.treatments) for one in mended]
            return f"Let them agree there, as in {shlex.join(['--plan', texts[0], '--baseline', texts[1]])}."
    return "Let them agree there, or drop that treatment, or merge it with another."


def require_every_blip(layout: Layout, by_step: Sequence[Array], method: str) -> None:
    """For a method that learns the effect of each step's treatments, from [windows, treatments] of each."""
    for step, given in enumerate(by_step):
        for tie in ties(given):
            raise InputError(
                f"{quoted(layout.treatment_names[tie.treatment])} {tie.cause} at step {step} of the windows "
                f"that {method} trains on. Use --method ice, which needs it to vary only where the plans "
                "differ."
            )
