"""DeepBlip without double optimization: the ablation that shows what detaching is for."""

from typing import ClassVar

from torch import Tensor

from ..datasets.settings import configurable
from .base import Role, Traits
from .batches import Batch
from .deepblip import BlipNetwork, DeepBlip
from .moments import moment_loss
from .nuisance import residuals_of


class JointBlipNetwork(BlipNetwork):
    def loss(self, batch: Batch) -> Tensor:
        """One pass, nothing detached: earlier steps pull the later blips towards a confounded fit."""
        blips = self(batch)
        return batch.total(moment_loss(residuals_of(batch), blips, blips))

    def score(self, batch: Batch) -> Tensor:
        """Its own loss. DeepBlip's score would keep an undertrained checkpoint, which hides the bias."""
        return self.loss(batch)


@configurable
class DeepBlipWDO(DeepBlip):
    label: ClassVar[str] = "DeepBlip-WDO"
    role: ClassVar[Role] = "ablation"
    traits: ClassVar[Traits] = Traits(plans_in_one_pass=True)
    network_class: ClassVar[type[BlipNetwork]] = JointBlipNetwork
