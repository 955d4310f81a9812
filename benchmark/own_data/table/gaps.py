"""Stays that are far longer than their rows: a mistyped time is named, and a true long gap is shortened."""

import numpy as np

from ....datasets.core.panel import Array
from ....datasets.tables.table import Table
from ....datasets.tables.timeline import Timeline

MAX_STEPS = 20_000  # of one stay, gaps included: over two years of hours
LONGEST_GAP = 100  # in steps. No window crosses a gap, and after this many nothing earlier is remembered
OUTLYING = 20  # times the stay that nine patients in ten do not exceed


def require_short_stays(table: Table, time_name: str, line: Timeline) -> None:
    if (beyond := line.steps >= MAX_STEPS).any():
        raise table.refuse(
            time_name,
            line.order[beyond.argmax()],
            f"is {line.steps[beyond.argmax()]:,} steps of {line.step} after its patient's first row, and a "
            f"stay may have {MAX_STEPS:,}. Correct the time, use longer steps, or split the stay.",
        )


def outlying(lengths: Array) -> float:
    """The number of steps beyond which one row is taken for a mistake, among stays of these `lengths`."""
    return max(LONGEST_GAP, OUTLYING * float(np.quantile(lengths, 0.9, method="lower")))


def refuse_stray_times(table: Table, time_name: str, line: Timeline) -> None:
    """A row that lies alone, far before or after the rest of its patient's."""
    far = line.advances > outlying(line.lengths)
    late, early = far & line.is_last, np.roll(far, -1) & (line.steps == 0)
    if (stray := late if late.any() else early).any():
        row = stray.argmax()
        raise table.refuse(
            time_name,
            line.order[row],
            f"lies {line.advances[row + (not late.any())]:,} steps of {line.step} from the rest of its "
            f"patient's rows, and most stays last {np.median(line.lengths):,.0f}. Correct the time, or "
            "remove the row.",
        )


def shorten_gaps(table: Table, line: Timeline, longest: int | None) -> Timeline:
    """So that a padded panel grows with the rows, and not with the time between them."""
    if longest is None or not (count := int((line.advances > longest).sum())):
        return line
    table.note(f"{count:,} gaps of more than {longest} steps are counted as {longest}.")
    return line.advancing(line.advances.clip(max=longest))
