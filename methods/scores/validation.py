"""How a method's settings are scored on the validation patients."""

from statistics import fmean
from typing import Protocol

from ...datasets.core.errors import InputError
from ..core.context import FitContext, FitLog


class Staged(Protocol):
    log: FitLog

    @property
    def name(self) -> str: ...

    def _fit_first_stage(self, context: FitContext) -> object: ...

    def _fit(self, context: FitContext) -> None: ...

    def _horizon_score(self, context: FitContext, first_stage: bool) -> float | None: ...


def validation_score(method: Staged, context: FitContext, first_stage: bool) -> float:
    """Train, and give the method's own score, or else the mean of the stage's networks' validation scores."""
    method._fit_first_stage(context)
    earlier = set() if first_stage else set(context.log.stages)
    if not first_stage:
        method._fit(context)
    method.log = context.log
    if (score := method._horizon_score(context, first_stage)) is not None:
        return score
    scores = [s.score for name, s in context.log.stages.items() if s.val_loss and name not in earlier]
    if not scores:
        raise InputError(f"{method.name} logs no validation score. Define its `tuning_score`.")
    return fmean(scores)
