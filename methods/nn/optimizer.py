"""AdamW with gradient clipping under a one-cycle schedule."""

import math

import torch
from torch import Tensor, nn

WARM_UP = 0.3  # The learning rate rises during this share of the training.


def one_cycle(progress: float) -> float:
    """The learning rate as a share of its peak. Unlike torch's OneCycleLR, it allows any number of steps."""
    duration = WARM_UP if progress < WARM_UP else 1 - WARM_UP
    phase = (progress - WARM_UP) / duration
    return (1 + math.cos(math.pi * phase)) / 2


class Optimizer:
    """AdamW with gradient clipping. On a CPU, the parameters become views of one tensor until `release`.

    These networks have many small tensors, and visiting each would take a fifth of a step. On a GPU they stay
    apart, because cuDNN lays out an LSTM's weights itself.
    """

    def __init__(
        self,
        parameters: list[nn.Parameter],
        weight_decay: float,
        max_norm: float | None,
        *,
        shared: bool = False,
    ) -> None:
        """Parameters that are `shared` with another optimiser stay apart: they cannot view two tensors."""
        self.parameters = [parameter for parameter in parameters if parameter.requires_grad]
        self.max_norm = max_norm
        self.flat = _flatten(self.parameters) if self.parameters[0].is_cpu and not shared else None
        self.stepped = self.parameters if self.flat is None else [self.flat]
        self.adamw = torch.optim.AdamW(self.stepped, weight_decay=weight_decay, fused=True)

    def step(self, loss: Tensor, learning_rate: float) -> None:
        gradients = torch.autograd.grad(loss, self.parameters, materialize_grads=True)
        if self.flat is not None:
            gradients = (torch.cat([gradient.flatten() for gradient in gradients]),)
        for parameter, gradient in zip(self.stepped, gradients, strict=True):
            parameter.grad = gradient.contiguous()
        if self.max_norm is not None:
            nn.utils.clip_grad_norm_(self.stepped, self.max_norm, foreach=self.flat is None)
        self.adamw.param_groups[0]["lr"] = learning_rate
        self.adamw.step()

    def release(self) -> None:
        for parameter in self.parameters:
            parameter.data = parameter.data.clone()
            parameter.grad = None


def _flatten(parameters: list[nn.Parameter]) -> nn.Parameter:
    flat = nn.Parameter(nn.utils.parameters_to_vector(parameters).detach())
    nn.utils.vector_to_parameters(flat.data, parameters)
    return flat
