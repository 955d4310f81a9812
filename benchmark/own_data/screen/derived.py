"""Columns that are computed from their own row's outcome, such as a change from baseline."""

from functools import cached_property

import numpy as np
from scipy.stats import f as fisher

from ....datasets.core.panel import Array
from ....datasets.tables.columns import Column
from ....datasets.tables.table import quoted
from .cohort import MAX_LEVELS_TRIED, MIN_ROWS, Cohort
from .fits import DETERMINED, squared_error
from .questions import Answer, Question, ask_to_ignore

MAX_ANCHORS = 12
MIN_GROUP = 15  # A flag is judged only if it has this many rows on each side.
RANGE_QUANTILES = (0.002, 0.998)  # They stand for the ends of a group's range.
MAX_OVERLAP = 0.03  # Two ranges count as apart if they overlap by less, which allows for rounding.
SIGNIFICANCE = 1e-4
SAME_ORDER = 0.9999  # the squared rank correlation above which one column is a function of another
EVIDENCE = "determines its own row's outcome, as a change from baseline or a responder flag does"


class FromOutcome:
    """Such a column often holds a change. The *anchors* are what that may be measured from.

    They are the patient's previous and first outcomes, the column's own previous value, and the continuous
    columns that are most correlated with the outcome.
    """

    def __init__(self, cohort: Cohort, columns: list[Column]) -> None:
        self.cohort = cohort
        self.columns = columns
        outcomes = cohort.outcomes
        previous = cohort.earlier(cohort.by_patient(outcomes).ffill().to_numpy())
        known_with_previous = ~np.isnan(previous + outcomes)
        uses_earlier = cohort.layout.outcome_kind == "each" and known_with_previous.sum() >= MIN_ROWS
        self.rows = cohort.sample(known_with_previous if uses_earlier else ~np.isnan(outcomes))
        self.target = outcomes[self.rows]
        self.earlier = np.zeros((len(self.rows), 0))
        if uses_earlier:
            first = cohort.first(outcomes)[cohort.patients]
            self.earlier = np.column_stack([previous[self.rows], first[self.rows]])
        self.treatments = np.nan_to_num(np.column_stack(list(cohort.treatments.values()))[self.rows])

    def questions(self, candidates: list[Column]) -> list[Question]:
        """If two candidates give the outcome only together, either may be the derived one."""
        partners = {}
        for column in candidates:
            if (partner := self._partner(column)) is not None:
                partners[column.name] = partner
        questions = []
        for name, partner in partners.items():
            if partners.get(partner) != name:
                if partner not in partners or partners[partner] != "":
                    questions.append(ask_to_ignore(name, EVIDENCE))
            elif name < partner:
                questions.append(self._which_of(name, partner))
        return questions

    def _which_of(self, *names: str) -> Question:
        """A value before the treatment is usually near the outcome, and a change is not."""

        def distance(name: str) -> float:
            return float(np.nanmean(np.square(self.cohort.values[name][self.rows] - self.target)))

        likely, other = sorted(names, key=distance, reverse=True)
        evidence = f"{quoted(likely)} and {quoted(other)} together determine their own row's outcome."
        answers = [
            Answer({"--ignore": [name]}, f"{quoted(name)} is computed from the outcome")
            for name in (likely, other)
        ]
        return Question([likely, other], evidence, answers)

    def _partner(self, column: Column) -> str | None:
        """The column with which it determines the outcome. That is "" if it needs none, or else None."""
        values = self.cohort.values[column.name][self.rows]
        present = ~np.isnan(values)
        others = {name: own for name, own in self._most_correlated.items() if name != column.name}
        if present.sum() < max(MIN_ROWS, 4 * (len(others) + self.treatments.shape[1])):
            return None
        if column.kind != "continuous":
            anchors = np.column_stack([self.earlier, *others.values()])[present]
            return "" if _separates(self.target[present], values[present], anchors) else None
        own_previous = np.nan_to_num(self.cohort.earlier(self.cohort.values[column.name])[self.rows])
        unnamed = [np.zeros(len(values)), *self.earlier.T, own_previous]
        controls = np.column_stack([np.ones(len(values)), self.earlier])[present]
        sampled = self.target[present], values[present], controls, self.treatments[present]
        if _has_same_order(self.target[present], values[present]):
            return ""
        for name, anchor in [*(("", anchor) for anchor in unnamed), *others.items()]:
            if _determines(*sampled, anchor=anchor[present]):
                return name
        return None

    @cached_property
    def _most_correlated(self) -> dict[str, Array]:
        filled = {
            column.name: np.nan_to_num(self.cohort.values[column.name][self.rows], nan=column.fill)
            for column in self.columns
            if column.kind == "continuous"
        }

        def correlation(name: str) -> float:
            with np.errstate(all="ignore"):
                return float(np.nan_to_num(abs(np.corrcoef(filled[name], self.target)[0, 1])))

        if len(self.rows) < MIN_ROWS:
            return {}
        return {name: filled[name] for name in sorted(filled, key=correlation, reverse=True)[:MAX_ANCHORS]}


