"""Rows in which a treatment is never given, or always. A smooth propensity model can hide them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from sklearn.tree import DecisionTreeClassifier

from ....datasets.core.panel import Array
from ....datasets.tables.table import quoted
from ....methods.population.follow_up import FollowUp
from ..table.layout import Layout
from ..table.privacy import rounded

# A group of rows counts only if it is large enough to show a rate near zero. It needs MIN_SHARE of the rows,
# and also either LARGE_ROWS or LARGE_SHARE.
MIN_SHARE = 0.01
LARGE_ROWS = 100
LARGE_SHARE = 0.1
MIN_EXPECTED = 15  # At the table's overall rate, the group would have at least this many exceptions.
TREE_DEPTH = 3
TREE_ROWS = 20_000


class ImpossibleRows(NamedTuple):
    rows: Array
    description: str  # such as "never given where 'age' is at most 17", or empty if there are no such rows


class _Cut(NamedTuple):
    """The rows whose value in a column is at most `at`, or those where it is above."""

    column: int
    at: float
    above: bool

    def rows(self, values: Array) -> Array:
        return np.asarray((values[:, self.column] > self.at) == self.above)

    def text(self, values: Array, names: Sequence[str]) -> str:
        own = values[:, self.column]
        name = names[self.column]
        if (own % 1 != 0).any():
            return f"{name} is {'above' if self.above else 'below'} {rounded(self.at, own.std()) + 0.0:g}"
        if len(np.unique(own)) == 2:
            return f"{name} is {own.max() if self.above else own.min():g}"
        return (
            f"{name} is at least {self.at // 1 + 1:g}"
            if self.above
            else f"{name} is at most {self.at // 1:g}"
        )


def known_values(layout: Layout, follow_up: FollowUp, patients: Array, at: Array) -> tuple[Array, list[str]]:
    """The values [rows, names] that are known before the treatment, and words for each."""
    panel = follow_up.panel
    values = [panel.static[patients], panel.covariates[patients, at], at[:, None]]
    names = [*map(quoted, panel.static_names + panel.covariate_names), "the stay's step, counted from 0,"]
    if layout.outcome_kind == "each":
        values.append(np.where(at > 0, panel.outcomes[patients, at - 1], layout.outcome.fill)[:, None])
        names.append(f"the previous {quoted(layout.outcome.name)}")
    return np.hstack(values), names


def impossible_rows(values: Array, names: Sequence[str], given: Array, only: str = "") -> ImpossibleRows:
    """The largest group of rows in which `given` is always true, or never. `values` is [rows, names].

    It tries each value's two tails, and then the leaves of a small tree for rules of several values.
    `only` is "never" or "always", to look for one of the two.
    """
    nothing = ImpossibleRows(np.zeros(len(given), dtype=bool), "")
    if given.all() or not given.any() or not len(names):
        return nothing
    for groups in (_tails, _leaves):
        found = []
        for cuts in groups(values, given):
            rows = np.all([cut.rows(values) for cut in cuts], axis=0)
            if not _is_decided(rows, given):
                continue
            how_often = "always" if given[rows][0] else "never"
            if only in ("", how_often):
                condition = " and ".join(cut.text(values, names) for cut in cuts)
                found.append(ImpossibleRows(rows, f"{how_often} given where {condition}"))
        if found:
            return max(found, key=lambda group: group.rows.sum())
    return nothing


def _is_decided(rows: Array, given: Array) -> bool:
    """Whether `given` is the same in all these rows, and they are too many for that to be chance."""
    count = rows.sum()
    share = rows.mean()
    is_large = share >= MIN_SHARE and (count >= LARGE_ROWS or share >= LARGE_SHARE)
    if not is_large or given[rows].any() != given[rows].all():
        return False
    expected_exceptions = count * (given != given[rows][0]).mean()
    return bool(expected_exceptions >= MIN_EXPECTED)


def _tails(values: Array, given: Array) -> Iterator[list[_Cut]]:
    for i, column in enumerate(values.T):
        for side in (column[given], column[~given]):
            yield [_Cut(i, np.nextafter(side.min(), -np.inf), above=False)]
            yield [_Cut(i, side.max(), above=True)]


def _leaves(values: Array, given: Array) -> Iterator[list[_Cut]]:
    some = np.random.default_rng(0).permutation(len(given))[:TREE_ROWS]
    model = DecisionTreeClassifier(
        criterion="entropy", max_depth=TREE_DEPTH, min_samples_leaf=MIN_EXPECTED, random_state=0
    )
    limit = np.finfo(np.float32).max
    tree = model.fit(values[some].clip(-limit, limit), given[some]).tree_
    pending: list[tuple[int, list[_Cut]]] = [(0, [])]
    while pending:
        node, cuts = pending.pop()
        if tree.children_left[node] < 0:
            if cuts:
                yield cuts
            continue
        for child, above in ((tree.children_left[node], False), (tree.children_right[node], True)):
            cut = _Cut(tree.feature[node], tree.threshold[node], above)
            # A later cut on the same side of a column is the stricter one.
            earlier = [other for other in cuts if (other.column, other.above) != (cut.column, above)]
            pending.append((child, [*earlier, cut]))
