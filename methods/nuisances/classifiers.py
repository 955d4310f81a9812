"""Classifiers of binary treatments.

A class is a combination of treatments, so treatments given at one step need not be independent.
"""

import torch
from torch import Tensor

from ..backbones import Backbone, History, Shape
from ..nn.architecture import Architecture
from ..nn.batches import Batch
from ..nn.layers import Head
from ..nn.training import Network

CALIBRATION_BINS = 10


def combination(treatments: Tensor) -> Tensor:
    """[..., treatments] of 0 and 1 -> [...]: the index of that combination."""
    powers = 2 ** torch.arange(treatments.shape[-1], device=treatments.device)
    return (treatments.long() * powers).sum(dim=-1)


def treatment_classifier(backbone: Backbone, shape: Shape) -> Head:
    """A representation -> a logit for each combination."""
    return Head(backbone.width, backbone.head_units, 2**shape.treatments)


def log_probability(logits: Tensor, treatments: Tensor) -> Tensor:
    """[...]: the log probability that `logits` give to these treatments."""
    return logits.log_softmax(dim=-1).gather(-1, combination(treatments).unsqueeze(-1)).squeeze(-1)


class PropensityNetwork(Network):
    """log P(the treatments given at t | H_t), or given the past treatments alone."""

    def __init__(self, backbone: Backbone, shape: Shape, *, treatments_only: bool = False) -> None:
        super().__init__()
        self.shape = Shape(0, 0, shape.treatments, 0) if treatments_only else shape
        architecture = Architecture(backbone, self.shape)
        self.encoder = architecture.encoder()
        self.classifier = architecture.head(2**shape.treatments)

    def forward(self, batch: Batch) -> Tensor:
        history = History(*(part[..., :size] for part, size in zip(batch.history, self.shape, strict=True)))
        return log_probability(self.classifier(self.encoder(history)), batch.treatments)

    def loss(self, batch: Batch) -> Tensor:
        return -batch.total(self(batch))


def calibration_error(probabilities: Tensor, events: Tensor) -> float:
    """The mean gap between predicted and observed rates, over equal-sized bins of the prediction.

    Equal predictions share a bin, since the order among them may be that of their events.
    """
    ordered, order = probabilities.sort()
    places = torch.searchsorted(ordered, ordered).tensor_split(CALIBRATION_BINS)
    ends = torch.tensor([len(part) for part in places], device=order.device).cumsum(dim=0)
    bins = torch.searchsorted(ends, torch.cat(places), right=True)
    gaps = (events - probabilities)[order]
    return float(sum(gaps[bins == i].sum().abs() for i in range(CALIBRATION_BINS)) / len(events))


def effective_sample_size(weights: Tensor) -> float:
    """Kish's effective sample size: the number of equally weighted observations that would be as precise."""
    weights = weights.double()
    return float(weights.sum().square() / weights.square().sum()) if weights.any() else 0.0
