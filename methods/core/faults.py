"""Signs, in the observed data alone, that a fit of any method has degenerated."""

import warnings
from collections.abc import Callable

import numpy as np

from ...datasets.core.panel import Array, Panel
from .context import FitLog

PROBED_STEPS = 300  # of validation patients, since some methods simulate for every step
RUNAWAY = 3  # times the outcome's whole range
CONSTANT = 1e-4  # of the outcome's deviation
RELAPSE = 1.5  # times a network's best validation score


def report_faults(log: FitLog, faults: list[str]) -> None:
    """Add them to a method's log, count them in its diagnostics, and warn of each."""
    log.warnings += faults
    if log.warnings:
        log.diagnostics["fit_warnings"] = len(log.warnings)
    for text in log.warnings:
        warnings.warn(text, RuntimeWarning, stacklevel=3)


def relapses(method: str, log: FitLog) -> list[str]:
    """Only a network that must keep its last checkpoint can have one."""
    return [
        f"{method}'s network '{name}' ended with {stage.score / min(stage.val_loss):.1f} times "
        "its best error on the validation patients, so it has overfitted or diverged. Use fewer "
        "epochs, a lower learning rate or more patients."
        for name, stage in log.stages.items()
        if stage.val_loss and stage.score > RELAPSE * min(stage.val_loss) > 0
    ]


def implausible_effects(
    method: str, log: FitLog, effect: Callable[[Panel], Array], train: Panel, val: Panel, *, neural: bool
) -> list[str]:
    probed = val.select(slice(int(np.searchsorted(val.lengths.cumsum(), PROBED_STEPS)) + 1))
    effects = effect(probed)[probed.observed]
    outcomes = train.outcomes[train.observed]
    if not np.isfinite(effects).all() or np.abs(effects).max() > RUNAWAY * np.ptp(outcomes):
        return [
            f"{method} estimates effects of up to {np.abs(effects).max():.3g}, while the outcome only "
            f"spans {np.ptp(outcomes):.3g}. The fit has run away, or the plan is far outside the data. Check "
            "the plan, and compare with another method."
        ]
    trained_a_network = neural and any(stage.train_loss for stage in log.stages.values())
    is_constant = len(effects) > 1 and effects.std() < CONSTANT * outcomes.std()
    if trained_a_network and is_constant and not log.diagnostics.get("constant_effects_confirmed"):
        return [
            f"{method} gives every history the same effect. Either the effect is constant, or the "
            "network has collapsed: compare with another seed, more epochs or a lower learning rate."
        ]
    return []
