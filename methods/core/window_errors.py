"""A method's error over whole validation windows, under the treatments that were given.

The weights and the targets depend on no setting, so the errors of different settings can be compared.
"""

import torch
from torch import Tensor

from ...datasets.core.panel import Array, Panel
from ..nn.windows import ahead
from ..nuisances.combinations import inverse_shares
from ..nuisances.stabilised import score_weights
from .context import FitContext


def combination_weights(train: Panel, val: Panel) -> Tensor:
    """[patients, steps] of `val`: weights under which each combination of binary treatments counts alike."""
    given = train.treatments[..., train.binary][train.windows(0)]
    asked = val.treatments[..., train.binary]
    return torch.as_tensor(inverse_shares(given, asked))


def window_weights(context: FitContext) -> Array:
    """[complete validation windows, K]: the weights of the errors, which add up to one for each step.

    The observed treatments reacted to what happened after the origin, which no prediction from the origin can
    know. Stabilised inverse propensities take that reaction out.
    """
    train, val = context.train_panel, context.val_panel
    horizon = context.horizon
    inverse = context.once(("score_weights", horizon), lambda: score_weights(train, val, horizon))
    weights = inverse * ahead(combination_weights(train, val), horizon).numpy()[val.windows(horizon)]
    return weights / weights.sum(axis=0)


def free_running_error(context: FitContext, predicted: Tensor) -> float:
    """The mean squared error of `predicted`: [patients, steps, K] outcomes under the given treatments."""
    _, val = context.steps
    errors = (predicted - ahead(val.outcomes, context.horizon)).numpy()
    complete = context.val_panel.windows(context.horizon)
    by_step = (window_weights(context) * errors[complete] ** 2).sum(axis=0)
    return float(by_step.mean())
