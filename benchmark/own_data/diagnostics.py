"""What a fit says about itself: overlap, the propensities' calibration, and the population's means."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from ...datasets.tables.table import quoted

EXTREME = 0.02  # A propensity is extreme if it is nearer than this to 0 or 1.
POOR_SHARE = 0.1  # Overlap is poor if more than this share of the windows have an extreme propensity.
POOR_UNEXPLAINED = 0.1  # It is also poor if the history leaves less of a treatment's variance unexplained.
POOR_CALIBRATION = 0.05
FEW_PATIENTS = 30
FEW_FOLLOWERS = 10  # A plan that fewer patients followed is estimated by the regressions alone.


@dataclass(frozen=True)
class Overlap:
    """One treatment at one step of the windows, by cross-fitted propensities."""

    treatment: str
    mean: float
    unexplained: float
    patients: int  # in whose windows it differs from its commonest value
    # The next five are None for a dose.
    propensity_5: float | None = None
    propensity_95: float | None = None
    extreme_share: float | None = None
    calibration_error: float | None = None
    chance_error: float | None = None  # the calibration error that the true propensities would show
    impossible: str = ""  # the rows in which it is never given, or always, in words
    impossible_share: float = 0.0
    step: int = 0


@dataclass(frozen=True)
class MeanBlip:
    step: int
    treatment: str
    mean: float
    low: float
    high: float


@dataclass(frozen=True)
class MeanEffect:
    """A plan against the baseline. All but `method_effect` and the counts are doubly robust estimates."""

    plan: str
    baseline: str
    plan_mean: float
    baseline_mean: float
    effect: float
    low: float
    high: float
    method_effect: float
    plan_patients: int  # who followed it through a whole window
    baseline_patients: int
    # Each mean's interval, and the share of steps that are treated. An earlier release's model lacks them.
    plan_low: float | None = None
    plan_high: float | None = None
    baseline_low: float | None = None
    baseline_high: float | None = None
    plan_treated: float | None = None
    baseline_treated: float | None = None


@dataclass(frozen=True)
class Risk:
    """The risk that the event has happened by `step` steps after the origin."""

    plan: str
    step: int
    risk: float
    low: float
    high: float


@dataclass(frozen=True)
class Diagnostics:
    overlap: list[Overlap]
    mean_blips: list[MeanBlip]
    mean_effects: list[MeanEffect] = field(default_factory=list)
    risks: list[Risk] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)  # about the table and the method
    learners: dict[str, str] = field(default_factory=dict)  # "linear" or "flexible", for each kind of model
    scope: list[str] = field(default_factory=list)  # which population and which effect the means describe
    horizon: int | None = None  # An earlier release's model lacks it, and has a blip for every step.
    # The plans whose mean effect is well supported, and far from the mean of the method's effects.
    contradicted: list[str] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        about_overlap = [
            warning for rows in _by_treatment(self.overlap) for warning in _overlap_warnings(rows)
        ]
        return about_overlap + self.cautions


def _by_treatment(overlaps: list[Overlap]) -> list[list[Overlap]]:
    names = dict.fromkeys(row.treatment for row in overlaps)
    return [[row for row in overlaps if row.treatment == name] for name in names]


def _overlap_warnings(rows: list[Overlap]) -> Iterator[str]:
    """For one treatment. Each warning is about the step at which that fault is worst."""

    def subject(row: Overlap) -> str:
        return quoted(row.treatment) + (f" at step t+{row.step}" if len(rows) > 1 else "")

    decided = max(rows, key=lambda row: row.impossible_share)
    extreme = max(rows, key=lambda row: row.extreme_share or 0)
    explained = min(rows, key=lambda row: row.unexplained)
    if decided.impossible:
        yield (
            f"Poor overlap for {subject(decided)}: it is {decided.impossible}, which is "
            f"{decided.impossible_share:.0%} of the rows. Its effects there are extrapolated."
        )
    elif (extreme.extreme_share or 0) > POOR_SHARE:
        yield (
            f"Poor overlap for {subject(extreme)}: {extreme.extreme_share:.0%} of the propensities are below "
            f"{EXTREME} or above {1 - EXTREME}. Its effects for such histories are extrapolated."
        )
    elif explained.unexplained < POOR_UNEXPLAINED:
        yield (
            f"Poor overlap for {subject(explained)}: the history explains {1 - explained.unexplained:.0%} of "
            "its variance. Check that no covariate records it, or follows from it."
        )
    rare = min(rows, key=lambda row: row.patients)
    if rare.patients < FEW_PATIENTS:
        yield f"{subject(rare)} is unusual in only {rare.patients} patients, too few to trust its effects."
    miscalibrated = [
        row
        for row in rows
        if (row.calibration_error or 0) > max(POOR_CALIBRATION, 2 * (row.chance_error or 0))
    ]
    if miscalibrated:
        worst = max(miscalibrated, key=lambda row: row.calibration_error or 0)
        yield (
            f"The propensities of {subject(worst)} are off by {worst.calibration_error:.2f} on average, so "
            "some confounding may remain. The mean effect then rests on the regressions of the outcome."
        )
