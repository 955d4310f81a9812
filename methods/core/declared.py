"""What a method's class declares about itself."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

Role = Literal["proposed", "extension", "ablation", "baseline", "reference"]


@dataclass(frozen=True)
class Supports:
    """What a method can do. The runner and the contract tests act on it."""

    continuous_treatments: bool = True
    new_plans: bool = True  # otherwise it answers only for the plans that it was fitted for
    all_horizons: bool = False  # one fit serves every horizon up to its own
    pools_horizons: bool = False  # and learns them together, so a shorter fit would answer differently
    effect_paths: bool = False  # `effect_path` costs no more than `effect`
    outcomes: bool = False  # `outcome` gives the expected outcome under a plan, and not just differences
    outcome_kinds: tuple[str, ...] = ("each",)  # the values of `Panel.outcome_kind` that it takes
    # It learns from single steps, so it uses windows that dropout cuts short or whose outcomes are sparse.
    partial_windows: bool = False
    rules: bool = False  # it follows a `Rule`, by its `_follow`
    new_rules: bool = False  # even one that it was not fitted for
    observed_rules: bool = False  # even one that reads `observed`


@dataclass(frozen=True)
class Traits:
    """What theory says of a method, for the report's `method_properties`. The runner does not act on it."""

    unbiased: bool = False  # it adjusts for time-varying confounding
    neural: bool = True
    orthogonal: bool = False  # small errors of its first stage do not reach the estimate
    plans_in_one_pass: bool = False  # without a prediction or a fit for each plan


class FirstStage(NamedTuple):
    """The keys of the settings of a stage that is tuned before the rest, and then frozen."""

    backbone: str
    training: str


class PropensityStage(FirstStage):
    """One that predicts treatments, and no outcome."""
