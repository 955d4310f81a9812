"""Taking out of a fitted method what it holds of single patients: their residuals and their extreme doses."""

from dataclasses import replace

import numpy as np
from torch import Tensor, nn

from ...datasets.core.panel import Array
from ..core.base import Method
from ..gformula.residual_law import ResidualLaw
from ..gformula.residual_noise import ResidualNoise
from ..gformula.terms import Terms
from ..gformula.trajectory_sampler import TrajectorySampler


def forget_patients(method: Method, *, inner: Array, outer: Array) -> None:
    """Changes the method. `inner` and `outer` are [2, treatments]: round ranges in and around the doses."""
    state = vars(method)
    low, high = np.where(state["_binary"], state["_range"], inner)
    state["_range"] = low, high
    for name, part in state.items():
        if isinstance(part, ResidualNoise) and isinstance(part.residuals, Tensor) and len(part.residuals):
            state[name] = replace(part, residuals=ResidualLaw.of(part.residuals))
        for module in part.modules() if isinstance(part, nn.Module) else ():
            if isinstance(module, Terms):
                module.limits = method.scaler.treatments(outer).to(module.limits)[:, module.doses]
            if isinstance(module, TrajectorySampler):
                _replace_residuals(module)


def _replace_residuals(sampler: TrajectorySampler) -> None:
    residuals = sampler.residuals
    if isinstance(residuals, Tensor) and len(residuals):
        del sampler.residuals  # It is a buffer, which can hold only a tensor.
        sampler.residuals = ResidualLaw.of(residuals)
