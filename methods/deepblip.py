"""DeepBlip (Ma, Frauen and Feuerriegel): all blips from one network, by double optimization."""

from typing import ClassVar

import torch
from torch import Tensor

from ..datasets.settings import configurable
from .base import NeuralMethod, Role, Traits
from .batches import Batch, predict
from .context import FitContext
from .moments import moment_loss
from .nuisance import Stage1, residuals_of
from .regression import HistoryRegression
from .two_stage import TwoStageMethod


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
