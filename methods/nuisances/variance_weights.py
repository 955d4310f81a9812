"""Weights for the DR-learner's last regression. Tensors are [patients, steps, horizons, contrasts]."""

from functools import partial

from torch import Tensor

from ..core.context import FitContext
from ..nn.batches import Batch, predict
from ..nn.regression import HistoryRegression
from .crossfit import CrossFitting


def weighted_mean(values: Tensor, weights: Tensor) -> Tensor:
    """[horizons, contrasts]."""
    return (values * weights).sum(dim=(0, 1)) / weights.sum(dim=(0, 1))


def weighted_total(values: Tensor, batch: Batch) -> Tensor:
    return (values * batch.extras["weights"]).flatten(2).mean(dim=-1).sum()


def with_weights(parts: list[Batch], weights: list[Tensor]) -> list[Batch]:
    """The targets with these weights, scaled so that no horizon's noise drowns the others."""
    target, complete = parts[0].extras["target"], parts[0].extras["complete"]
    deviations = (target - weighted_mean(target, weights[0])).square()
    scale = weighted_mean(weights[0] * deviations, complete).clamp(min=1e-6)
    return [
        part.attach(target=part.extras["target"], weights=w / scale)
        for part, w in zip(parts, weights, strict=True)
    ]


class SpreadRegression(HistoryRegression):
    """The log of E[target | H_t], by the gamma likelihood, which a few huge targets do not dominate."""

    def loss(self, batch: Batch) -> Tensor:
        logarithm = self(batch).clamp(min=-5)
        return weighted_total(batch.extras["target"] * (-logarithm).exp() + logarithm, batch)


def inverse_variances(context: FitContext, parts: list[Batch], config: CrossFitting) -> list[Tensor]:
    """1 / (1 + E[spread | H_t]) on complete windows. The one keeps it finite where no plan is followed."""
    train, val = (
        part.attach(target=1 + part.extras["spread"], weights=part.extras["complete"]) for part in parts
    )
    start = weighted_mean(train.extras["target"], train.extras["weights"]).log()
    build = partial(SpreadRegression, config.backbone, train.shape, start)
    network = context.train("variances", build, train, val, config.training)
    return [
        (-predict(network, b, context.device).clamp(min=0)).exp() * b.extras["weights"] for b in (train, val)
    ]
