"""Tuning scores that see a method's whole horizon. Their weights and targets are the same for every trial."""

import numpy as np
import torch
from torch import Tensor

from ...datasets.core.panel import Array, Panel
from ..core.context import FitContext
from ..nn.windows import ahead
from ._stabilised import score_weights

RAREST = 0.02  # a rarer combination of treatments counts as if it had this share of the steps


def combination_weights(train: Panel, val: Panel) -> Tensor:
    """[patients, steps] of `val`: weights under which each combination of binary treatments counts alike.

    A plan may well be one that few steps follow, and a plain mean would hardly see those.
    """
    powers = 2.0 ** np.arange(train.binary.sum())
    given, asked = (panel.treatments[..., train.binary] @ powers for panel in (train, val))
    seen, counts = np.unique(given[train.windows(0)], return_counts=True)
    place = np.searchsorted(seen, asked).clip(max=len(seen) - 1)
    shares: Array = np.where(seen[place] == asked, counts[place] / counts.sum(), 0.0)
    return torch.as_tensor(1 / shares.clip(min=RAREST))


def window_weights(context: FitContext) -> Array:
    """[complete validation windows, K], for errors under the observed treatments. Each step's add up to one.

    Those treatments reacted to what happened after the origin, which no prediction from the origin can know.
    Stabilised inverse propensities take that reaction out.
    """
    train, val, horizon = context.train_panel, context.val_panel, context.horizon
    inverse = context.once(("score_weights", horizon), lambda: score_weights(train, val, horizon))
    weights = inverse * ahead(combination_weights(train, val), horizon).numpy()[val.windows(horizon)]
    return weights / weights.sum(axis=0)


def free_running_error(context: FitContext, predicted: Tensor) -> float:
    """The mean squared error of `predicted`: [patients, steps, K] outcomes under the given treatments."""
    errors = (predicted - ahead(context.steps[1].outcomes, context.horizon)).numpy()
    return float(
        (window_weights(context) * errors[context.val_panel.windows(context.horizon)] ** 2).sum(axis=0).mean()
    )
