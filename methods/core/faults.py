"""Signs, in the observed data alone, that a fit of any method has degenerated."""

import warnings
from collections.abc import Callable

import numpy as np

from ...datasets.core.panel import Array, Panel
from .context import FitLog

# The effects are checked on about this many validation steps, because some methods simulate for every step.
PROBED_STEPS = 300
MAX_EFFECT = 3  # An effect above this many times the outcome's whole range is implausible.
MIN_SPREAD = (
    1e-4  # Effects count as constant if they vary by less than this share of the outcome's deviation.
)
MAX_WORSENING = 1.5  # A network may end with at most this many times its best validation score.


def report_faults(log: FitLog, faults: list[str]) -> None:
    """Add the faults to a method's log, count them in its diagnostics, and warn of each."""
    log.warnings += faults
    if log.warnings:
        log.diagnostics["fit_warnings"] = len(log.warnings)
    for text in log.warnings:
        warnings.warn(text, RuntimeWarning, stacklevel=3)


def worsened_networks(method: str, log: FitLog) -> list[str]:
    """A warning for each network that ended far above its best score.

    This happens only to a network that must keep its last checkpoint.
    """
    return [
        f"{method}'s network '{name}' ended with {stage.score / min(stage.val_loss):.1f} times "
        "its best error on the validation patients, so it has overfitted or diverged. Use fewer "
        "epochs, a lower learning rate or more patients."
        for name, stage in log.stages.items()
        if stage.val_loss and stage.score > MAX_WORSENING * min(stage.val_loss) > 0
    ]


def implausible_effects(
    method: str, log: FitLog, effect: Callable[[Panel], Array], *, train: Panel, val: Panel, neural: bool
) -> list[str]:
    """A warning if the effects are far too large, or if a network gives every history the same one."""
    patients = int(np.searchsorted(val.lengths.cumsum(), PROBED_STEPS)) + 1
    probed = val.select(slice(patients))
    effects = effect(probed)[probed.observed]
    outcomes = train.outcomes[train.observed]
    if not np.isfinite(effects).all() or np.abs(effects).max() > MAX_EFFECT * np.ptp(outcomes):
        return [
            f"{method} estimates effects of up to {np.abs(effects).max():.3g}, while the outcome only "
            f"spans {np.ptp(outcomes):.3g}. The fit has run away, or the plan is far outside the data. Check "
            "the plan, and compare with another method."
        ]
    trained_a_network = neural and any(stage.train_loss for stage in log.stages.values())
    is_constant = len(effects) > 1 and effects.std() < MIN_SPREAD * outcomes.std()
    if trained_a_network and is_constant and not log.diagnostics.get("constant_effects_confirmed"):
        return [
            f"{method} gives every history the same effect. Either the effect is constant, or the "
            "network has collapsed: compare with another seed, more epochs or a lower learning rate."
        ]
    return []
