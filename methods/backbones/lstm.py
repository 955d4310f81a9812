"""An LSTM over (static, X_t, A_{t-1}, Y_{t-1}), then dropout, linear and ELU."""

from typing import ClassVar

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from ...datasets.core.settings import settings
from ..nn.layers import Dropout
from .base import Backbone, Encoder, History, Shape

State = tuple[Tensor, Tensor]  # hidden and cell: [layers, patients, origins, samples, units]


@settings
class LSTM(Backbone):
    """Long short-term memory network.

    It has `layers` layers of `units` units, and gives a representation of size `width` at each step.
    The heads on top of it have `head_units` hidden units. With `direct_path` they also read the last six
    steps linearly.
    """

    label: ClassVar[str] = "LSTM"

    units: PositiveInt = 48
    layers: PositiveInt = 1

    def build(self, shape: Shape) -> Encoder:
        return LSTMEncoder(self, shape)


class LSTMEncoder(Encoder):
    def __init__(self, config: LSTM, shape: Shape) -> None:
        super().__init__()
        self.lstm = nn.LSTM(sum(shape), config.units, config.layers, batch_first=True)
        self.output = nn.Sequential(Dropout(config.dropout), nn.Linear(config.units, config.width), nn.ELU())

    def forward(self, history: History) -> Tensor:
        return self.output(self.lstm(history.joined())[0])

    def input_weights(self) -> list[Tensor]:
        return [self.lstm.get_parameter("weight_ih_l0")]

    def start(self, history: History) -> tuple[Tensor, State]:
        # nn.LSTM returns only its last cell state, and a rollout needs every origin's.
        state, states = None, []
        for step in history.joined().split(1, dim=1):
            _, state = self.lstm(step, state)
            states.append(state)
        hidden, cell = (torch.stack(part, dim=2) for part in zip(*states, strict=True))
        return self.output(hidden[-1]), (hidden.unsqueeze(3), cell.unsqueeze(3))

    def advance(self, state: State, step: History) -> tuple[Tensor, State]:
        inputs = step.joined()
        rows = inputs.shape[:3]
        previous = tuple(part.expand(-1, *rows, -1).flatten(1, 3).contiguous() for part in state)
        _, current = self.lstm(inputs.flatten(0, 2).unsqueeze(1), previous)
        hidden, cell = (part.unflatten(1, rows) for part in current)
        return self.output(hidden[-1]), (hidden, cell)
