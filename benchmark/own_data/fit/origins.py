"""Where a table's windows begin, and how many are seen to their end. Nothing here pads, or imports torch."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....datasets.core.errors import InputError
from ....datasets.core.panel import Array
from ....datasets.tables.columns import constant_within
from ....datasets.tables.timeline import Timeline
from ..table.trajectories import Trajectories

MIN_PATIENTS = 10
# A step is left out if a smaller share of its windows reach their end, as they would be mostly imputed.
MIN_SEEN = 0.2


class Windows(NamedTuple):
    """`origins`, `seen` and `early` have a value for each of the timeline's rows."""

    origins: Array  # the population that the mean effect is for
    seen: Array  # the treatments are known at every step of the window from here, and the outcome at its last
    early: Array  # an event, or a stay's final outcome, ends the window from here before its last step
    complete: Array  # [patients]: the windows whose outcome is known at every step too
    fixed: list[str]  # the treatments that never change within a patient
    lost: int  # the patients who leave before the study's end, with no event or final outcome
    unlearned: Sequence[tuple[int, int]] = ()  # the steps and treatment inputs that do not vary on their own


def find_windows(data: Trajectories, horizon: int) -> Windows:
    layout = data.layout
    timeline = data.timeline
    outcome = data.values[layout.outcome.name]
    measured = ~np.isnan(outcome)
    usable = ~np.any([np.isnan(data.values[column.name]) for column in layout.treatments], axis=0)

    # A *run* is a stretch of a patient's consecutive steps at which all treatments are known.
    rows = np.arange(len(timeline.steps))
    continues = usable & np.roll(usable, -1) & (np.roll(timeline.steps, -1) == timeline.steps + 1)
    run_ends = np.minimum.accumulate(np.where(continues, len(rows), rows)[::-1])[::-1]
    reach = min(horizon, int(timeline.lengths.max()))
    reaches_end = usable & (run_ends - rows >= reach)
    seen = reaches_end & measured[np.minimum(rows + reach, rows[-1])]
    patients = _count_patients(timeline, seen)
    if patients < MIN_PATIENTS:
        raise InputError(
            f"Horizon {horizon} needs {MIN_PATIENTS} or more patients with the treatments known at "
            f"{horizon + 1} steps in a row and the outcome at the last, and there are {patients} (the "
            f"longest stay has {timeline.lengths.max()} steps). Choose a shorter horizon, or give more data."
        )
    events = (outcome > 0) & (layout.outcome_kind == "event")
    ends = measured & timeline.is_last if layout.outcome_ends_stay else events
    early = usable & ~reaches_end & ends[run_ends]

    if (
        layout.outcome_ends_stay
    ):  # The treatments may move a stay's end, so no window is counted back from it.
        origins = usable & (timeline.steps == 0)
    else:
        # A step is used for all patients or for none, so that later events do not select the population.
        could_be_seen = np.maximum(np.bincount(timeline.steps, usable & ~early), 1)
        share_seen = np.bincount(timeline.steps, seen) / could_be_seen
        is_used = share_seen >= min(MIN_SEEN, share_seen.max() / 2)
        origins = usable & is_used[timeline.steps]
    fixed = [
        column.name
        for column in layout.treatments
        if continues.any() and constant_within(data.values[column.name], timeline.patients)
    ]
    # After the first step such a treatment is part of the history, and no longer a choice.
    is_first = timeline.steps == 0
    if fixed and _count_patients(timeline, origins & seen & is_first) >= MIN_PATIENTS:
        origins &= is_first

    return Windows(
        origins=origins,
        seen=seen,
        early=early,
        complete=data.windows(horizon),
        fixed=fixed,
        lost=_count_lost(data),
    )


def _count_patients(timeline: Timeline, rows: Array) -> int:
    return len(np.unique(timeline.patients[rows]))


def _count_lost(data: Trajectories) -> int:
    timeline = data.timeline
    last_outcomes = data.values[data.layout.outcome.name][timeline.is_last]
    leaves_early = timeline.lengths < timeline.lengths.max()
    if data.layout.outcome_kind == "final":
        lost = np.isnan(last_outcomes)
    elif data.layout.outcome_kind == "event":
        lost = (leaves_early | np.isnan(last_outcomes)) & ~(last_outcomes > 0)
    else:
        lost = leaves_early
    return int(lost.sum())


def describe_windows(data: Trajectories, windows: Windows, horizon: int, *, partial: bool) -> str:
    """`partial` says whether the method learns from windows that are cut short."""
    if not partial:
        removed = (data.timeline.lengths - horizon).clip(min=0).sum() - windows.complete.sum()
        return (
            f"{windows.complete.sum():,} windows of {horizon + 1} steps, from "
            f"{np.count_nonzero(windows.complete):,} patients. {removed:,} windows are removed for a missing "
            "outcome or treatment, or a gap in time."
        )
    origins = windows.origins
    patients = _count_patients(data.timeline, origins)
    parts = [f"{origins.sum():,} windows of {horizon + 1} steps, from {patients:,} patients."]
    early = (origins & windows.early).sum()
    if data.layout.outcome_ends_stay:
        parts.append(f"Each starts at its patient's first row, and {early:,} end early with the stay.")
    elif early and data.layout.keeps_competing:
        parts.append(f"{early:,} end early at an event of either kind.")
    elif early:
        parts.append(f"{early:,} end early at an event, and count as events.")
    short = (origins & ~windows.seen).sum() - early
    if short:
        parts.append(
            f"{short:,} are cut short by dropout or a missing value, and are used as far as they go."
        )
    return " ".join(parts)
