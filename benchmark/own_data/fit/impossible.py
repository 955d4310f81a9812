"""Rows in which a treatment is never given, or always. A smooth propensity model can hide them."""

from collections.abc import Iterator, Sequence

import numpy as np
from sklearn.tree import DecisionTreeClassifier

from ....datasets.core.panel import Array
from ....datasets.tables.table import quoted

# A group counts if it is large enough to show a rate near zero, and chance would give it many exceptions.
LARGE_ROWS, LARGE_SHARE, MIN_SHARE, EXPECTED = 100, 0.1, 0.01, 15
DEPTH, TREE_ROWS = 3, 20_000


def impossible_rows(values: Array, names: Sequence[str], given: Array, only: str = "") -> tuple[str, float]:
    """The largest such group in words, with its share of the rows. `values` is [rows, names].

    It tries each value's two tails, and then the leaves of a small tree for rules of several values.
    `only` is "never" or "always", to look for one of the two.
    """
    if given.all() or not given.any() or not len(names):
        return "", 0.0
    for groups in (_tails, _leaves):
        found = [
            (float(rows.mean()), f"{'always' if given[rows][0] else 'never'} given where {rule}")
            for rule, rows in groups(values, names, given)
            if _is_decided(rows, given) and only != ("never" if given[rows][0] else "always")
        ]
        if found:
            return max(found)[::-1]
    return "", 0.0


def _is_decided(rows: Array, given: Array) -> bool:
    count, share = rows.sum(), rows.mean()
    if share < MIN_SHARE or (count < LARGE_ROWS and share < LARGE_SHARE) or len(np.unique(given[rows])) > 1:
        return False
    return bool(count * (given != given[rows][0]).mean() >= EXPECTED)


def _tails(values: Array, names: Sequence[str], given: Array) -> Iterator[tuple[str, Array]]:
    for name, column in zip(names, values.T, strict=True):
        for side in (column[given], column[~given]):
            yield f"{quoted(name)} is below {side.min():.4g}", column < side.min()
            yield f"{quoted(name)} is above {side.max():.4g}", column > side.max()


def _leaves(values: Array, names: Sequence[str], given: Array) -> Iterator[tuple[str, Array]]:
    some = np.random.default_rng(0).permutation(len(given))[:TREE_ROWS]
    model = DecisionTreeClassifier(
        criterion="entropy", max_depth=DEPTH, min_samples_leaf=EXPECTED, random_state=0
    )
    limit = np.finfo(np.float32).max
    tree = model.fit(values[some].clip(-limit, limit), given[some]).tree_
    pending: list[tuple[int, list[str], Array]] = [(0, [], np.ones(len(given), dtype=bool))]
    while pending:
        node, rules, rows = pending.pop()
        if tree.children_left[node] < 0:
            yield " and ".join(rules), rows
            continue
        name, cut = quoted(names[tree.feature[node]]), tree.threshold[node]
        below = values[:, tree.feature[node]] <= cut
        pending.append((tree.children_left[node], [*rules, f"{name} is below {cut:.4g}"], rows & below))
        pending.append((tree.children_right[node], [*rules, f"{name} is above {cut:.4g}"], rows & ~below))
