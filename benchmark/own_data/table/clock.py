"""The time column as covariates, since age or the calendar can drive both the treatments and the outcome.

They are a trend, *bends* at which its slope changes, and *spans* in which the level differs. A bend or a span
is kept if it predicts a treatment or the outcome beyond chance (the double selection of Belloni, Chernozhukov
and Hansen, 2014), so a table in which time does little gets few inputs.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....datasets.core.errors import InputError
from ....datasets.core.panel import Array
from ....datasets.tables.table import Table, quoted
from ....datasets.tables.timeline import Step, Timeline

BINS, MAX_TERMS = 128, 10
MARGIN = 5.0  # by which a term's squared t statistic must exceed the largest that chance gives


@dataclass(frozen=True)
class Clock:
    low: float
    high: float
    unit: str
    bends: tuple[float, ...]
    spans: tuple[tuple[float, float], ...]  # each from its first time up to, and without, its second
    per_step: float  # if all patients started at the same time, and otherwise 0

    def names(self, time: str) -> list[str]:
        counts = {"bend": len(self.bends), "span": len(self.spans)}
        terms = [f"{kind} {i + 1}" for kind, count in counts.items() for i in range(count)]
        return [f"{time} ({term})" for term in ("trend", *terms)]

    def inputs(self, times: Array) -> Array:
        """[...] -> [..., names]. Outside the times of training, they stay as at its edge."""
        times = times.clip(self.low, self.high)[..., None]
        starts, ends = np.reshape(self.spans, (-1, 2)).T
        slopes = np.maximum(times - np.array([self.low, *self.bends]), 0) / (self.high - self.low)
        return np.concatenate([slopes, (times >= starts) & (times < ends)], axis=-1)

    def times_of(self, table: Table, name: str, line: Timeline, step: Step | None) -> Array:
        """Another table's, on the scale of training. `step` is that of training."""
        assert line.times is not None
        if self.per_step and (line.unit, line.step) != (self.unit, step):
            return self.low + self.per_step * line.steps
        if line.unit != self.unit:
            kind = "dates or durations" if self.unit else "plain numbers"
            raise InputError(
                f"The model adjusts for {quoted(name)}, which held {kind} in training. Write the times as "
                "they were then, or fit again with --no-time-adjustment."
            )
        if beyond := int(((line.times < self.low) | (line.times > self.high)).sum()):
            table.note(f"{beyond:,} rows lie outside the times of training, and count as its nearest time.")
        return line.times


def learn_clock(line: Timeline, targets: Sequence[Array]) -> Clock | None:
    """`targets` are the treatments and the outcome. None if all start together and none depends on time."""
    times = line.times
    if times is None or not np.ptp(times):
        return None
    edges = np.unique(times)
    if len(edges) > BINS:
        edges = np.unique(np.quantile(times, np.arange(BINS) / BINS, method="lower"))
    bins = np.searchsorted(edges, times, side="right") - 1
    centres = np.bincount(bins, times) / np.bincount(bins)
    first, last = np.triu_indices(len(edges) + 1, k=1)
    place, staggered = np.arange(len(edges))[:, None], bool(np.ptp(times[line.starts]))
    candidates = np.hstack(
        [np.maximum(centres[:, None] - edges, 0) / np.ptp(times), (place >= first) & (place < last)]
    )
    searches = [_ForwardSelection(candidates, bins, target) for target in targets if np.nanstd(target) > 0]
    threshold = 2 * np.log(candidates.shape[1] * max(1, len(searches))) + MARGIN
    if not staggered and all(search.gains().max() < threshold for search in searches):
        return None
    chosen = [0]  # the bend at the first time is the trend
    while len(chosen) <= MAX_TERMS and searches:
        gains = np.max([search.add(chosen[-1]).gains() for search in searches], axis=0)
        if gains.max() < threshold:
            break
        chosen.append(int(gains.argmax()))
    bounds, count = [*edges.tolist(), float(times.max()) + 1], len(edges)
    return Clock(
        float(times.min()),
        float(times.max()),
        line.unit,
        tuple(bounds[i] for i in chosen[1:] if i < count),
        tuple((bounds[first[i - count]], bounds[last[i - count]]) for i in chosen if i >= count),
        0.0 if staggered else float(np.ptp(times) / max(1, line.steps.max())),
    )


class _ForwardSelection:
    """Forward selection for one target, on its mean in each bin."""

    def __init__(self, candidates: Array, bins: Array, target: Array) -> None:
        known = ~np.isnan(target)
        standard = (target[known] - target[known].mean()) / target[known].std()
        counts, sums = (np.bincount(bins[known], part, len(candidates)) for part in (None, standard))
        self.target = sums / np.sqrt(np.maximum(counts, 1))
        self.columns = (candidates - counts @ candidates / counts.sum()) * np.sqrt(counts)[:, None]

    def gains(self) -> Array:
        return (self.target @ self.columns) ** 2 / np.maximum(np.square(self.columns).sum(axis=0), 1e-6)

    def add(self, index: int) -> "_ForwardSelection":
        column = self.columns[:, index] / max(float(np.linalg.norm(self.columns[:, index])), 1e-3)
        self.columns = self.columns - np.outer(column, column @ self.columns)
        return self
