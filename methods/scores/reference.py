"""What a tuning score compares with under a plan that few patients followed.

It is the mean of two estimators that assume nothing of how effects combine, and that err in different ways.
Both are fitted on the training patients at their defaults, so they are the same for every trial.
"""

from collections.abc import Callable

import numpy as np

from ...datasets.core.panel import Array, fingerprint
from ..backbones import LSTM
from ..core.base import Method
from ..core.context import FitContext
from ..ice import ICE
from ..neural_ice import NeuralICE


def reference_mean(context: FitContext, estimate: Callable[[Method], Array]) -> Array:
    def fit() -> list[Method]:
        methods = ICE(seed=context.seed), NeuralICE(backbone=LSTM(), seed=context.seed, device=device)
        return [
            m.fit(context.train_panel, context.val_panel, context.horizon, context.plans) for m in methods
        ]

    device, key = context.device.type, ("reference", fingerprint(context.plans))
    return np.mean([estimate(method) for method in context.once(key, fit)], axis=0)


def effect_gap(context: FitContext, method: Method) -> float:
    """The mean squared distance of a method's effects from the reference's, in the validation patients.

    The effects are the first plan's against the last, at every horizon that the method's fit serves.
    """
    val, plan, baseline = context.val_panel, context.plans[0], context.plans[-1]
    reference = reference_mean(context, lambda other: other.effect_path(val, plan, baseline))
    if method.supports.all_horizons:
        gaps = method._effect_path(val, plan, baseline) - reference
    else:
        gaps = method._effect(val, plan, baseline) - reference[..., -1]
    return float(np.mean((gaps[val.windows(context.horizon)] / context.scaler.outcomes.deviation) ** 2))
