"""An LSTM over (static, X_t, A_{t-1}, Y_{t-1}), then dropout, linear and ELU."""

from typing import ClassVar

import torch
from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn.functional import linear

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
        inputs = history.joined()
        state, states = (inputs.new_zeros(self.lstm.num_layers, 1, self.lstm.hidden_size),) * 2, []
        for step in inputs.unbind(1):
            states.append(state := self._step(step, state))
        hidden, cell = (torch.stack(part, dim=2) for part in zip(*states, strict=True))
        return self.output(hidden[-1]), (hidden.unsqueeze(3), cell.unsqueeze(3))

    def advance(self, state: State, step: History) -> tuple[Tensor, State]:
        state = self._step(step.joined(), state)
        return self.output(state[0][-1]), state

    def _step(self, x: Tensor, state: State) -> State:
        """One step of `self.lstm`, whose kernel is slow for single steps. Many rows may share a state."""
        size, after = self.lstm.hidden_size, []
        for (from_input, from_hidden, *biases), hidden, cell in zip(
            self.lstm.all_weights, *state, strict=True
        ):
            gates = linear(x, from_input, biases[0] + biases[1]).add_(linear(hidden, from_hidden))
            new = gates[..., 2 * size : 3 * size].tanh()
            opens, keeps, _, shows = gates.sigmoid().split(size, dim=-1)
            cell = (opens * new).addcmul_(keeps, cell)
            after.append((x := shows * cell.tanh(), cell))
        hiddens, cells = (
            torch.stack(part) if part[1:] else part[0][None] for part in zip(*after, strict=True)
        )
        return hiddens, cells
