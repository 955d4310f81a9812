"""The checks' results, as a model keeps them. None describes a single patient."""

from dataclasses import dataclass, field
from typing import Literal

Verdict = Literal["yes", "no", "too few patients to tell"]


@dataclass(frozen=True)
class Subgroup:
    """The mean effect of a plan among the windows that start at one level, or in one quarter, of a column."""

    plan: str
    column: str
    group: str
    patients: int
    effect: float
    low: float
    high: float


@dataclass(frozen=True)
class Calibration:
    """Whether a plan's predicted effects hold in held-out patients."""

    plan: str
    verdict: Verdict
    reason: str
    patients: int  # who were held out
    followers: int  # the effective number of them who followed the rarer of the plan and the baseline
    slope: float | None = None
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class Quartile:
    """A quarter of the held-out windows, by their predicted effect."""

    plan: str
    predicted: float
    effect: float
    low: float
    high: float


@dataclass(frozen=True)
class Sensitivity:
    """The mean effect of a plan without one confounder, or with all if `without` is empty."""

    plan: str
    without: str
    effect: float
    shift: float  # from the estimate with all confounders
    # For a risk: the E-values of the risk ratio, and of the end of its interval that is nearer to 1.
    e_value: float | None = None
    e_value_limit: float | None = None


@dataclass(frozen=True)
class Findings:
    subgroups: list[Subgroup] = field(default_factory=list)
    subgroups_were_named: bool = False
    calibration: list[Calibration] = field(default_factory=list)
    quartiles: list[Quartile] = field(default_factory=list)
    sensitivity: list[Sensitivity] = field(default_factory=list)

    def doubts(self, plan: str) -> list[str]:
        """A sentence if the plan's effects for single patients were not found to be trustworthy."""
        rows = [row for row in self.calibration if row.plan == plan]
        if self.calibration and not rows:
            return ["The effects for single patients are unchecked, as the fit did not compare these plans."]
        return [verdict_text(row) for row in rows if row.verdict != "yes"]


def verdict_text(row: Calibration) -> str:
    return f"Can the effects for single patients be trusted? {row.verdict.capitalize()}. {row.reason}"
