"""Ending simulated stays early: at an event, or by dropout."""

from dataclasses import replace

import numpy as np

from .errors import InputError
from .panel import Array, OutcomeKind, Panel

EVENT = 1
COMPETING = 2


def with_endings(panel: Panel, kind: OutcomeKind, leaves: Array) -> Panel:
    """A panel of whole trajectories, as a study with this `kind` of outcome would record them.

    For an event, its outcomes are EVENT, COMPETING or 0. `leaves` is as for `after_dropout`.
    """
    steps = np.arange(panel.steps)
    if kind == "final":
        is_earlier = np.broadcast_to(steps < panel.steps - 1, panel.outcomes.shape)
        outcomes = np.where(is_earlier, 0.0, panel.outcomes)
        panel = replace(panel, outcomes=outcomes, unmeasured=is_earlier, outcome_kind=kind)
    elif kind == "event":
        if not np.isin(panel.outcomes, (0, EVENT, COMPETING)).all():
            raise InputError(
                "An event's step must return 1 for the event, 2 for a competing one, and else 0."
            )
        lengths = _until_first(panel.outcomes > 0, panel.lengths)
        endings = panel.outcomes[np.arange(len(panel)), lengths - 1]
        panel = replace(
            panel,
            outcomes=panel.outcomes == EVENT,
            lengths=lengths,
            outcome_kind=kind,
            competing=endings == COMPETING if (endings == COMPETING).any() else None,
        )
    return after_dropout(panel, leaves)


def after_dropout(panel: Panel, leaves: Array) -> Panel:
    """`leaves` [patients, steps] is true after the steps at which a patient would be lost."""
    lengths = _until_first(leaves, panel.lengths)
    if np.array_equal(lengths, panel.lengths):
        return panel
    competing = None if panel.competing is None else panel.competing & (lengths == panel.lengths)
    return replace(panel, lengths=lengths, competing=competing)


def _until_first(ends: Array, lengths: Array) -> Array:
    """[patients]: the steps up to and including the first that `ends`, and at most `lengths`."""
    return np.minimum(lengths, np.where(ends.any(axis=1), ends.argmax(axis=1) + 1, lengths))
