"""AdamW with gradient clipping under a one-cycle schedule."""

import math

import torch
from torch import Tensor, nn

WARM_UP = 0.3


def one_cycle(progress: float) -> float:
    """The learning rate as a share of its peak. Unlike torch's OneCycleLR, it allows any number of steps."""
    phase = (progress - WARM_UP) / (WARM_UP if progress < WARM_UP else 1 - WARM_UP)
    return (1 + math.cos(math.pi * phase)) / 2


class Optimizer:
    """On a CPU the parameters become views of one tensor until `release`.

    These networks have many small tensors, and visiting each took a fifth of a step. A GPU keeps them
    apart, because cuDNN lays out an LSTM's weights itself.
    """

    def __init__(
        self,
        parameters: list[nn.Parameter],
        weight_decay: float,
        max_norm: float | None,
        *,
        sole: bool = True,
    ) -> None:
        """`sole`: no other optimiser has any of these parameters. They cannot be views of two tensors."""
        self.parameters, self.max_norm = [p for p in parameters if p.requires_grad], max_norm
        self.flat = _flatten(self.parameters) if sole and self.parameters[0].is_cpu else None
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
            parameter.data, parameter.grad = parameter.data.clone(), None


def _flatten(parameters: list[nn.Parameter]) -> nn.Parameter:
    flat = nn.Parameter(nn.utils.parameters_to_vector(parameters).detach())
    nn.utils.vector_to_parameters(flat.data, parameters)
    return flat
