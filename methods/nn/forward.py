"""Simulating forward from every origin at once. Shapes: N patients, T origins, M samples."""

from collections.abc import Callable, Iterator
from typing import Any

from torch import Tensor

from ..backbones import Encoder, History

# From the representation, the treatments and what is new in the history: the model's prediction of the step.
Predict = Callable[[Tensor, Tensor, History], Tensor]
# From the step's number, representation, treatments and prediction: the next covariates, and the outcome.
Draw = Callable[[int, Tensor, Tensor, Tensor], tuple[Tensor, Tensor]]


def simulate(
    encoder: Encoder, history: History, start: tuple[Tensor, Any], plan: Tensor, predict: Predict, draw: Draw
) -> Iterator[tuple[History, Tensor]]:
    """At each step of the plan: what is new in the history, and the prediction, each [N, T, M, ...].

    `start` is from `encoder.start(history)`, and a step of `plan` is [treatments] or [N, T, 1, treatments].
    """
    encoded, state = start[0].unsqueeze(2), start[1]
    latest = History(history.static, *(part.unsqueeze(2) for part in history[1:]))
    for k, treatments in enumerate(plan):
        predicted = predict(encoded, treatments, latest)
        yield latest, predicted
        if k < len(plan) - 1:
            covariates, outcomes = draw(k, encoded, treatments, predicted)
            latest = History(history.static, covariates, treatments.expand(*outcomes.shape[:3], -1), outcomes)
            encoded, state = encoder.advance(state, latest)
