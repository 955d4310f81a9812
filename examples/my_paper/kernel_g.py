"""A new estimator: the g-formula by iterated ridge regressions on random Fourier features."""

import numpy as np
from sklearn.kernel_approximation import RBFSampler
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from deepblip import Method, Supports, configurable


@configurable
class KernelG(Method):
    label = "Kernel-G"
    supports = Supports(outcomes=True)

    features: int = 100
    penalty: float = 10.0

    def _fit(self, context):
        self.panel = context.train_panel
        rows = inputs(self.panel, self.panel.treatments)[self.panel.observed]
        waves = RBFSampler(gamma="scale", n_components=self.features, random_state=self.seed)
        self.basis = make_pipeline(StandardScaler(), make_union(FunctionTransformer(), waves)).fit(rows)

    def _predict(self, panel, plans):
        return np.stack([self._values(self._regression(plan), panel, plan[0]) for plan in plans])

    def _regression(self, plan):
        """Of the outcome at the plan's end, on the history and the treatment at its start."""
        train = self.panel
        targets = train.outcomes
        if len(plan) > 1:  # the value of the rest of the plan, one step later
            targets = np.roll(self._values(self._regression(plan[1:]), train, plan[1]), -1, axis=1)
        usable = train.windows(len(plan) - 1)
        rows = self.basis.transform(inputs(train, train.treatments)[usable])
        return Ridge(self.penalty).fit(rows, targets[usable])

    def _values(self, regression, panel, treatment):
        rows = inputs(panel, np.broadcast_to(treatment, panel.treatments.shape))
        values = regression.predict(self.basis.transform(rows.reshape(-1, rows.shape[-1])))
        return values.reshape(panel.outcomes.shape)


def inputs(panel, treatments):
    """[patients, steps, inputs]: what is known at each step, and the treatments to give there."""
    static = np.repeat(panel.static[:, None], panel.steps, axis=1)
    now = np.dstack([panel.treatments, panel.outcomes])
    before = np.pad(now, ((0, 0), (1, 0), (0, 0)))[:, :-1]
    return np.dstack([static, panel.covariates, before, treatments])
