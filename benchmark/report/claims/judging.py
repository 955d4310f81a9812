"""From one number a seed to a verdict. A claim has parts, and a part has checks."""

import math
from dataclasses import dataclass

import numpy as np

from ....datasets.core.panel import Array
from ..statistics import LEVEL, Interval, t_interval
from ..summary import PAPER_LABELS

REPRODUCED, NOT_REPRODUCED, INCONCLUSIVE = "reproduced", "not reproduced", "inconclusive"
STATES = WITHIN, OPEN, BEYOND, MISSING = "within", "open", "beyond", "missing"  # of a check
MIN_SEEDS = 3
ONE_SIDED = 2 * LEVEL - 1  # each end of an interval at this level is a one-sided bound at `LEVEL`
RULE = (
    "A check is within its bound if no seed is lacking and a one-sided t test over seeds says so at the "
    f"{1 - LEVEL:.0%} level, which is the end of its {ONE_SIDED:.0%} interval. It is beyond the bound if a "
    f"widened interval lies outside: one such check decides, so the {1 - LEVEL:.0%} is shared among a "
    "claim's parts, and then among a part's checks. A part is reproduced if every check is within, and not "
    "reproduced if any is beyond. For a part that asks for some check to be beyond, it is the reverse. A "
    "claim is reproduced if all its parts are, not reproduced if any is not, and otherwise inconclusive. "
    f"Ratios are paired by seed and averaged as logarithms. A check with fewer than {MIN_SEEDS} seeds is "
    "missing. These rules were revised after a first study, in which most claims stayed inconclusive. "
    "Those of claims 4, 5 and 8 were changed again after their runs were seen, to follow the paper's words."
)


@dataclass(frozen=True, eq=False)
class Check:
    """That the mean of `values`, one for each seed, lies between `low` and `high`."""

    name: str
    values: Array
    low: float = -math.inf
    high: float = math.inf
    ratio: bool = False  # so the mean is geometric

    @property
    def shown(self) -> str:
        return PAPER_LABELS.get(self.name, self.name)

    def interval(self, level: float = LEVEL) -> Interval:
        if not self.ratio:
            return t_interval(self.values, level)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            *logarithms, seeds = t_interval(np.log(self.values), level)
            mean, low, high = map(float, np.exp(logarithms))
        return Interval(mean, low, high, seeds)

    def state(self, level: float, widened: float) -> str:
        found, wide = self.interval(level), self.interval(widened)
        if found.seeds < MIN_SEEDS:
            return MISSING
        if wide.high < self.low or self.high < wide.low:
            return BEYOND
        complete = found.seeds == len(self.values)
        return WITHIN if complete and self.low < found.low and found.high < self.high else OPEN

    @property
    def excess(self) -> float:
        """How far the mean is beyond the nearer bound. It is negative inside them."""
        return max(self.low - self.interval().mean, self.interval().mean - self.high)


@dataclass(frozen=True)
class Part:
    rule: str
    checks: list[Check]
    denied: bool = False  # the claim is that some check is beyond its bounds
    finds: str = "The mean of {name} is {value}"  # says what a check found


@dataclass(frozen=True)
class Finding:
    part: Part
    states: list[str]
    widened: float  # the level of the intervals that put a check beyond its bounds

    @property
    def verdict(self) -> str:
        if BEYOND not in self.states and set(self.states) != {WITHIN}:
            return INCONCLUSIVE
        return REPRODUCED if (BEYOND in self.states) == self.part.denied else NOT_REPRODUCED

    @property
    def furthest(self) -> tuple[str, Check] | None:
        """The check that is furthest out, and its state. There is none if all are missing."""
        known = [pair for pair in zip(self.states, self.part.checks, strict=True) if pair[0] != MISSING]
        return max(known, key=lambda pair: (STATES.index(pair[0]), pair[1].excess), default=None)

    @property
    def figures(self) -> str:
        counts = ", ".join(f"{self.states.count(state)} {state}" for state in STATES if state in self.states)
        if self.furthest is None:
            return f"Missing, or fewer than {MIN_SEEDS} seeds."
        state, worst = self.furthest
        found, wide = worst.interval(ONE_SIDED), worst.interval(self.widened)
        text = f"{worst.shown}: {short(found.mean)} [{short(found.low)}, {short(found.high)}]"
        if state != WITHIN and self.widened > ONE_SIDED:
            text += f", widened [{short(wide.low)}, {short(wide.high)}]"
        if found.seeds < len(worst.values):
            text += f", from {found.seeds} of {len(worst.values)} seeds"
        if not self.states[1:]:
            return f"The check is {text}."
        return f"The {len(self.states)} checks are {counts}. The one that is furthest out is {text}."


def short(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 100 else f"{number:.3g}"


def judge(parts: list[Part]) -> tuple[str, list[Finding]]:
    findings = [_finding(part, 1 - (1 - ONE_SIDED) / len(parts)) for part in parts]
    verdicts = {finding.verdict for finding in findings}
    if NOT_REPRODUCED in verdicts:
        return NOT_REPRODUCED, findings
    return REPRODUCED if verdicts == {REPRODUCED} else INCONCLUSIVE, findings


def _finding(part: Part, refuting: float) -> Finding:
    """Evidence against the claim is taken at the level `refuting`, and evidence for it at the usual one."""
    within, beyond = (refuting, ONE_SIDED) if part.denied else (ONE_SIDED, refuting)
    widened = 1 - (1 - beyond) / len(part.checks)
    return Finding(part, [check.state(within, widened) for check in part.checks], widened)
