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

    Equation:
        R_k = Y_{t+tau} - E[Y_{t+tau} | H_{t+k}]
        Q_jk = A_{t+j} - E[A_{t+j} | H_{t+k}]
        e_k = R_k - sum_{j>k} psi_j(H_t) . Q_jk - psi_k(H_t) . Q_kk
        effect(a, a' | H_t) = sum_k psi_k(H_t) . (a_k - a'_k)

    H_t is the history at step t, A_t the treatments, Y_t the outcome and tau the horizon. Plans a and a' give
    a_k and a'_k at step t + k. psi_k is the blip of step t + k, and R and Q are the first stage's residuals.
    One network minimises the mean over k of e_k^2. Unlike in `DeepBlip`, the gradient also flows through the
    later blips psi_j.

    Assumptions: those of `DeepBlip`. Even under them it is biased by time-varying confounding.

    Settings:
        backbone, training: the history's encoder, and how the networks are trained.
        nuisance: the first stage's networks and folds.
        feature_map: what the blips multiply: "identity", "interactions" or a function of the treatments.

    Source: the ablation in Ma, Frauen and Feuerriegel, DeepBlip: Estimating Conditional Average Treatment
    Effects Over Time.

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Linear(patients=40, steps=5).split(gamma=1.0, seed=0)
        >>> brief = deepblip.Training(epochs=1)
        >>> nuisance = deepblip.CrossFitting(training=brief)
        >>> method = deepblip.DeepBlipWDO(training=brief, nuisance=nuisance)
        >>> method = method.fit(train.panel, val.panel, horizon=1)
        >>> method.blips(test.panel).shape  # patients, origins, steps of the plan, treatments
        (6, 5, 2, 2)
    """

    label: ClassVar[str] = "DeepBlip-WDO"
    role: ClassVar[Role] = "ablation"
    traits: ClassVar[Traits] = Traits(plans_in_one_pass=True)
    network_class: ClassVar[type[BlipNetwork]] = JointBlipNetwork
