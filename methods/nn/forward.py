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
    # (representation, treatments, what is new in the history) -> the step's prediction
    predict: Callable[[Tensor, Tensor, History], Tensor]
    # (the step's number, representation, treatments, prediction) -> the next covariates, and the outcome
    draw: Callable[[int, Tensor, Tensor, Tensor], tuple[Tensor, Tensor]]
    # (representation, treatments, prediction) -> what to keep of the step
    keep: Callable[[Tensor, Tensor, Tensor], Tensor]


class _Branch(NamedTuple):
    """Plans that agree up to and including step `k`, and the simulated history that they share before it."""

    k: int
    plans: list[int]
    encoded: Tensor
    state: Any  # the encoder's
    latest: History  # what is new in the history at step k
    before: History  # what was new one step earlier


def simulate(
    model: Dynamics, history: History, start: tuple[Tensor, Any], plans: Plans
) -> list[list[Tensor]]:
    """What the model keeps of each step of each plan. Steps that plans begin with alike are simulated once.

    `start` is from `Encoder.start`.
    """
    steps = [list(plan) for plan in plans]
    kept: list[list[Tensor]] = [[] for _ in plans]
    encoded, state = start
    first = History(history.static, *(part.unsqueeze(2) for part in history.varying))
    pending = [
        _Branch(0, group, encoded.unsqueeze(2), state, latest=first, before=first)
        for group in _alike(steps, range(len(steps)), 0)
    ]
    while pending:
        branch = pending.pop()
        plan = steps[branch.plans[0]]
        step = plan[branch.k]
        treatments = step if isinstance(step, Tensor) else step(branch.latest, branch.before)
        predicted = model.predict(branch.encoded, treatments, branch.latest)
        result = model.keep(branch.encoded, treatments, predicted)
        for i in branch.plans:
            kept[i].append(result)
        next_k = branch.k + 1
        if next_k == len(plan):
            continue
        covariates, outcomes = model.draw(branch.k, branch.encoded, treatments, predicted)
        given = treatments.expand(*outcomes.shape[:3], -1)
        following = History(history.static, covariates, given, outcomes)
        encoded, state = model.advance(branch.state, following)
        for group in _alike(steps, branch.plans, next_k):
            pending.append(_Branch(next_k, group, encoded, state, latest=following, before=branch.latest))
    return kept


def _alike(steps: list[list[Step]], among: Sequence[int], k: int) -> list[list[int]]:
    """The plans in groups that give everyone the same treatments at step `k`."""
    groups: dict[object, list[int]] = {}
    for i in among:
        step = steps[i][k]
        if isinstance(step, Tensor) and step.ndim == 1:
            groups.setdefault(tuple(step.tolist()), []).append(i)
        else:  # Treatments that differ between patients are not compared.
            groups[i] = [i]
    return list(groups.values())
