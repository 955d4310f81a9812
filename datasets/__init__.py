"""Observed trajectories, simulators with their truth, and readers of real files."""

from .errors import InputError
from .linear import Linear
from .mimic import Mimic
from .panel import Panel
from .simulation import Simulation, Simulator, Split
from .truth import Truth
from .tumor import Tumor

__all__ = ["InputError", "Linear", "Mimic", "Panel", "Simulation", "Simulator", "Split", "Truth", "Tumor"]
