"""Ratios of times."""

from collections.abc import Callable
from statistics import median

from ..measures.times import seconds

Row = tuple[str, str, str, str]  # what, the figure, its target, and the amounts behind it


def ratio(
    what: str, target: str, top: Callable[[], object], bottom: Callable[[], object], repeats: int
) -> Row:
    """The two are timed in turn, so that a machine whose speed drifts slows both."""
    pairs = [(seconds(top), seconds(bottom)) for _ in range(repeats)]
    ratios = [a / b for a, b in pairs]
    amounts = " and ".join(f"{median(times):.3g} s" for times in zip(*pairs, strict=True))
    spread = f"; {min(ratios):.2f} to {max(ratios):.2f} in {repeats} pairs" if repeats > 1 else ""
    return what, f"{median(ratios):.2f}", target, amounts + spread
