"""Plans and rules as the steps of a simulation. A rule is applied to each simulated row, in its own units."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from torch import Tensor

from ...datasets.core.panel import Array, Panel
from ...datasets.core.rules import Rule, planned
from ...datasets.core.situation import ColumnRoles, Situation
from ..backbones import History
from ..core.base import Method
from ..nn.batches import Batch, Scale, Scaler, predict
from ..nn.forward import Plans, Step

# Restored values are rounded this many digits below their column's standard deviation. Otherwise the
# rounding error of scaling could move a value such as 1 across a rule's threshold.
DIGITS = 4


def simulated(
    method: Method,
    panel: Panel,
    plans: Sequence[Rule | Array] | Array,
    paths: Callable[[Batch, Plans], Tensor],
    rows: int,
) -> Tensor:
    """Apply `paths` to every patient, `rows` steps at a time. An array may hold a plan for each origin."""
    scaler = method.scaler
    extras = {}  # Treatments that differ by origin travel with the batch, under their plan's number.
    for i, plan in enumerate(plans):
        if isinstance(plan, Rule):
            extras[str(i)] = scaler.treatments(planned(plan, panel, 0))
        elif plan.ndim > 2:
            extras[str(i)] = scaler.treatments(plan)

    def steps(batch: Batch, i: int, plan: Rule | Array) -> Sequence[Step] | Tensor:
        if isinstance(plan, Rule):
            first = batch.extras[str(i)].unsqueeze(2)
            names = ColumnRoles.of(panel)
            later = [partial(_apply_rule, plan, scaler, names, k + 1) for k in range(method.horizon)]
            return [first, *later]
        if plan.ndim > 2:
            return batch.extras[str(i)].movedim(2, 0).unsqueeze(3)
        return scaler.treatments(plan).to(batch.mask.device)

    def function(batch: Batch) -> Tensor:
        return paths(batch, [steps(batch, i, plan) for i, plan in enumerate(plans)])

    return predict(function, scaler(panel).attach(**extras), method.torch_device, rows)


def _apply_rule(
    rule: Rule, scaler: Scaler, names: ColumnRoles, step: int, latest: History, before: History
) -> Tensor:
    """[N, T, M, treatments]: the scaled treatments that the rule gives at a simulated step."""
    row = Situation(
        names=names,
        step=step,
        static=_restored(scaler.static, latest.static[:, None, None]),
        covariates=_restored(scaler.covariates, latest.covariates),
        covariates_before=_restored(scaler.covariates, before.covariates),
        treatments_before=_restored(scaler.treatments, latest.treatments),
        outcomes_before=_restored(scaler.outcomes, latest.outcomes)[..., 0],
    )
    given = np.nan_to_num(rule(row), posinf=0, neginf=0)
    return scaler.treatments(given).to(latest.outcomes.device)


def _restored(scale: Scale, values: Tensor) -> Array:
    """Scaled `values` in their own units, rounded as `DIGITS` says."""
    restored = values.cpu().numpy() * scale.deviation + scale.mean
    factors = 10.0 ** (DIGITS - np.floor(np.log10(scale.deviation)))
    return np.asarray((restored * factors).round() / factors)
