"""Signs, in the observed data alone, that a fit of any method has degenerated."""

import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ...datasets.core.panel import Panel

if TYPE_CHECKING:
    from .base import Method

PROBED_STEPS = 300  # of validation patients, since some methods simulate for every step
RUNAWAY = 3  # times the outcome's whole range
CONSTANT = 1e-4  # of the outcome's deviation
RELAPSE = 1.5  # times a network's best validation score


def report_faults(method: "Method", train: Panel, val: Panel) -> None:
    """Add them to the method's log, count them in its diagnostics, and warn of each."""
    log = method.log
    log.warnings += [*_relapses(method), *_implausible_effects(method, train, val)]
    if log.warnings:
        log.diagnostics["fit_warnings"] = len(log.warnings)
    for text in log.warnings:
        warnings.warn(text, RuntimeWarning, stacklevel=3)


def _relapses(method: "Method") -> Iterator[str]:
    """Only a network that must keep its last checkpoint can have one."""
    for name, stage in method.log.stages.items():
        if stage.val_loss and stage.score > RELAPSE * min(stage.val_loss) > 0:
            yield (
                f"{method.name}'s network '{name}' ended with {stage.score / min(stage.val_loss):.1f} times "
                "its best error on the validation patients, so it has overfitted or diverged. Use fewer "
                "epochs, a lower learning rate or more patients."
            )


def _implausible_effects(method: "Method", train: Panel, val: Panel) -> Iterator[str]:
    plan, baseline = method.plans[0], method.plans[-1]
    if (plan == baseline).all():
        return
    probed = val.select(slice(int(np.searchsorted(val.lengths.cumsum(), PROBED_STEPS)) + 1))
    effects, outcomes = method.effect(probed, plan, baseline)[probed.observed], train.outcomes[train.observed]
    if not np.isfinite(effects).all() or np.abs(effects).max() > RUNAWAY * np.ptp(outcomes):
        yield (
            f"{method.name} estimates effects of up to {np.abs(effects).max():.3g}, while the outcome only "
            f"spans {np.ptp(outcomes):.3g}. The fit has run away, or the plan is far outside the data. Check "
            "the plan, and compare with another method."
        )
    elif (
        method.traits.neural
        and any(stage.train_loss for stage in method.log.stages.values())
        and len(effects) > 1
        and effects.std() < CONSTANT * outcomes.std()
        and not method.log.diagnostics.get("constant_effects_confirmed")
    ):
        yield (
            f"{method.name} gives every history the same effect. Either the effect is constant, or the "
            "network has collapsed: compare with another seed, more epochs or a lower learning rate."
        )
