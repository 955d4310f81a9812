"""The time column as covariates, since age or the calendar can drive both the treatments and the outcome.

They are a trend, *bends* at which its slope changes, and *spans* in which the level differs. A bend or a span
is kept if it predicts a treatment or the outcome beyond chance (the double selection of Belloni, Chernozhukov
and Hansen, 2014), so a table in which time does little gets few inputs. Dates may also get the
waves of `cycles.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ....datasets.core.errors import InputError
from ....datasets.core.panel import Array
from ....datasets.tables.table import quoted
from ....datasets.tables.timeline import DAY, MONTH, Step, Timeline
from .cycles import find_cycles, wave_names, waves
from .privacy import outer_range, rounded

BINS = 128  # The times are grouped into at most this many, whose edges are the candidates for terms.
MAX_TERMS = 10
MARGIN = 5.0  # by which a term's squared t statistic must exceed the largest that chance gives
# A time is not far from those of training if it lies within this share of their range, or within one step.
NEAR_SHARE = 0.1
NEAR_DATES = 12 * MONTH + DAY  # A date is never far if it lies within a year of them.


@dataclass(frozen=True)
class Clock:
    """The terms that were chosen, for the times of training, which run from `low` to `high`."""

    low: float
    high: float
    unit: str
    bends: tuple[float, ...]
    spans: tuple[tuple[float, float], ...]  # each from its first time up to, and without, its second
    per_step: float  # the time that one step takes if all patients started together, and otherwise 0
    cycles: dict[str, int] = field(default_factory=dict)  # the number of harmonics of each

    def names(self, time: str) -> list[str]:
        counts = {"bend": len(self.bends), "span": len(self.spans)}
        terms = [f"{kind} {i + 1}" for kind, count in counts.items() for i in range(count)]
        return [f"{time} ({term})" for term in ("trend", *terms, *wave_names(self.cycles))]

    def inputs(self, times: Array, local: Array | None) -> Array:
        """[...] -> [..., names]. Outside the times of training, all but the waves stay as at its edge."""
        times = times.clip(self.low, self.high)[..., None]
        starts, ends = np.reshape(self.spans, (-1, 2)).T
        slopes = np.maximum(times - np.array([self.low, *self.bends]), 0) / (self.high - self.low)
        parts = [slopes, (times >= starts) & (times < ends)]
        if self.cycles and local is not None:
            parts.append(waves(self.cycles, local))
        return np.concatenate(parts, axis=-1)

    def times_of(self, name: str, timeline: Timeline, step: Step | None) -> Array:
        """Another table's times, on the scale of training. `step` is the training table's step."""
        assert timeline.times is not None
        lacks_dates = bool(self.cycles) and timeline.local is None
        if self.per_step and not lacks_dates and (timeline.unit, timeline.step) != (self.unit, step):
            return self.low + self.per_step * timeline.steps
        if timeline.unit != self.unit or lacks_dates:
            kind = "dates or durations" if self.unit else "plain numbers"
            raise InputError(
                f"The model adjusts for {quoted(name)}, which held {'dates' if self.cycles else kind} in "
                "training. Write the times as they were then, or fit again with --no-time-adjustment."
            )
        return timeline.times

    def range_text(self, timeline: Timeline) -> str:
        """The times of training, written as this timeline's are."""
        if timeline.local is not None:
            return " to ".join(
                str(np.datetime64(int(end), "s").astype("M8[D]")) for end in (self.low, self.high)
            )
        if self.unit:
            return f"{Step(self.low, self.unit)} to {Step(self.high, self.unit)}"
        return f"{self.low:g} to {self.high:g}"

    def far(self, timeline: Timeline) -> Array:
        """[rows]: true where the time lies far from those of training."""
        assert timeline.times is not None
        steps = np.diff(timeline.times, prepend=0.0)[timeline.advances == 1]
        one_step = self.per_step or (float(steps.min()) if len(steps) else 0.0)
        margin = max(NEAR_SHARE * (self.high - self.low), one_step)
        if timeline.local is not None:
            margin = max(margin, NEAR_DATES)
        return np.asarray((timeline.times < self.low - margin) | (timeline.times > self.high + margin))


def learn_clock(timeline: Timeline, targets: Sequence[Array]) -> Clock | None:
    """The terms of time that predict the `targets`, which are the treatments and the outcome.

    It returns None if all patients start together and no target depends on the time.
    """
    times = timeline.times
    if times is None or not np.ptp(times):
        return None
    cycles: dict[str, int] = {}
    if timeline.local is not None:
        cycles, targets = find_cycles(timeline.local, targets)
    low, high = outer_range(times, timeline.patients)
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
    if start_together and not cycles and all(search.gains().max() < threshold for search in searches):
        return None
    chosen = _terms_beyond_trend(searches, threshold)
    chosen_spans = [term - len(edges) for term in chosen if term >= len(edges)]
    bounds = [low, *_between_bins(times, edges), high + 1]
    return Clock(
        low=low,
        high=high,
        unit=timeline.unit,
        bends=tuple(bounds[term] for term in chosen if term < len(edges)),
        spans=tuple((bounds[span_starts[i]], bounds[span_ends[i]]) for i in chosen_spans),
        per_step=float(np.ptp(times) / max(1, timeline.steps.max())) if start_together else 0.0,
        cycles=cycles,
    )


def _between_bins(times: Array, edges: Array) -> list[float]:
    """For each edge but the first: that edge if it is a round number, or else a round one just below it."""
    distinct = np.unique(times)
    before = distinct[np.searchsorted(distinct, edges[1:]) - 1]
    coarse = rounded(edges[1:], float(times.std()), np.floor)
    return np.where(coarse > before, coarse, (before + edges[1:]) / 2).tolist()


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
