"""ICE with boosted trees, as biostatisticians often run it."""

from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import PositiveInt

from ..datasets.core.panel import Array
from ..datasets.core.settings import configurable
from .gformula.sampled_chain import Learner
from .ice import ICE
from .nuisances.penalised import Columns

DEPTH = 3
MAX_ROWS = 30_000


class Trees(NamedTuple):
    """A fitted ensemble as plain arrays of [trees, nodes], so that a model file can hold it."""

    start: float
    columns: Array
    thresholds: Array
    children: Array  # [trees, nodes, 2]. A leaf is its own child.
    values: Array

    @classmethod
    def of(cls, model: Any) -> Self:
        """From scikit-learn's `HistGradientBoostingRegressor`, which has no public way to its trees."""
        shape = len(model._predictors), 2 ** (DEPTH + 1) - 1
        start = float(model._baseline_prediction.item())
        trees = cls(start, np.zeros(shape, int), np.zeros(shape), np.zeros((*shape, 2), int), np.zeros(shape))
        for i, (predictor,) in enumerate(model._predictors):
            tree = predictor.nodes
            nodes = np.arange(len(tree))
            children = np.column_stack([tree["left"], tree["right"]])
            trees.columns[i, nodes] = tree["feature_idx"]
            trees.thresholds[i, nodes] = tree["num_threshold"]
            trees.children[i, nodes] = np.where(tree["is_leaf"][:, None], nodes[:, None], children)
            trees.values[i, nodes] = tree["value"]
        return trees

    def predict(self, rows: Array) -> Array:
        rows = rows.astype(np.float32)  # as they were fitted
        each = np.arange(len(rows))
        total = np.full(len(rows), self.start)
        for columns, thresholds, children, values in zip(
            self.columns, self.thresholds, self.children, self.values, strict=True
        ):
            nodes = np.zeros(len(rows), dtype=int)
            for _ in range(DEPTH):
                nodes = children[nodes, 1 * (rows[each, columns[nodes]] > thresholds[nodes])]
            total += values[nodes]
        return total


@configurable
class BoostedICE(ICE):
    """Iterated conditional expectations with gradient-boosted trees.

    It is `ICE` with scikit-learn's boosted trees for each regression, which can follow curved relations. The
    trees have a depth of three, and stop growing in number when a tenth of the rows is predicted no better.

    Equation:
        Q_tau(H_s, A_s) = E[Y_s | H_s, A_s]
        Q_k(H_s, A_s) = E[Q_{k+1}(H_{s+1}, a_{k+1}) | H_s, A_s], for k from tau - 1 down to 0
        outcome(a | H_t) = Q_0(H_t, a_0)

    H_t is the history at step t, A_t the treatments, Y_t the outcome and tau the horizon. A plan a gives a_k
    at step t + k. Each Q_k is a sum of trees.

    Assumptions: those of `Method`, that the same relations hold at every step, and that the trees are right.

    Settings:
        trees: the most trees in one regression.
        window, memory, products, regressor: as for `ICE`. Trees find products themselves, so none are given.
        penalty_scale: not used.

    Source: Bang and Robins (2005), with the boosting of Friedman (2001).

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Relapse(patients=200).split(gamma=1.0, seed=100)
        >>> method = deepblip.BoostedICE(trees=10).fit(train.panel, val.panel, horizon=1)
        >>> method.outcome(test.panel, plan=[[1], [1]]).shape  # patients, origins
        (30, 8)
    """

    label: ClassVar[str] = "Boosted ICE"
    revision: ClassVar[int] = ICE.revision + 1

    window: PositiveInt = 3
    products: bool = False
    trees: PositiveInt = 300

    def _own_learner(self, rng: np.random.Generator) -> Learner | None:
        from sklearn.ensemble import HistGradientBoostingRegressor

        def learn(rows: Array, target: Array, weights: Array, columns: Columns, persons: Array) -> Trees:
            model = HistGradientBoostingRegressor(
                max_iter=self.trees,
                max_depth=DEPTH,
                min_samples_leaf=10,
                max_features=0.5,
                early_stopping=True,
                n_iter_no_change=10,
                tol=0.0,
                random_state=int(rng.integers(2**31)),
            )
            some = rng.permutation(len(rows))[:MAX_ROWS]
            # Rounding errors would decide between equal splits, so that another unit gave other trees.
            inputs = rows[some].astype(np.float32)
            own_weights = weights[some] + 1e-9 if np.ptp(weights) else None  # Binning is slow with weights.
            return Trees.of(model.fit(inputs, target[some].round(5), own_weights))

        return super()._own_learner(rng) or learn
