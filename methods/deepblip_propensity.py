"""DeepBlip with DeepBlip+'s propensities: what that extension is without its local blips."""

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

    Assumptions: those of `DeepBlip`.

    Settings:
        backbone, training: the history's encoder, and how the networks are trained.
        nuisance: the first stage's networks and folds.
        propensities: the propensity network and its folds.

    Source: this project.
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
            return batch.attach(**residuals_of(batch)._replace(own=own)._asdict())

        shared = super()._fit_first_stage(context)
        train, val = map(
            with_own_residuals, (shared.train, shared.val), treatment_means(context, self.propensities)
        )
        return Stage1(train, val, constant_blips(residuals_of(train), train.mask))
