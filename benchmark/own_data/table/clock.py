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

BINS = 128  # The times are grouped into at most this many, whose edges are the candidates for terms.
MAX_TERMS = 10
MARGIN = 5.0  # by which a term's squared t statistic must exceed the largest that chance gives


@dataclass(frozen=True)
class Clock:
    """The terms that were chosen, for the times of training, which run from `low` to `high`."""

    low: float
    high: float
    unit: str
    bends: tuple[float, ...]
    spans: tuple[tuple[float, float], ...]  # each from its first time up to, and without, its second
    per_step: float  # the time that one step takes if all patients started together, and otherwise 0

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

    def times_of(self, table: Table, name: str, timeline: Timeline, step: Step | None) -> Array:
        """Another table's times, on the scale of training. `step` is the training table's step."""
        assert timeline.times is not None
        if self.per_step and (timeline.unit, timeline.step) != (self.unit, step):
            return self.low + self.per_step * timeline.steps
        if timeline.unit != self.unit:
            kind = "dates or durations" if self.unit else "plain numbers"
            raise InputError(
                f"The model adjusts for {quoted(name)}, which held {kind} in training. Write the times as "
                "they were then, or fit again with --no-time-adjustment."
            )
        if beyond := int(((timeline.times < self.low) | (timeline.times > self.high)).sum()):
            table.note(f"{beyond:,} rows lie outside the times of training, and count as its nearest time.")
        return timeline.times


def learn_clock(timeline: Timeline, targets: Sequence[Array]) -> Clock | None:
    """The terms of time that predict the `targets`, which are the treatments and the outcome.

    It returns None if all patients start together and no target depends on the time.
    """
    times = timeline.times
    if times is None or not np.ptp(times):
        return None
    edges = np.unique(times)
    if len(edges) > BINS:
        edges = np.unique(np.quantile(times, np.arange(BINS) / BINS, method="lower"))
    bins = np.searchsorted(edges, times, side="right") - 1
    centres = np.bincount(bins, times) / np.bincount(bins)

    # The candidates are [bins, terms]: a bend at each edge, and then a span between each pair of edges.
    bends = np.maximum(centres[:, None] - edges, 0) / np.ptp(times)
    span_starts, span_ends = np.triu_indices(len(edges) + 1, k=1)
    each_bin = np.arange(len(edges))[:, None]
    spans = (each_bin >= span_starts) & (each_bin < span_ends)
    candidates = np.hstack([bends, spans])

    searches = [_ForwardSelection(candidates, bins, target) for target in targets if np.nanstd(target) > 0]
    threshold = 2 * np.log(candidates.shape[1] * max(1, len(searches))) + MARGIN
    start_together = not np.ptp(times[timeline.starts])
    if start_together and all(search.gains().max() < threshold for search in searches):
        return None
    chosen = _terms_beyond_trend(searches, threshold)
    chosen_spans = [term - len(edges) for term in chosen if term >= len(edges)]
    bounds = [*edges.tolist(), float(times.max()) + 1]
    return Clock(
        low=float(times.min()),
        high=float(times.max()),
        unit=timeline.unit,
        bends=tuple(bounds[term] for term in chosen if term < len(edges)),
        spans=tuple((bounds[span_starts[i]], bounds[span_ends[i]]) for i in chosen_spans),
        per_step=float(np.ptp(times) / max(1, timeline.steps.max())) if start_together else 0.0,
    )


class _ForwardSelection:
    """Forward selection for one target, on its mean in each bin."""

    def __init__(self, candidates: Array, bins: Array, target: Array) -> None:
        known = ~np.isnan(target)
        standard = (target[known] - target[known].mean()) / target[known].std()
        counts = np.bincount(bins[known], minlength=len(candidates))
        sums = np.bincount(bins[known], weights=standard, minlength=len(candidates))
        self.target = sums / np.sqrt(np.maximum(counts, 1))
        self.columns = (candidates - counts @ candidates / counts.sum()) * np.sqrt(counts)[:, None]

    def gains(self) -> Array:
        """[candidates]: the squared t statistic of each, given the terms that have been added."""
        return (self.target @ self.columns) ** 2 / np.maximum(np.square(self.columns).sum(axis=0), 1e-6)

    def add(self, index: int) -> None:
        """Take this candidate, and remove what it explains from all the others."""
        column = self.columns[:, index] / max(float(np.linalg.norm(self.columns[:, index])), 1e-3)
        self.columns = self.columns - np.outer(column, column @ self.columns)


def _terms_beyond_trend(searches: Sequence[_ForwardSelection], threshold: float) -> list[int]:
    """Each is in turn the candidate with the largest gain for any target, while that reaches `threshold`."""
    chosen: list[int] = []
    latest = 0  # The bend at the first time is the trend.
    while searches and len(chosen) < MAX_TERMS:
        for search in searches:
            search.add(latest)
        gains = np.max([search.gains() for search in searches], axis=0)
        if gains.max() < threshold:
            break
        latest = int(gains.argmax())
        chosen.append(latest)
    return chosen
