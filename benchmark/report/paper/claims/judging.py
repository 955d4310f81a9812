"""From one number for each seed to a verdict. A claim has parts, and a part has checks."""

import math
from dataclasses import dataclass

import numpy as np

from .....datasets.core.panel import Array
from ...tidy.statistics import LEVEL, Interval, t_interval
from ..experiments import PAPER_LABELS

# The verdicts on a claim or a part.
REPRODUCED = "reproduced"
NOT_REPRODUCED = "not reproduced"
INCONCLUSIVE = "inconclusive"
# The states of a check.
WITHIN = "within"
OPEN = "open"
BEYOND = "beyond"
MISSING = "missing"
STATES = (WITHIN, OPEN, BEYOND, MISSING)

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
    """A check that the mean of `values`, one for each seed, lies between `low` and `high`."""

    name: str
    values: Array
    low: float = -math.inf
    high: float = math.inf
    ratio: bool = False  # the mean of ratios is the geometric one

    @property
    def label(self) -> str:
        return PAPER_LABELS.get(self.name, self.name)

    def interval(self, level: float = LEVEL) -> Interval:
        if not self.ratio:
            return t_interval(self.values, level)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            logarithms = t_interval(np.log(self.values), level)
            mean, low, high = map(float, np.exp([logarithms.mean, logarithms.low, logarithms.high]))
        return Interval(mean, low, high, logarithms.seeds)

    def state(self, *, within_level: float, beyond_level: float) -> str:
        found = self.interval(within_level)
        if found.seeds < MIN_SEEDS:
            return MISSING
        widened = self.interval(beyond_level)
        if widened.high < self.low or self.high < widened.low:
            return BEYOND
        has_every_seed = found.seeds == len(self.values)
        return WITHIN if has_every_seed and self.low < found.low and found.high < self.high else OPEN

    @property
    def excess(self) -> float:
        """How far the mean is beyond the nearer bound. It is negative between the bounds."""
        mean = self.interval().mean
        return max(self.low - mean, mean - self.high)


@dataclass(frozen=True)
class Part:
    rule: str
    checks: list[Check]
    wants_beyond: bool = False  # the claim is that some check is beyond its bounds
    finding: str = "The mean of {name} is {value}"  # the sentence that says what a check found


@dataclass(frozen=True)
class JudgedPart:
    part: Part
    states: list[str]  # of its checks
    widened: float  # the level of the intervals that put a check beyond its bounds

    @property
    def verdict(self) -> str:
        if BEYOND in self.states:
            return REPRODUCED if self.part.wants_beyond else NOT_REPRODUCED
        if set(self.states) == {WITHIN}:
            return NOT_REPRODUCED if self.part.wants_beyond else REPRODUCED
        return INCONCLUSIVE

    @property
    def furthest(self) -> tuple[str, Check] | None:
        """The state of the check that is furthest out, and that check. None if all checks are missing."""
        for state in (BEYOND, OPEN, WITHIN):
            checks = [check for check, own in zip(self.part.checks, self.states, strict=True) if own == state]
            if checks:
                return state, max(checks, key=lambda check: check.excess)
        return None


def judge(parts: list[Part]) -> tuple[str, list[JudgedPart]]:
    """The verdict on a claim with these parts, and on each part."""
    refuting_level = 1 - (1 - ONE_SIDED) / len(parts)
    judged = [_judge_part(part, refuting_level) for part in parts]
    verdicts = {part.verdict for part in judged}
    if NOT_REPRODUCED in verdicts:
        return NOT_REPRODUCED, judged
    if verdicts == {REPRODUCED}:
        return REPRODUCED, judged
    return INCONCLUSIVE, judged


def _judge_part(part: Part, refuting_level: float) -> JudgedPart:
    """Evidence against the claim is taken at `refuting_level`, and evidence for it at the usual level."""
    within_level = refuting_level if part.wants_beyond else ONE_SIDED
    beyond_level = ONE_SIDED if part.wants_beyond else refuting_level
    widened = 1 - (1 - beyond_level) / len(part.checks)
    states = [check.state(within_level=within_level, beyond_level=widened) for check in part.checks]
    return JudgedPart(part, states, widened)
