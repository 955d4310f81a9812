"""The tuning score of iterated regressions: every head's error against targets that no trial can move."""

from operator import methodcaller

import numpy as np
import torch
from torch import Tensor

from ...datasets.core.panel import fingerprint
from ..core.context import FitContext
from ..gformula.tails import Tail, tail_shares
from ..nn.windows import shift
from .horizon import combination_weights
from .reference import reference_mean


def tail_error(context: FitContext, tails: list[Tail], heads: Tensor) -> float:
    """`heads` is [validation patients, steps, tails], at the treatments that were given.

    A head's target is the reference's prediction from the next observed history, so it holds one real step
    beyond what the head reads.
    """
    val = context.steps[1]
    targets = context.once(("tail_targets", fingerprint(context.plans)), lambda: _targets(context, tails))
    counted = torch.stack([val.windows(min(len(tail), 1)).mask for tail in tails], dim=-1)
    weights = counted * combination_weights(context.train_panel, context.val_panel).unsqueeze(-1)
    errors = (weights * (heads - targets).square()).sum(dim=(0, 1)) / weights.sum(dim=(0, 1))
    return float((errors * tail_shares(tails)).sum())


def _targets(context: FitContext, tails: list[Tail]) -> Tensor:
    val, scaler = context.val_panel, context.scaler
    plans = [np.array(tail) * scaler.treatments.deviation + scaler.treatments.mean for tail in tails[1:]]
    means = [reference_mean(context, methodcaller("outcome", val, plan)) for plan in plans]
    later = [shift(scaler.outcomes(mean), 1) for mean in means]
    return torch.stack([context.steps[1].outcomes, *later], dim=-1)
