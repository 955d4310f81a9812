"""The terms of one step's treatments that an effect may be linear in: their products, and a dose's bends."""

import torch
from torch import Tensor, nn

from ..nn.batches import Batch

MAX_PAIRED = 4  # with more treatments, their products with each other are left out
MIN_STEPS = 30  # at which a product or a bend must be other than zero, or it could not be learned


class Terms(nn.Module):
    """Scaled treatments [..., treatments] -> [..., terms]. The treatments themselves come first.

    A dose gets a parabola on either side of its mean, which continues as a line beyond the training doses.
    """

    pairs: Tensor  # [2, pairs]
    doses: Tensor
    limits: Tensor  # [2, doses]
    kept: Tensor

    def __init__(self, train: Batch, binary: Tensor) -> None:
        super().__init__()
        given, count = train.treatments[train.mask > 0], len(binary)
        paired = count if count <= MAX_PAIRED else 0
        self.register_buffer("pairs", torch.triu_indices(paired, paired, offset=1))
        self.register_buffer("doses", (~binary).nonzero().flatten())
        self.register_buffer("limits", torch.stack([given.amin(dim=0), given.amax(dim=0)])[:, ~binary])
        self.register_buffer("kept", _learnable(self._all(given), count))

    def _all(self, treatments: Tensor) -> Tensor:
        first, second = (treatments.index_select(-1, side) for side in self.pairs)
        doses = treatments.index_select(-1, self.doses)
        inside = doses.clamp(*self.limits)
        bends = inside * (doses - inside / 2)
        return torch.cat([treatments, first * second, bends * (doses > 0), bends * (doses < 0)], dim=-1)

    def forward(self, treatments: Tensor) -> Tensor:
        return self._all(treatments).index_select(-1, self.kept)


def _learnable(terms: Tensor, treatments: int) -> Tensor:
    """The positions of the treatments, and of each further term that is no combination of those before it."""
    kept, centred = list(range(treatments)), (terms - terms.mean(dim=0)).double()
    products = centred.T @ centred
    for i in range(treatments, terms.shape[1]):
        cross = products[kept, i]
        own = products[i, i] - cross @ torch.linalg.pinv(products[kept][:, kept], hermitian=True) @ cross
        if terms[:, i].count_nonzero() >= MIN_STEPS and own > 1e-4 * products[i, i]:
            kept.append(i)
    return torch.tensor(kept)
