"""How far a method is from the *yardstick*, which is the mean of ICE and Neural ICE.

Observed data says little about a plan that few patients followed, so some tuning scores add this distance.
The two estimators assume nothing of how effects combine, and err in different ways. Both are fitted on the
training patients at their defaults, so they are the same for every trial.
"""

from collections.abc import Callable
from operator import methodcaller

import numpy as np
import torch
from torch import Tensor

from ...datasets.core.panel import Array, fingerprint
from ...methods import ICE, LSTM, FitContext, Method, NeuralICE
from ...methods.core.window_errors import combination_weights
from ...methods.gformula.tails import HeadPredictions, Tail, tail_shares
from ...methods.nn.windows import shift


def effect_gap(context: FitContext, method: Method) -> float:
    """The mean squared distance of a method's effects from the yardstick's, in the validation patients.

    The effects are the first plan's against the last, at every horizon that the method's fit serves.
    """
    val = context.val_panel
    plan, baseline = context.plans[0], context.plans[-1]
    yardstick = _yardstick(context, lambda other: other.effect_path(val, plan, baseline))
    if method.supports.all_horizons:
        gaps = method.effect_path(val, plan, baseline) - yardstick
    else:
        gaps = method.effect(val, plan, baseline) - yardstick[..., -1]
    return float(np.mean((gaps[val.windows(context.horizon)] / context.scaler.outcomes.deviation) ** 2))


def head_gap(context: FitContext, heads: HeadPredictions) -> float:
    """The weighted squared error of each iterated regression, against targets that no trial can move.

    A head's target is the yardstick's prediction from the next observed history, so it holds one real step
    beyond what the head reads.
    """
    _, val = context.steps
    key = "tail_targets", fingerprint(context.plans)
    targets = context.once(key, lambda: _head_targets(context, heads.tails))
    counted = torch.stack([val.windows(min(len(tail), 1)).mask for tail in heads.tails], dim=-1)
    weights = counted * combination_weights(context.train_panel, context.val_panel).unsqueeze(-1)
    errors = (weights * (heads.values - targets).square()).sum(dim=(0, 1)) / weights.sum(dim=(0, 1))
    return float((errors * tail_shares(heads.tails)).sum())


def _head_targets(context: FitContext, tails: list[Tail]) -> Tensor:
    """[patients, steps, tails]. The first tail is empty, and its target is the observed outcome."""
    scaler = context.scaler
    plans = [np.array(tail) * scaler.treatments.deviation + scaler.treatments.mean for tail in tails[1:]]
    means = [_yardstick(context, methodcaller("outcome", context.val_panel, plan)) for plan in plans]
    later = [shift(scaler.outcomes(mean), 1) for mean in means]
    _, val = context.steps
    return torch.stack([val.outcomes, *later], dim=-1)


def _yardstick(context: FitContext, estimate: Callable[[Method], Array]) -> Array:
    def fit() -> list[Method]:
        methods = [
            ICE(seed=context.seed),
            NeuralICE(backbone=LSTM(), seed=context.seed, device=context.device.type),
        ]
        return [
            m.fit(context.train_panel, context.val_panel, context.horizon, context.plans) for m in methods
        ]

    fitted = context.once(("yardstick", fingerprint(context.plans)), fit)
    return np.mean([estimate(method) for method in fitted], axis=0)
