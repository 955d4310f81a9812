"""Weights for the DR-learner's last regression. Tensors are [patients, steps, horizons, contrasts]."""

from functools import partial

from torch import Tensor

from ..core.context import FitContext
from ..nn.batches import Batch, predict
from ..nn.regression import HistoryRegression
from .crossfit import CrossFitting


def weighted_mean(values: Tensor, weights: Tensor) -> Tensor:
    """[horizons, contrasts]: the mean over patients and steps."""
    return (values * weights).sum(dim=(0, 1)) / weights.sum(dim=(0, 1))


def weighted_total(values: Tensor, batch: Batch) -> Tensor:
    return (values * batch.extras["weights"]).flatten(2).mean(dim=-1).sum()


def with_weights(parts: list[Batch], weights: list[Tensor]) -> list[Batch]:
    """The training and the validation batch, with their targets and these weights.

    The weights are divided by each horizon's variance, so that no horizon's noise dominates the loss.
    """
    train, val = parts
    train_weights, val_weights = weights
    target = train.extras["target"]
    deviations = (target - weighted_mean(target, train_weights)).square()
    variance = weighted_mean(train_weights * deviations, train.extras["complete"]).clamp(min=1e-6)
    return [
        train.attach(target=target, weights=train_weights / variance),
        val.attach(target=val.extras["target"], weights=val_weights / variance),
    ]


class SpreadRegression(HistoryRegression):
    """The log of E[target | H_t], by the gamma likelihood, which a few huge targets do not dominate."""

    def loss(self, batch: Batch) -> Tensor:
        logarithm = self(batch).clamp(min=-5)
        return weighted_total(batch.extras["target"] * (-logarithm).exp() + logarithm, batch)


def inverse_variances(context: FitContext, parts: list[Batch], config: CrossFitting) -> list[Tensor]:
    """1 / (1 + E[spread | H_t]) on complete windows. Adding 1 keeps it finite where no plan is followed."""
    train, val = (
        part.attach(target=1 + part.extras["spread"], weights=part.extras["complete"]) for part in parts
    )
    start = weighted_mean(train.extras["target"], train.extras["weights"]).log()
    build = partial(SpreadRegression, config.backbone, train.shape, start)
    network = context.train("variances", build, train, val, config.training)
    weights = []
    for batch in (train, val):
        log_variance = predict(network, batch, context.device).clamp(min=0)
        weights.append((-log_variance).exp() * batch.extras["weights"])
    return weights
