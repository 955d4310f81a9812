"""From one number a seed to a verdict. A claim has parts, and a part has checks."""

import math
from dataclasses import dataclass

import numpy as np

from ....datasets.panel import Array
from ..statistics import LEVEL, Interval, t_interval

REPRODUCED, NOT_REPRODUCED, INCONCLUSIVE = "reproduced", "not reproduced", "inconclusive"
STATES = HOLDS, OPEN, FAILS, MISSING = "hold", "open", "fail", "missing"  # of a check
MIN_SEEDS = 3
RULE = (
    f"A check holds if the {LEVEL:.0%} t interval over seeds lies within its bounds, and fails if the "
    "interval lies wholly outside them. Ratios are paired by seed and averaged as logarithms. A claim is "
    "reproduced if every check holds, not reproduced if any fails, and otherwise inconclusive. One failure "
    f"decides, so to fail, an interval is widened: the {1 - LEVEL:.0%} is shared among a claim's parts, and "
    f"then among a part's checks. A check with fewer than {MIN_SEEDS} seeds decides nothing."
)


@dataclass(frozen=True, eq=False)
class Check:
    """That the mean of `values`, one for each seed, lies between `low` and `high`."""

    name: str
    values: Array
    low: float = -math.inf
    high: float = math.inf
    ratio: bool = False  # so the mean is geometric

    def interval(self, level: float = LEVEL) -> Interval:
        if not self.ratio:
            return t_interval(self.values, level)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            *logarithms, seeds = t_interval(np.log(self.values), level)
            mean, low, high = map(float, np.exp(logarithms))
        return Interval(mean, low, high, seeds)

    @property
    def has_data(self) -> bool:
        return self.interval().seeds >= MIN_SEEDS

    def holds(self, level: float) -> bool:
        found = self.interval(level)
        return self.has_data and self.low < found.low and found.high < self.high

    def fails(self, level: float) -> bool:
        found = self.interval(level)
        return self.has_data and (found.high < self.low or self.high < found.low)

    @property
    def excess(self) -> float:
        """How far the mean is beyond the nearer bound. It is negative inside them."""
        return max(self.low - self.interval().mean, self.interval().mean - self.high)

    def __str__(self) -> str:
        mean, low, high = (f"{x:,.0f}" if abs(x) >= 100 else f"{x:.3g}" for x in self.interval()[:3])
        return f"{self.name}: {mean} [{low}, {high}]"


@dataclass(frozen=True)
class Part:
    rule: str
    checks: list[Check]
    denied: bool = False  # the claim is that some check fails


@dataclass(frozen=True)
class Finding:
    part: Part
    states: list[str]
    verdict: str

    @property
    def figures(self) -> str:
        counts = ", ".join(f"{state} {self.states.count(state)}" for state in STATES if state in self.states)
        known = [pair for pair in zip(self.states, self.part.checks, strict=True) if pair[0] != MISSING]
        if not known:
            return f"Missing, or fewer than {MIN_SEEDS} seeds."
        _, worst = max(known, key=lambda pair: (STATES.index(pair[0]), pair[1].excess))
        return f"{worst}." if len(self.states) == 1 else f"Checks: {counts}. Furthest out is {worst}."


def judge(parts: list[Part]) -> tuple[str, list[Finding]]:
    findings = [_finding(part, (1 - LEVEL) / len(parts)) for part in parts]
    verdicts = {finding.verdict for finding in findings}
    if NOT_REPRODUCED in verdicts:
        return NOT_REPRODUCED, findings
    return REPRODUCED if verdicts == {REPRODUCED} else INCONCLUSIVE, findings


def _finding(part: Part, risk: float) -> Finding:
    """`risk` is this part's share of the chance to call a true claim not reproduced."""

    def state(check: Check) -> str:
        if check.fails(1 - risk / len(part.checks)):
            return FAILS
        return HOLDS if check.holds(1 - risk if part.denied else LEVEL) else OPEN

    states = [state(check) if check.has_data else MISSING for check in part.checks]
    if FAILS not in states and set(states) != {HOLDS}:
        return Finding(part, states, INCONCLUSIVE)
    return Finding(part, states, REPRODUCED if (FAILS in states) == part.denied else NOT_REPRODUCED)
