"""Observed trajectories, simulators with their truth, and readers of real files."""

from typing import TYPE_CHECKING

from .._lazy import exports

if TYPE_CHECKING:
    from .core.errors import InputError
    from .core.panel import Panel
    from .core.simulation import Simulation, Simulator, Split
    from .core.truth import Truth
    from .linear import Linear
    from .mimic import Mimic
    from .tumor import Tumor
else:
    __getattr__, __dir__ = exports(__name__)

__all__ = ["InputError", "Linear", "Mimic", "Panel", "Simulation", "Simulator", "Split", "Truth", "Tumor"]
