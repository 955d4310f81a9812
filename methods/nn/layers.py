"""Small layers shared by backbones and heads."""

import torch
from torch import Tensor, nn


class StackedLinear(nn.Module):
    """Several independent linear maps in one product: [count, ..., inputs] -> [count, ..., outputs]."""

    def __init__(self, count: int, inputs: int, outputs: int) -> None:
        super().__init__()
        bound = inputs**-0.5
        self.weight = nn.Parameter(torch.empty(count, inputs, outputs).uniform_(-bound, bound))
        self.bias = nn.Parameter(torch.empty(count, 1, outputs).uniform_(-bound, bound))

    def forward(self, x: Tensor) -> Tensor:
        return torch.baddbmm(self.bias, x.flatten(1, -2), self.weight).unflatten(1, x.shape[1:-1])


class Dropout(nn.Dropout):
    """Dropout that cuts each random 64-bit word into four draws, since drawing takes most time on a CPU."""

    def forward(self, x: Tensor) -> Tensor:
        if not (self.training and self.p):
            return x
        words = torch.randint(-(2**63), 2**63 - 1, (x.numel() // 4 + 1,), device=x.device)
        draws = words.view(torch.int16)[: x.numel()].view(x.shape)
        kept = draws >= int(self.p * 2**16) - 2**15
        return x * kept.to(x.dtype).div_(1 - self.p)


class Head(nn.Module):
    """One hidden ReLU layer over the concatenated inputs."""

    def __init__(self, inputs: int, units: int, outputs: int) -> None:
        super().__init__()
        self.hidden = nn.Linear(inputs, units)
        self.output = nn.Linear(units, outputs)

    def start_at(self, constants: Tensor) -> None:
        """Make the head predict `constants` for every input, until it is trained."""
        with torch.no_grad():
            self.output.weight.zero_()
            self.output.bias.copy_(constants.flatten())

    def forward(self, *inputs: Tensor) -> Tensor:
        """Later inputs are broadcast to the first one's leading axes, as a plan's treatments need."""
        x = inputs[0]
        if len(inputs) > 1:
            rows = x.shape[:-1]
            x = torch.cat([part.expand(*rows, -1) for part in inputs], dim=-1)
        return self.output(self._activate(self.hidden(x)))

    def _activate(self, units: Tensor) -> Tensor:
        return units.relu()


class CentredHead(Head):
    """A unit is on where it exceeds the mean of all units, so training cannot switch them all off."""

    def _activate(self, units: Tensor) -> Tensor:
        return (units - units.mean(dim=-1, keepdim=True)).relu()
