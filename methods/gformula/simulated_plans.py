"""Plans and rules as the steps of a simulation. A rule is applied to each simulated row, in its own units."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from torch import Tensor

from ...datasets.core.panel import Array, Panel
from ...datasets.core.rules import Rule, planned
from ...datasets.core.situation import Names, Situation
from ..backbones import History
from ..core.base import Method
from ..nn.batches import Batch, Scale, Scaler, predict
from ..nn.forward import Plans, Step

DIGITS = 4  # below a column's deviation. Scaling must not move a value such as 1 across a threshold


def simulated(
    method: Method,
    panel: Panel,
    plans: Sequence[Rule | Array] | Array,
    paths: Callable[[Batch, Plans], Tensor],
    rows: int,
) -> Tensor:
    """`paths` on every patient, `rows` steps at a time. An array may hold a plan for each origin."""
    scaler, extras = method.scaler, {}
    for i, plan in enumerate(plans):
        if isinstance(plan, Rule):
            extras[str(i)] = scaler.treatments(planned(plan, panel, 0))
        elif plan.ndim > 2:
            extras[str(i)] = scaler.treatments(plan)

    def steps(batch: Batch, i: int, plan: Rule | Array) -> Sequence[Step] | Tensor:
        if isinstance(plan, Rule):
            later = (partial(_given, plan, scaler, Names.of(panel), k + 1) for k in range(method.horizon))
            return [batch.extras[str(i)].unsqueeze(2), *later]
        if plan.ndim > 2:
            return batch.extras[str(i)].movedim(2, 0).unsqueeze(3)
        return scaler.treatments(plan).to(batch.mask.device)

    def function(batch: Batch) -> Tensor:
        return paths(batch, [steps(batch, i, plan) for i, plan in enumerate(plans)])

    return predict(function, scaler(panel).attach(**extras), method.torch_device, rows)


def _given(rule: Rule, scaler: Scaler, names: Names, step: int, latest: History, before: History) -> Tensor:
    row = Situation(
        names,
        step,
        _restored(scaler.static, latest.static[:, None, None]),
        _restored(scaler.covariates, latest.covariates),
        _restored(scaler.covariates, before.covariates),
        _restored(scaler.treatments, latest.treatments),
        _restored(scaler.outcomes, latest.outcomes)[..., 0],
    )
    return scaler.treatments(np.nan_to_num(rule(row), posinf=0, neginf=0)).to(latest.outcomes.device)


def _restored(scale: Scale, values: Tensor) -> Array:
    factors = 10.0 ** (DIGITS - np.floor(np.log10(scale.deviation)))
    return np.asarray(((values.cpu().numpy() * scale.deviation + scale.mean) * factors).round() / factors)
