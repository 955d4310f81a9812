"""Where a table's windows begin, and how many are seen to their end. Nothing here pads, or imports torch."""

from typing import NamedTuple

import numpy as np

from ....datasets.core.errors import InputError
from ....datasets.core.panel import Array
from ....datasets.tables.columns import constant_within
from ..table.trajectories import Trajectories

MIN_PATIENTS = 10
MIN_SEEN = 0.2  # of a step's windows. Where fewer reach their end, the rest would be mostly imputed.
COMMON_END = 0.9  # of the final outcomes at one step, for that step to be the study's end


class Windows(NamedTuple):
    """`origins`, `seen` and `early` have a value for each of the timeline's rows."""

    origins: Array  # the population that the mean effect is for
    seen: Array  # the treatments are known at every step of the window from here, and the outcome at its last
    early: Array  # an event ends the window from here before its last step
    complete: Array  # [patients]: the windows whose outcome is known at every step too
    own_ends: bool  # a final outcome comes at the end of each stay, and stays differ in length
    fixed: list[str]  # the treatments that never change within a patient
    lost: int  # the patients who leave before the study's end, with no event or final outcome


def find_windows(data: Trajectories, horizon: int) -> Windows:
    layout, line = data.layout, data.timeline
    outcome, rows = data.values[layout.outcome.name], np.arange(len(line.steps))
    measured, reach = ~np.isnan(outcome), min(horizon, int(line.lengths.max()))
    usable = ~np.any([np.isnan(data.values[column.name]) for column in layout.treatments], axis=0)
    continues = usable & np.roll(usable, -1) & (np.roll(line.steps, -1) == line.steps + 1)
    run_ends = np.minimum.accumulate(np.where(continues, len(rows), rows)[::-1])[::-1]
    reaches = usable & (run_ends - rows >= reach)
    seen = reaches & measured[np.minimum(rows + reach, rows[-1])]
    if (patients := len(np.unique(line.patients[seen]))) < MIN_PATIENTS:
        raise InputError(
            f"Horizon {horizon} needs {MIN_PATIENTS} or more patients with the treatments known at "
            f"{horizon + 1} steps in a row and the outcome at the last, and there are {patients} (the "
            f"longest stay has {line.lengths.max()} steps). Choose a shorter horizon, or give more data."
        )
    events = (outcome > 0) & (layout.outcome_kind == "event")
    early = usable & ~reaches & events[run_ends]

    ends = np.bincount(line.steps[measured])
    own_ends = layout.outcome_kind == "final" and bool(ends.max() < COMMON_END * ends.sum())
    if own_ends:
        origins = usable & (line.steps + horizon + 1 == line.lengths[line.patients])
    else:
        # Whole steps are taken or left, so that what befalls a patient later does not choose the population.
        share = np.bincount(line.steps, seen) / np.maximum(np.bincount(line.steps, usable & ~early), 1)
        origins = usable & (share >= min(MIN_SEEN, share.max() / 2))[line.steps]
    fixed = [
        column.name
        for column in layout.treatments
        if continues.any() and constant_within(data.values[column.name], line.patients)
    ]
    # After the first step such a treatment is part of the history, and no longer a choice.
    if fixed and len(np.unique(line.patients[first := origins & seen & (line.steps == 0)])) >= MIN_PATIENTS:
        origins &= line.steps == line.steps[first][0]

    if layout.outcome_kind == "final":
        lost = ~measured[line.is_last]
    else:
        unknown = ~measured[line.is_last] & (layout.outcome_kind == "event")
        lost = ((line.lengths < line.lengths.max()) | unknown) & ~events[line.is_last]
    return Windows(origins, seen, early, data.windows(horizon), own_ends, fixed, int(lost.sum()))


def describe_windows(data: Trajectories, windows: Windows, horizon: int, partial: bool) -> str:
    """`partial` says whether the method learns from windows that are cut short."""
    if not partial:
        removed = (data.timeline.lengths - horizon).clip(min=0).sum() - windows.complete.sum()
        return (
            f"{windows.complete.sum():,} windows of {horizon + 1} steps, from "
            f"{np.count_nonzero(windows.complete):,} patients. {removed:,} windows are removed for a missing "
            "outcome or treatment, or a gap in time."
        )
    origins, patients = windows.origins, len(np.unique(data.timeline.patients[windows.origins]))
    parts = [f"{origins.sum():,} windows of {horizon + 1} steps, from {patients:,} patients."]
    if early := (origins & windows.early).sum():
        coding = data.layout.coding
        competes = coding and coding.competing and not coding.direct
        parts.append(
            f"{early:,} end early at an event"
            + (" of either kind." if competes else ", and count as events.")
        )
    if short := (origins & ~windows.seen).sum() - early:
        parts.append(
            f"{short:,} are cut short by dropout or a missing value, and are used as far as they go."
        )
    return " ".join(parts)
