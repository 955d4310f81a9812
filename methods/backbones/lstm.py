"""An LSTM over (static, X_t, A_{t-1}, Y_{t-1}), then dropout, linear and ELU."""

from typing import ClassVar, NamedTuple

import torch
from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn.functional import linear

from ...datasets.core.settings import settings
from ..nn.layers import Dropout
from .base import Backbone, Encoder, History, Shape


class State(NamedTuple):
    """The LSTM's memory. In a rollout, both tensors are [layers, patients, origins, samples, units]."""

    hidden: Tensor
    cell: Tensor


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
        hidden, _ = self.lstm(history.joined())
        return self.output(hidden)

    def input_weights(self) -> list[Tensor]:
        return [self.lstm.get_parameter("weight_ih_l0")]

    def start(self, history: History) -> tuple[Tensor, State]:
        # nn.LSTM returns only its last cell state, and a rollout needs the state at every origin.
        inputs = history.joined()
        zeros = inputs.new_zeros(self.lstm.num_layers, 1, self.lstm.hidden_size)
        state = State(hidden=zeros, cell=zeros)
        states = []
        for step in inputs.unbind(1):
            state = self._step(step, state)
            states.append(state)
        hidden = torch.stack([state.hidden for state in states], dim=2)
        cell = torch.stack([state.cell for state in states], dim=2)
        return self.output(hidden[-1]), State(hidden.unsqueeze(3), cell.unsqueeze(3))

    def advance(self, state: State, step: History) -> tuple[Tensor, State]:
        state = self._step(step.joined(), state)
        return self.output(state.hidden[-1]), state

    def _step(self, x: Tensor, state: State) -> State:
        """One step of `self.lstm`, whose kernel is slow for single steps. Many rows may share a state."""
        units = self.lstm.hidden_size
        hiddens = []
        cells = []
        for weights, hidden, cell in zip(self.lstm.all_weights, state.hidden, state.cell, strict=True):
            input_weight, hidden_weight, input_bias, hidden_bias = weights
            gates = linear(x, input_weight, input_bias + hidden_bias).add_(linear(hidden, hidden_weight))
            candidate = gates[..., 2 * units : 3 * units].tanh()
            input_gate, forget_gate, _, output_gate = gates.sigmoid().split(units, dim=-1)
            cell = (input_gate * candidate).addcmul_(forget_gate, cell)
            x = output_gate * cell.tanh()  # The next layer reads this layer's hidden state.
            hiddens.append(x)
            cells.append(cell)
        if len(cells) == 1:  # Stacking would copy the tensors.
            return State(x.unsqueeze(0), cell.unsqueeze(0))
        return State(torch.stack(hiddens), torch.stack(cells))
