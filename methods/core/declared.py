"""What a method's class declares about itself."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

Role = Literal["proposed", "extension", "ablation", "baseline", "reference"]


@dataclass(frozen=True)
class Supports:
    """What a method can do. The runner and the contract tests act on it.

    Fields:
        continuous_treatments: it takes doses, and not only 0 and 1.
        new_plans: it answers for any plan, and not only for those that it was fitted for.
        all_horizons: one fit serves every horizon up to its own, so a grid fits it once.
        pools_horizons: it also learns them together, so a shorter fit would answer differently. Without
            this, a stored run is reused when the grid's longest horizon changes.
        effect_paths: `effect_path` costs no more than `effect`.
        outcomes: `outcome` gives the expected outcome under a plan, which is then scored too.
        outcome_kinds: the values of `Panel.outcome_kind` that it takes.
        partial_windows: it learns from single steps, so it uses windows that dropout cuts short or whose
            outcomes are sparse.
        rules: it follows a `Rule` that it was fitted for, through its `_predict_with_rules`.
        new_rules: it also follows a rule that it was not fitted for.
        observed_rules: it also follows a rule that reads `observed`.
    """

    continuous_treatments: bool = True
    new_plans: bool = True
    all_horizons: bool = False
    pools_horizons: bool = False
    effect_paths: bool = False
    outcomes: bool = False
    outcome_kinds: tuple[str, ...] = ("each",)
    partial_windows: bool = False
    rules: bool = False
    new_rules: bool = False
    observed_rules: bool = False


@dataclass(frozen=True)
class Traits:
    """What theory says of a method, for the report's `method_properties`. The runner does not act on it."""

    unbiased: bool = False  # it adjusts for time-varying confounding
    neural: bool = True
    orthogonal: bool = False  # small errors of its first stage do not reach the estimate
    plans_in_one_pass: bool = False  # it finds the best plan without a prediction or a fit for each plan


class FirstStage(NamedTuple):
    """The keys of the settings of a stage that is tuned before the rest, and then frozen."""

    backbone: str
    training: str


class PropensityStage(FirstStage):
    """A first stage that predicts the treatments, and no outcome."""
