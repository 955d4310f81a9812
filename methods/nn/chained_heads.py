"""Heads that are each other's targets, and whose last layers can be solved by regression after training."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from .architecture import Architecture, StackedHeads


class ChainedHeads(StackedHeads):
    """Only the first head, whose target is fixed, learns its direct path in training.

    A direct path would pass the error of a moving target from head to head undamped, and training could
    diverge. The others get theirs from `set_last_layer`.
    """

    # [count, width]: a linear map of the representation. It exists only with a path, and is zero in training.
    linear: Tensor

    def __init__(self, architecture: Architecture, count: int, treatments: int) -> None:
        super().__init__(architecture, count, treatments)
        if self.path is not None:
            self.register_buffer("linear", torch.zeros(count, self.width))

    def direct(self, encoded: Tensor, treatments: Tensor, heads: Tensor) -> Tensor:
        added = super().direct(encoded, treatments, heads)
        if self.training:
            return added * (heads == 0)
        return added + encoded[..., : self.width] @ self.linear.index_select(0, heads).T

    def last_columns(self, head: int, encoded: Tensor, treatments: Tensor) -> Tensor:
        """[rows, columns]: the head's units, the encoder's output, and treatments times the latest values.

        Without the representation, units that also read the treatments would stand in for it, which goes
        wrong under a plan. Its products with the treatments are left out: with them the chain can diverge.
        """
        assert self.path is not None
        position = torch.tensor([head], device=encoded.device)
        units = self.units(encoded, treatments.unsqueeze(1), position).squeeze(1)
        latest = pad(encoded[:, self.width : self.path.modifiers], (0, 1), value=1.0)
        products = (treatments.unsqueeze(2) * latest.unsqueeze(1)).flatten(1)
        return torch.cat([units, encoded, products], dim=1)

    def set_last_layer(self, head: int, weights: Tensor) -> None:
        """`weights` has one for each of `last_columns`, and then the bias."""
        assert self.path is not None
        assert self.path.products is not None
        sizes = [self.output.weight.shape[1], self.width, self.path.linear.shape[1]]
        product_count = len(weights) - sum(sizes) - 1
        units, representation, steps, products, bias = weights.split([*sizes, product_count, 1])
        self.output.weight[head, :, 0] = units
        self.output.bias[head] = bias
        self.linear[head] = representation
        self.path.linear[head] = steps
        # The treatments' products with the representation are not among the columns, and get zero.
        self.path.products[head] = pad(products.view(self.path.products.shape[1], -1), (self.width, 0))
