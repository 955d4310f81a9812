"""Simulating forward from every origin at once. Shapes: N patients, T origins, M samples."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from torch import Tensor

from ..backbones import History

# A step's treatments, [treatments] or [N, T, 1, treatments]. A rule computes them from what is new in the
# history at this step, and at the one before.
Step = Tensor | Callable[[History, History], Tensor]
Plans = Tensor | Sequence[Tensor | Sequence[Step]]


class Dynamics(NamedTuple):
    """A model of one step. Its tensors are [N, T, M, ...]."""

    advance: Callable[[Any, History], tuple[Tensor, Any]]  # as `Encoder.advance`
    # From the representation, the treatments and what is new in the history: the prediction of the step.
    predict: Callable[[Tensor, Tensor, History], Tensor]
    # From the step's number, representation, treatments and prediction: the next covariates, and the outcome.
    draw: Callable[[int, Tensor, Tensor, Tensor], tuple[Tensor, Tensor]]
    # From the last three of those: what to keep of the step.
    keep: Callable[[Tensor, Tensor, Tensor], Tensor]


def simulate(
    model: Dynamics, history: History, start: tuple[Tensor, Any], plans: Plans
) -> list[list[Tensor]]:
    """What the model keeps of each step of each plan. Plans that begin alike are simulated once so far.

    `start` is from `Encoder.start`.
    """
    steps, kept = [list(plan) for plan in plans], list[list[Tensor]]([] for _ in plans)
    first = History(history.static, *(part.unsqueeze(2) for part in history[1:]))
    # A branch is its plans, and the representation, encoder's state and last two steps that they share.
    pending = [
        (0, group, (start[0].unsqueeze(2), start[1], first, first))
        for group in _alike(steps, range(len(steps)), 0)
    ]
    while pending:
        k, group, (encoded, state, latest, before) = pending.pop()
        step = steps[group[0]][k]
        treatments = step if isinstance(step, Tensor) else step(latest, before)
        predicted = model.predict(encoded, treatments, latest)
        result = model.keep(encoded, treatments, predicted)
        for i in group:
            kept[i].append(result)
        if k + 1 < len(steps[group[0]]):
            covariates, outcomes = model.draw(k, encoded, treatments, predicted)
            following = History(
                history.static, covariates, treatments.expand(*outcomes.shape[:3], -1), outcomes
            )
            point = *model.advance(state, following), following, latest
            pending += [(k + 1, own, point) for own in _alike(steps, group, k + 1)]
    return kept


def _alike(steps: list[list[Step]], among: Sequence[int], k: int) -> list[list[int]]:
    """The plans in groups that give everyone the same treatments at step `k`."""
    groups: dict[object, list[int]] = {}
    for i in among:
        step = steps[i][k]
        groups.setdefault(
            tuple(step.tolist()) if isinstance(step, Tensor) and step.ndim == 1 else i, []
        ).append(i)
    return list(groups.values())
