"""Observed trajectories, simulators with their truth, and readers of real files."""

from typing import TYPE_CHECKING

from .._lazy import exports

if TYPE_CHECKING:
    from .authors_icu import AuthorsICU
    from .authors_tumor import AuthorsTumor
    from .core.errors import InputError
    from .core.panel import Panel
    from .core.replay import ReplayedTruth
    from .core.simulation import Simulation, Simulator, Split
    from .core.steps import StepSimulator
    from .core.truth import Truth
    from .dosing import Dosing
    from .linear import Linear
    from .mimic import Mimic
    from .sepsis import Sepsis
    from .tumor import Tumor
    from .tumor_classic import TumorClassic
else:
    __getattr__, __dir__ = exports(__name__)

__all__ = [
    "AuthorsICU",
    "AuthorsTumor",
    "Dosing",
    "InputError",
    "Linear",
    "Mimic",
    "Panel",
    "ReplayedTruth",
    "Sepsis",
    "Simulation",
    "Simulator",
    "Split",
    "StepSimulator",
    "Truth",
    "Tumor",
    "TumorClassic",
]
