"""The tails of plans: the treatments that a plan has left, up to some horizon. `gt` has a head for each."""

from collections import Counter
from typing import NamedTuple

import torch
from torch import Tensor

Tail = tuple[tuple[float, ...], ...]


class HeadPredictions(NamedTuple):
    tails: list[Tail]
    values: Tensor  # [patients, steps, tails]: each tail's head, at the treatments that were given


def as_tail(plan: Tensor) -> Tail:
    return tuple(map(tuple, plan.tolist()))


def stretches(plans: Tensor, first: int) -> list[Tail]:
    """Every run of consecutive steps of the plans from step `first` or later, the shortest first."""
    found = {
        tail[start:end]
        for tail in map(as_tail, plans)
        for start in range(first, len(tail))
        for end in range(start + 1, len(tail) + 1)
    }
    return sorted(found, key=lambda tail: (len(tail), tail))


def tails_of(plans: Tensor) -> list[Tail]:
    """The empty tail, and every stretch of the plans that begins after their first step."""
    return [(), *stretches(plans, 1)]


def tail_shares(tails: list[Tail]) -> Tensor:
    """Weights that add up to one, and to the same for every length of tail."""
    counts = Counter(map(len, tails))
    return torch.tensor([1 / counts[len(tail)] / len(counts) for tail in tails])
