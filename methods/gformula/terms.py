"""The terms of one step's treatments that an effect may be linear in: their products, and a dose's bends."""

import torch
from torch import Tensor, nn

from ..nn.batches import Batch

MAX_PAIRED = 4  # with more treatments, their products with each other are left out
MIN_STEPS = 30  # A product or a bend that is nonzero at fewer steps cannot be learned, and is left out.


class Terms(nn.Module):
    """Scaled treatments [..., treatments] -> [..., terms]. The treatments themselves come first.

    A dose gets a parabola on either side of its mean, which continues as a line beyond the training doses.
    """

    pairs: Tensor  # [2, pairs]
    doses: Tensor  # the positions of the treatments that are not binary
    limits: Tensor  # [2, doses]: the lowest and the highest training dose
    kept: Tensor  # the positions of the terms that can be learned

    def __init__(self, train: Batch, binary: Tensor) -> None:
        super().__init__()
        given = train.treatments[train.mask > 0]
        count = len(binary)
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
    kept = list(range(treatments))
    centred = (terms - terms.mean(dim=0)).double()
    products = centred.T @ centred
    for i in range(treatments, terms.shape[1]):
        cross = products[kept, i]
        explained = cross @ torch.linalg.pinv(products[kept][:, kept], hermitian=True) @ cross
        unexplained = products[i, i] - explained
        if terms[:, i].count_nonzero() >= MIN_STEPS and unexplained > 1e-4 * products[i, i]:
            kept.append(i)
    return torch.tensor(kept)
