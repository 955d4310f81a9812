"""DeepBlip with the propensity network of DeepBlip+: the ablation that shows what local blips add."""

from typing import ClassVar

from torch import Tensor

from ..datasets.core.errors import InputError
from ..datasets.core.settings import configurable
from .blips.moments import constant_blips
from .blips.stage1 import Stage1, residuals_of
from .core.context import FitContext
from .core.declared import Role
from .deepblip import DeepBlip
from .nn.batches import Batch
from .nn.windows import ahead
from .nuisances.propensities import Propensities, treatment_means


@configurable
class DeepBlipPropensity(DeepBlip):
    """DeepBlip with a separate propensity network.

    It estimates DeepBlip's blips, but takes each step's treatment residual from the propensity network of
    DeepBlip+. It is an ablation: DeepBlip+ without its local blips.

    Equation:
        R_k = Y_{t+tau} - E[Y_{t+tau} | H_{t+k}]
        Q_jk = A_{t+j} - E[A_{t+j} | H_{t+k}]
        e_k = R_k - sum_{j>k} psi_j(H_t) . Q_jk - psi_k(H_t) . (A_{t+k} - q(H_{t+k}))
        effect(a, a' | H_t) = sum_k psi_k(H_t) . (a_k - a'_k)

    H_t is the history at step t, A_t the treatments, Y_t the outcome and tau the horizon. Plans a and a' give
    a_k and a'_k at step t + k. psi_k is the blip of step t + k, and R and Q are the first stage's residuals.
    q is the propensity network's mean of the treatments. The network of the blips minimises the mean of
    e_k^2, as in `DeepBlip`.

    Assumptions: those of `DeepBlip`.

    Settings:
        backbone, training: the history's encoder, and how the networks are trained.
        nuisance: the first stage's networks and folds.
        propensities: the propensity network and its folds.

    Source: this project.

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Linear(patients=40, steps=5).split(gamma=1.0, seed=0)
        >>> brief = deepblip.Training(epochs=1)
        >>> nuisance = deepblip.CrossFitting(training=brief)
        >>> propensities = deepblip.Propensities(training=brief)
        >>> method = deepblip.DeepBlipPropensity(training=brief, nuisance=nuisance, propensities=propensities)
        >>> method = method.fit(train.panel, val.panel, horizon=1)
        >>> method.blips(test.panel).shape  # patients, origins, steps of the plan, treatments
        (6, 5, 2, 2)
    """

    label: ClassVar[str] = "DeepBlip, own propensities"
    role: ClassVar[Role] = "ablation"

    propensities: Propensities = Propensities()

    def __post_init__(self) -> None:
        if self.feature_map != "identity":
            raise InputError(f"{self.name} takes no feature map. Use deepblip for one.")

    def _fit_first_stage(self, context: FitContext) -> Stage1:
        def with_own_residuals(batch: Batch, means: Tensor) -> Batch:
            own = ahead(batch.treatments - means, context.horizon)
            residuals = residuals_of(batch)._replace(own=own)
            return batch.attach(**residuals._asdict())

        shared = super()._fit_first_stage(context)
        train_means, val_means = treatment_means(context, self.propensities)
        train = with_own_residuals(shared.train, train_means)
        val = with_own_residuals(shared.val, val_means)
        return Stage1(train, val, constant_blips(residuals_of(train), train.mask))
