"""DeepBlip with DeepBlip+'s propensities: what that extension is without its local blips."""

from typing import ClassVar

from torch import Tensor

from ..datasets.errors import InputError
from ..datasets.settings import configurable
from .base import Role
from .batches import Batch
from .context import FitContext
from .deepblip import DeepBlip
from .moments import constant_blips
from .nuisance import Stage1, residuals_of
from .treatment_means import Propensities, treatment_means
from .windows import ahead


@configurable
class DeepBlipPropensity(DeepBlip):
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
