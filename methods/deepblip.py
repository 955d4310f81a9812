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
        """Double optimization: step k moves only its own blip; the later ones come from a second pass."""
        with torch.no_grad():
            later_blips = self(batch)
        return batch.total(moment_loss(residuals_of(batch), self(batch), later_blips))

    def score(self, batch: Batch) -> Tensor:
        """The loss with the later blips held at the constants.

        The training loss is no score: detaching does not change its value, and its minimum is the biased
        solution of `deepblip_wdo`.
        """
        return batch.total(moment_loss(residuals_of(batch), self(batch), self.start))


@configurable
class DeepBlip(TwoStageMethod, NeuralMethod):
    """DeepBlip, a neural structural nested mean model.

    It estimates blips: the effect on the outcome at t + horizon of one unit of a treatment at each step of
    the window, given the history at t. A plan's effect is the sum of its blips. A cross-fitted first stage
    predicts the outcome and the treatments, and one network then learns all blips from what those
    predictions leave unexplained.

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
