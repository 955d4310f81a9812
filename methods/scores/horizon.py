"""Tuning scores that see a method's whole horizon. Their weights and targets are the same for every trial."""

import torch
from torch import Tensor

from ...datasets.core.panel import Array, Panel
from ..core.context import FitContext
from ..nn.windows import ahead
from ..nuisances.combinations import inverse_shares
from ..nuisances.stabilised import score_weights


def combination_weights(train: Panel, val: Panel) -> Tensor:
    """[patients, steps] of `val`: weights under which each combination of binary treatments counts alike."""
    given, asked = (panel.treatments[..., train.binary] for panel in (train, val))
    return torch.as_tensor(inverse_shares(given[train.windows(0)], asked))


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
