"""The doubly robust learner with inverse-variance weights (Frauen, Hess and Feuerriegel)."""

from typing import ClassVar

from torch import Tensor

from ..datasets.core.settings import configurable
from .core.context import FitContext
from .dr_learner import DRLearner
from .nn.batches import Batch


@configurable
class IVWDRLearner(DRLearner):
    """Doubly robust learner with inverse-variance weights.

    It is `DRLearner`, whose last regression weights each history by the inverse of the expected sum of both
    plans' squared inverse propensities. Histories after which a plan is rarely followed then count less.

    Equation:
        W_k(a) = min(max_weight, prod_{j<=k} 1{A_{t+j} = a_j} / P(A_{t+j} = a_j | H_{t+j}))
        D(a) = mu_0 + sum_k W_k(a) (mu_{k+1} - mu_k), where mu_{tau+1} = Y_{t+tau}
        V(H_t) = 1 + E[sum_k (W_k(a)^2 + W_k(a')^2) | H_t]
        effect(a, a' | H_t) = f(H_t), where f minimises E[(D(a) - D(a') - f(H_t))^2 / V(H_t)]

    H_t is the history at step t, A_t the treatments, Y_t the outcome and tau the horizon. Plans a and a' give
    a_k and a'_k at step t + k. mu_k is the iterated regressions' mean of Y_{t+tau} given H_{t+k}, if the plan
    is followed from step t + k on. A network estimates V, which grows with the variance of the target.

    Assumptions: those of `DRLearner`. Where the network cannot express the true effects, it fits them best
    on the histories with good overlap.

    Settings:
        backbone, training: the last regression's network, and how it is trained.
        nuisance: the first stage's networks and folds. The network of the variances takes them too.
        max_weight: the cap on a product of inverse propensities.

    Source: Frauen, Hess and Feuerriegel (2025).

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Linear(patients=40, steps=5).split(gamma=1.0, seed=0)
        >>> brief = deepblip.Training(epochs=1)
        >>> nuisance = deepblip.CrossFitting(training=brief)
        >>> method = deepblip.IVWDRLearner(training=brief, nuisance=nuisance)
        >>> method = method.fit(train.panel, val.panel, horizon=1)
        >>> method.effect(test.panel, plan=[[1, 1], [1, 1]], baseline=[[0, 0], [0, 0]]).shape
        (6, 5)
    """

    label: ClassVar[str] = "IVW-DR-learner"

    def _weights(self, context: FitContext, parts: list[Batch]) -> list[Tensor]:
        return self._inverse_variances(context, parts)
