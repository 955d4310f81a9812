"""DeepBlip without double optimization: the ablation that shows what detaching is for."""

from typing import ClassVar

from torch import Tensor

from ..datasets.core.settings import configurable
from .blips.moments import moment_loss
from .blips.stage1 import residuals_of
from .core.declared import Role, Traits
from .deepblip import BlipNetwork, DeepBlip
from .nn.batches import Batch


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
    """DeepBlip without double optimization.

    It estimates DeepBlip's blips, but minimises the summed loss in one pass. It is an ablation that shows
    the bias which double optimization removes.

    Assumptions: those of `DeepBlip`. Even under them it is biased by time-varying confounding.

    Settings:
        backbone, training: the history's encoder, and how the networks are trained.
        nuisance: the first stage's networks and folds.
        feature_map: what the blips multiply: "identity", "interactions" or a function of the treatments.

    Source: the ablation in Ma, Frauen and Feuerriegel, DeepBlip: Estimating Conditional Average Treatment
    Effects Over Time.
    """

    label: ClassVar[str] = "DeepBlip-WDO"
    role: ClassVar[Role] = "ablation"
    traits: ClassVar[Traits] = Traits(plans_in_one_pass=True)
    network_class: ClassVar[type[BlipNetwork]] = JointBlipNetwork
