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

    Assumptions: those of `DRLearner`. Where the network cannot express the true effects, it fits them best
    on the histories with good overlap.

    Settings:
        backbone, training: the last regression's network, and how it is trained.
        nuisance: the first stage's networks and folds. The network of the variances takes them too.
        max_weight: the cap on a product of inverse propensities.

    Source: Frauen, Hess and Feuerriegel (2025).
    """

    label: ClassVar[str] = "IVW-DR-learner"

    def _weights(self, context: FitContext, parts: list[Batch]) -> list[Tensor]:
        return self._inverse_variances(context, parts)
