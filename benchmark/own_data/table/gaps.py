"""Stays that are far longer than their rows: a mistyped time is named, and a true long gap is shortened."""

import numpy as np

from ....datasets.core.panel import Array
from ....datasets.tables.table import Table
from ....datasets.tables.timeline import Timeline

MAX_STEPS = 20_000  # of one stay, gaps included: over two years of hours
LONGEST_GAP = 100  # No window crosses a gap, and after this many steps a method remembers nothing earlier.
OUTLYING = 20  # A gap is suspect if it is this many times as long as the 90th percentile of the stays.


def require_short_stays(table: Table, time_name: str, timeline: Timeline) -> None:
    beyond = timeline.steps >= MAX_STEPS
    if beyond.any():
        row = beyond.argmax()
        raise table.refusal(
            time_name,
            timeline.order[row],
            f"is {timeline.steps[row]:,} steps of {timeline.step} after its patient's first row, and a "
            f"stay may have {MAX_STEPS:,}. Correct the time, use longer steps, or split the stay.",
        )


def outlying(lengths: Array) -> float:
    """The number of steps beyond which one row is taken for a mistake, among stays of these `lengths`."""
    return max(LONGEST_GAP, OUTLYING * float(np.quantile(lengths, 0.9, method="lower")))


def refuse_stray_times(table: Table, time_name: str, timeline: Timeline) -> None:
    """Refuse a row that lies alone, far before or after the rest of its patient's."""
    after_gap = timeline.advances > outlying(timeline.lengths)
    late = after_gap & timeline.is_last
    early = np.roll(after_gap, -1) & (timeline.steps == 0)
    if late.any():
        row = late.argmax()
        gap = timeline.advances[row]
    elif early.any():
        row = early.argmax()
        gap = timeline.advances[row + 1]
    else:
        return
    raise table.refusal(
        time_name,
        timeline.order[row],
        f"lies {gap:,} steps of {timeline.step} from the rest of its patient's rows, and most stays last "
        f"{np.median(timeline.lengths):,.0f}. Correct the time, or remove the row.",
    )


def shorten_gaps(table: Table, timeline: Timeline, longest: int | None) -> Timeline:
    """Cut each gap to `longest` steps, so that a padded panel grows with the rows and not with the time."""
    if longest is None:
        return timeline
    count = int((timeline.advances > longest).sum())
    if not count:
        return timeline
    table.note(f"{count:,} gaps of more than {longest} steps are counted as {longest}.")
    return timeline.advancing(timeline.advances.clip(max=longest))
