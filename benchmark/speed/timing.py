"""Ratios of times."""

from collections.abc import Callable
from statistics import median
from typing import NamedTuple

from ..measures.times import seconds


class Row(NamedTuple):
    what: str
    measured: str
    target: str
    amounts: str = ""  # the times or sizes that the figure comes from


def ratio(
    what: str, target: str, top: Callable[[], object], bottom: Callable[[], object], *, repeats: int
) -> Row:
    """The time of `top` over that of `bottom`. They take turns, so that a drift in speed affects both."""
    top_times = []
    bottom_times = []
    for _ in range(repeats):
        top_times.append(seconds(top))
        bottom_times.append(seconds(bottom))
    ratios = [a / b for a, b in zip(top_times, bottom_times, strict=True)]
    amounts = f"{median(top_times):.3g} s and {median(bottom_times):.3g} s"
    if repeats > 1:
        amounts += f"; {min(ratios):.2f} to {max(ratios):.2f} in {repeats} pairs"
    return Row(what, f"{median(ratios):.2f}", target, amounts)
