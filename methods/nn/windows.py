"""Move tensors between two layouts: by origin t, and by step s = t + k. Anything out of range is zero."""

import torch
from torch import Tensor


def shift(x: Tensor, by: int) -> Tensor:
    """[patients, steps, ...] with result[:, t] = x[:, t + by]."""
    kept = x[:, by:] if by >= 0 else x[:, :by]
    zeros = x.new_zeros(len(x), x.shape[1] - kept.shape[1], *x.shape[2:])
    return torch.cat([kept, zeros] if by >= 0 else [zeros, kept], dim=1)


def ahead(x: Tensor, horizon: int) -> Tensor:
    """[patients, steps, horizon + 1, ...] with result[:, t, k] = x[:, t + k]."""
    padded = torch.cat([x, x.new_zeros(len(x), horizon, *x.shape[2:])], dim=1)
    return padded.unfold(1, horizon + 1, 1).movedim(-1, 2)


def behind(x: Tensor, horizon: int) -> Tensor:
    """[patients, steps, horizon + 1, ...] with result[:, s, k] = x[:, s - k]."""
    return ahead(x.flip(1), horizon).flip(1)


def by_origin(x: Tensor) -> Tensor:
    """For x of [patients, steps, horizon + 1, ...]: result[:, t, k] = x[:, t + k, k]."""
    return ahead(x, x.shape[2] - 1).diagonal(dim1=2, dim2=3).movedim(-1, 2)


def by_step(plans: Tensor) -> Tensor:
    """[patients, steps, plans, K, treatments] -> [plans, K, patients, steps, 1, treatments]."""
    return plans.permute(2, 3, 0, 1, 4).unsqueeze(4)
