"""DeepBlip (Ma, Frauen and Feuerriegel): all blips from one network, by double optimization."""

from typing import ClassVar

import torch
from torch import Tensor

from ..datasets.core.settings import configurable
from .blips.moments import moment_loss
from .blips.stage1 import Stage1, residuals_of
from .core.base import NeuralMethod
from .core.context import FitContext
from .core.declared import Role, Traits
from .core.two_stage import TwoStageMethod
from .nn.batches import Batch, predict
from .nn.regression import HistoryRegression


class BlipNetwork(HistoryRegression):
    """H_t -> [patients, steps, K, F], starting at the constant blips."""

    def loss(self, batch: Batch) -> Tensor:
        """Double optimization: the error of step k trains only the blip of step k.

        The later blips in that error come from a separate pass, without gradients.
        """
        with torch.no_grad():
            later_blips = self(batch)
        return batch.total(moment_loss(residuals_of(batch), self(batch), later_blips))

    def score(self, batch: Batch) -> Tensor:
        """The loss with the later blips held at the constants.

        The training loss cannot compare checkpoints. Detaching does not change its value, so its minimum is
        the biased solution of `DeepBlipWDO`.
        """
        return batch.total(moment_loss(residuals_of(batch), self(batch), self.start))


@configurable
class DeepBlip(TwoStageMethod, NeuralMethod):
    """DeepBlip, a neural structural nested mean model.

    It estimates blips: the effect on the outcome at t + horizon of one unit of a treatment at each step of
    the window, given the history at t. A plan's effect is the sum of its blips. A cross-fitted first stage
    predicts the outcome and the treatments, and one network then learns all blips from what those
    predictions leave unexplained.

    Equation:
        R_k = Y_{t+tau} - E[Y_{t+tau} | H_{t+k}]
        Q_jk = A_{t+j} - E[A_{t+j} | H_{t+k}]
        e_k = R_k - sum_{j>k} psi_j(H_t) . Q_jk - psi_k(H_t) . Q_kk
        effect(a, a' | H_t) = sum_k psi_k(H_t) . (a_k - a'_k)

    H_t is the history at step t, A_t the treatments, Y_t the outcome and tau the horizon. Plans a and a' give
    a_k and a'_k at step t + k. psi_k is the blip of step t + k, and R and Q are the first stage's residuals.
    One network minimises the mean over k of e_k^2, and no gradient flows through the later blips psi_j.

    Assumptions: those of every `Method`, and that the blips depend on the history at t alone and are linear
    in the treatments. So one treatment must not change the effect of the next.

    Settings:
        backbone, training: the history's encoder, and how the networks are trained.
        nuisance: the first stage's networks and folds.
        feature_map: what the blips multiply: "identity", "interactions" or a function of the treatments.

    Source: Ma, Frauen and Feuerriegel, DeepBlip: Estimating Conditional Average Treatment Effects Over
    Time.

    Departures from the DeepBlip paper's description:
        - The summed loss cannot choose a checkpoint, because its minimum is the biased solution of
          `DeepBlipWDO`. So constant blips are solved first, the heads start there, and a checkpoint is scored
          with the later blips held at those constants. That score is exact only if the later blips are
          constant.
        - In each stage the heads share one hidden layer, which keeps the cost flat in the horizon.
        - A validation patient's residuals use the mean of the folds' networks. Dropout is on in the detached
          pass.

    Where the authors' code (`mHaoruikk/DeepBlip` at 8e87b0e) differs from their paper, this class follows the
    paper. In that code the default loss is the absolute value of batch-averaged moments, the head for
    E[A_{t+j} | H_{t+k}] reads step t + j, and the transformer cannot be constructed.

    The first stage's error sets the bias, and adds up over the steps. Each run records it on held-out
    patients, in the diagnostics that start with `stage1_`.

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Linear(patients=40, steps=5).split(gamma=1.0, seed=0)
        >>> brief = deepblip.Training(epochs=1)
        >>> nuisance = deepblip.CrossFitting(training=brief)
        >>> method = deepblip.DeepBlip(training=brief, nuisance=nuisance)
        >>> method = method.fit(train.panel, val.panel, horizon=1)
        >>> method.blips(test.panel).shape  # patients, origins, steps of the plan, treatments
        (6, 5, 2, 2)
    """

    label: ClassVar[str] = "DeepBlip"
    role: ClassVar[Role] = "proposed"
    traits: ClassVar[Traits] = Traits(unbiased=True, orthogonal=True, plans_in_one_pass=True)
    network_class: ClassVar[type[BlipNetwork]] = BlipNetwork

    def _fit_blips(self, context: FitContext, stage1: Stage1) -> None:
        def build() -> BlipNetwork:
            return self.network_class(self.backbone, stage1.train.shape, stage1.constants)

        self.network = context.train("stage2", build, stage1.train, stage1.val, self.training)

    def _scaled_blips(self, data: Batch) -> Tensor:
        return predict(self.network, data, self.torch_device)
