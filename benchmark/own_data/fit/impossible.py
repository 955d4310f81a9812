"""Rows in which a treatment is never given, or always. A smooth propensity model can hide them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from sklearn.tree import DecisionTreeClassifier

from ....datasets.core.panel import Array
from ....datasets.tables.table import quoted

# A group of rows counts only if it is large enough to show a rate near zero. It needs MIN_SHARE of the rows,
# and also either LARGE_ROWS or LARGE_SHARE.
MIN_SHARE = 0.01
LARGE_ROWS = 100
LARGE_SHARE = 0.1
MIN_EXPECTED = 15  # At the table's overall rate, the group would have at least this many exceptions.
TREE_DEPTH = 3
TREE_ROWS = 20_000


class ImpossibleRows(NamedTuple):
    share: float
    description: str  # such as "never given where 'age' is below 18", or empty if there are no such rows


def impossible_rows(values: Array, names: Sequence[str], given: Array, only: str = "") -> ImpossibleRows:
    """The largest group of rows in which `given` is always true, or never. `values` is [rows, names].

    It tries each value's two tails, and then the leaves of a small tree for rules of several values.
    `only` is "never" or "always", to look for one of the two.
    """
    if given.all() or not given.any() or not len(names):
        return ImpossibleRows(0.0, "")
    for groups in (_tails, _leaves):
        found = []
        for condition, rows in groups(values, names, given):
            if not _is_decided(rows, given):
                continue
            how_often = "always" if given[rows][0] else "never"
            if only in ("", how_often):
                found.append(ImpossibleRows(float(rows.mean()), f"{how_often} given where {condition}"))
        if found:
            return max(found)
    return ImpossibleRows(0.0, "")


def _is_decided(rows: Array, given: Array) -> bool:
    """Whether `given` is the same in all these rows, and they are too many for that to be chance."""
    count = rows.sum()
    share = rows.mean()
    is_large = share >= MIN_SHARE and (count >= LARGE_ROWS or share >= LARGE_SHARE)
    if not is_large or len(np.unique(given[rows])) > 1:
        return False
    expected_exceptions = count * (given != given[rows][0]).mean()
    return bool(expected_exceptions >= MIN_EXPECTED)


def _tails(values: Array, names: Sequence[str], given: Array) -> Iterator[tuple[str, Array]]:
    for name, column in zip(names, values.T, strict=True):
        for side in (column[given], column[~given]):
            yield f"{quoted(name)} is below {side.min():.4g}", column < side.min()
            yield f"{quoted(name)} is above {side.max():.4g}", column > side.max()


def _leaves(values: Array, names: Sequence[str], given: Array) -> Iterator[tuple[str, Array]]:
    some = np.random.default_rng(0).permutation(len(given))[:TREE_ROWS]
    model = DecisionTreeClassifier(
        criterion="entropy", max_depth=TREE_DEPTH, min_samples_leaf=MIN_EXPECTED, random_state=0
    )
    limit = np.finfo(np.float32).max
    tree = model.fit(values[some].clip(-limit, limit), given[some]).tree_
    pending: list[tuple[int, list[str], Array]] = [(0, [], np.ones(len(given), dtype=bool))]
    while pending:
        node, rules, rows = pending.pop()
        if tree.children_left[node] < 0:
            yield " and ".join(rules), rows
            continue
        name = quoted(names[tree.feature[node]])
        cut = tree.threshold[node]
        below = values[:, tree.feature[node]] <= cut
        pending.append((tree.children_left[node], [*rules, f"{name} is below {cut:.4g}"], rows & below))
        pending.append((tree.children_right[node], [*rules, f"{name} is above {cut:.4g}"], rows & ~below))