def _has_same_order(target: Array, values: Array) -> bool:
    if not np.ptp(values) or not np.ptp(target):
        return False
    ranks = [np.searchsorted(np.sort(one), one) for one in (target, values)]
    return bool(np.corrcoef(ranks[0], ranks[1])[0, 1] ** 2 > SAME_ORDER)


def _determines(target: Array, values: Array, controls: Array, treatments: Array, anchor: Array) -> bool:
    """Whether the outcome is a sum or a product of the values and the anchor, whatever the treatments are.

    A value before a dose can all but fix the one after it too, but the treatments then explain some more.
    """
    given = np.column_stack([controls, anchor])
    with_values = np.column_stack([given, values, values * anchor])
    unexplained = squared_error(given, target)
    remaining = squared_error(with_values, target)
    if unexplained <= 1e-9 * np.square(target - target.mean()).sum() or remaining > DETERMINED * unexplained:
        return False
    with_treatments = squared_error(np.hstack([with_values, treatments]), target)
    freedom = len(target) - with_values.shape[1] - treatments.shape[1]
    noise = max(with_treatments, 1e-6 * unexplained) / freedom  # An exact fit leaves only rounding errors.
    statistic = (remaining - with_treatments) / treatments.shape[1] / noise
    return bool(fisher.sf(statistic, treatments.shape[1], freedom) > SIGNIFICANCE)


def _separates(target: Array, levels: Array, anchors: Array) -> bool:
    """Whether a level holds just the rows on one side of a threshold for the outcome or for its change."""
    with np.errstate(all="ignore"):
        differences = target[:, None] - anchors
        ratios = np.nan_to_num(target[:, None] / anchors, posinf=0, neginf=0)
    scores = np.column_stack([target, differences, ratios])
    tried = 1 if levels.max() <= 1 else min(int(levels.max()) + 1, MAX_LEVELS_TRIED)
    for level in range(tried):
        group = levels == level
        if min(group.sum(), (~group).sum()) < MIN_GROUP:
            continue
        # A level that is a threshold for an anchor alone could be known before the outcome.
        if _lie_apart(scores, group) and not (anchors.size and _lie_apart(anchors, group)):
            return True
    return False


def _lie_apart(values: Array, group: Array) -> bool:
    """Whether the group's range hardly overlaps the other rows' in some column. A true cause leaves more."""
    spread = values.std(axis=0)
    differs = np.abs(values[group].mean(axis=0) - values[~group].mean(axis=0)) > 0.5 * spread
    if not differs.any():  # This spares most columns the sorting.
        return False
    values = values[:, differs]
    low, high = np.quantile(values[group], RANGE_QUANTILES, axis=0)
    other_low, other_high = np.quantile(values[~group], RANGE_QUANTILES, axis=0)
    overlap = np.minimum(high - other_low, other_high - low)
    bottom, top = np.quantile(values, (0.05, 0.95), axis=0)
    return bool((overlap < MAX_OVERLAP * (top - bottom)).any())
