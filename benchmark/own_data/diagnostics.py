"""What a fit says about itself: overlap, the propensities' calibration, and the population's means."""

from dataclasses import dataclass, field

import numpy as np
from tabulate import tabulate

from ...datasets.core.panel import Array
from ...datasets.tables.table import quoted
from ...methods.population.calibration import calibration_of

EXTREME = 0.02  # a propensity nearer than this to 0 or 1
POOR_SHARE = 0.1  # of the windows with such a propensity
POOR_CALIBRATION = 0.05
POOR_UNEXPLAINED = 0.1  # of a treatment's variance, that the history leaves
FEW_PATIENTS = 30
FEW_FOLLOWERS = 10  # of a plan
SHOWN = {
    "mean": "mean",
    "unexplained": "unexplained",
    "propensity_5": "propensity 5%",
    "propensity_95": "95%",
    "extreme_share": "extreme",
    "calibration_error": "calibration error",
}


@dataclass(frozen=True)
class Overlap:
    """One treatment at the windows' origins, by cross-fitted propensities."""

    treatment: str
    mean: float
    unexplained: float
    patients: int  # in whose windows it differs from its commonest value
    # The rest is None for a dose.
    propensity_5: float | None = None
    propensity_95: float | None = None
    extreme_share: float | None = None
    calibration_error: float | None = None
    chance_error: float | None = None  # the calibration error that right propensities would show
    impossible: str = ""  # the rows in which it is never given, or always, in words
    impossible_share: float = 0.0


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
    """Of the event by `step` steps after the origin."""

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
    scope: list[str] = field(default_factory=list)  # what the means are means of

    @property
    def warnings(self) -> list[str]:
        found = []
        for row in self.overlap:
            name = quoted(row.treatment)
            if row.impossible:
                found.append(
                    f"Poor overlap for {name}: it is {row.impossible}, which is "
                    f"{row.impossible_share:.0%} of the rows. Its effects there are extrapolated."
                )
            elif (row.extreme_share or 0) > POOR_SHARE:
                found.append(
                    f"Poor overlap for {name}: {row.extreme_share:.0%} of the propensities are below "
                    f"{EXTREME} or above {1 - EXTREME}. Its effects for such histories are extrapolated."
                )
            elif row.unexplained < POOR_UNEXPLAINED:
                found.append(
                    f"Poor overlap for {name}: the history explains {1 - row.unexplained:.0%} of its "
                    "variance. Check that no covariate records it, or follows from it."
                )
            if row.patients < FEW_PATIENTS:
                found.append(
                    f"{name} is unusual in only {row.patients} patients, too few to trust its effects."
                )
            if (row.calibration_error or 0) > max(POOR_CALIBRATION, 2 * (row.chance_error or 0)):
                found.append(
                    f"The propensities of {name} are off by {row.calibration_error:.2f} on average, so some "
                    "confounding may remain. The mean effect then rests on the regressions of the outcome."
                )
        return found + self.cautions

    def text(self, outcome: str) -> str:
        rows = [(row.treatment, *(_shown(getattr(row, key)) for key in SHOWN)) for row in self.overlap]
        headers = "treatment", *SHOWN.values()
        parts = [f"Overlap and calibration:\n{tabulate(rows, headers, disable_numparse=True)}"]
        subject = f"the risk of {outcome} by" if self.risks else f"{outcome} at"
        if self.mean_blips:
            blips = [
                (f"t+{row.step}", row.treatment, f"{row.mean:+.3g}", f"{row.low:+.3g} to {row.high:+.3g}")
                for row in self.mean_blips
            ]
            table = tabulate(
                blips, ("given at", "treatment", "mean blip", "95% interval"), disable_numparse=True
            )
            parts.append(f"Mean effect of one unit on {subject} t+{self.mean_blips[-1].step}:\n{table}")
        if self.mean_effects:
            parts.append(
                _effect_text(self.mean_effects, f"Risk of {outcome}" if self.risks else f"Mean {outcome}")
            )
        if self.learners:
            chosen = ", and ".join(
                f"the {kind} learner for the {target}" for target, kind in self.learners.items()
            )
            parts.append("\n".join([f"Cross-validation chose {chosen}.", *self.scope]))
        return "\n\n".join([*parts, *(f"Warning: {warning}" for warning in self.warnings)])


def _effect_text(effects: list[MeanEffect], subject: str) -> str:
    def interval(low: float | None, high: float | None, sign: str = "") -> str:
        return "" if low is None else f"{low:{sign}.3g} to {high:{sign}.3g}"

    def mean(row: MeanEffect, role: str) -> tuple[str, ...]:
        value, low, high, treated, patients = (
            getattr(row, f"{role}_{key}") for key in ("mean", "low", "high", "treated", "patients")
        )
        share = "" if treated is None else f"{treated:.0%}"
        return (
            f"{role}: {getattr(row, role)}",
            f"{value:.4g}",
            interval(low, high),
            share,
            f"{patients:,} patients",
        )

    rows = [*(mean(row, "plan") for row in effects), mean(effects[0], "baseline")]
    for row in effects:
        of = f" of {row.plan}" * (len(effects) > 1)
        rows.append((f"mean effect{of}", f"{row.effect:+.4g}", interval(row.low, row.high, "+"), "", ""))
        rows.append(("the method's mean effect", f"{row.method_effect:+.4g}", "", "", ""))
    table = tabulate(
        rows, ("", "estimate", "95% interval", "steps treated", "followed by"), disable_numparse=True
    )
    if min(min(row.plan_patients, row.baseline_patients) for row in effects) < FEW_FOLLOWERS:
        table += (
            f"\nWhere fewer than {FEW_FOLLOWERS} patients followed a plan, its mean is right only if the "
            "regressions are."
        )
    return f"{subject} at the end of a window, doubly robust:\n{table}"


def overlap_of(name: str, given: Array, residuals: Array, patients: Array, is_dose: bool) -> Overlap:
    values, counts = np.unique(given, return_counts=True)
    unusual = len(np.unique(patients[given != values[counts.argmax()]]))
    unexplained = float(np.square(residuals).mean() / given.var()) if len(values) > 1 else 0.0
    if is_dose:
        return Overlap(name, float(given.mean()), unexplained, unusual)
    propensities = (given - residuals).clip(0, 1)
    low, high = np.percentile(propensities, (5, 95)).tolist()
    extreme = float((np.minimum(propensities, 1 - propensities) < EXTREME).mean())
    error, chance = calibration_of(propensities, given)
    return Overlap(name, float(given.mean()), unexplained, unusual, low, high, extreme, error, chance)


def _shown(value: float | None) -> str:
    return "" if value is None else f"{value:.3f}"
