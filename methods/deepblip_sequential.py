"""DeepBlip's moment equations solved in order, with a network for each blip. Its cost grows with tau."""

from functools import partial
from typing import ClassVar

import torch
from torch import Tensor

from ..datasets.core.settings import configurable
from .blips.moments import step_problem
from .blips.stage1 import Stage1, residuals_of
from .core.base import NeuralMethod
from .core.context import FitContext
from .core.declared import Role, Traits
from .core.two_stage import TwoStageMethod
from .nn.batches import Batch, predict
from .nn.regression import HistoryRegression


class SingleBlipNetwork(HistoryRegression):
    """H_t -> one step's blip. The later blips are fixed, so its own loss is a valid score."""

    def loss(self, batch: Batch) -> Tensor:
        explained = (self(batch) * batch.extras["own"]).sum(dim=-1)
        return batch.total((batch.extras["target"] - explained).square())


@configurable
class DeepBlipSequential(TwoStageMethod, NeuralMethod):
    """DeepBlip with one network for each blip.

    It estimates DeepBlip's blips one at a time, from the window's last step to its first. Its cost
    therefore grows with the horizon.

    Assumptions: those of `DeepBlip`.

    Settings:
        backbone, training: the history's encoder, and how the networks are trained.
        nuisance: the first stage's networks and folds.
        feature_map: what the blips multiply: "identity", "interactions" or a function of the treatments.

    Source: the scheme that double optimization replaces in Ma, Frauen and Feuerriegel, DeepBlip: Estimating
    Conditional Average Treatment Effects Over Time.
    """

    label: ClassVar[str] = "DeepBlip-sequential"
    role: ClassVar[Role] = "ablation"
    traits: ClassVar[Traits] = Traits(unbiased=True, orthogonal=True, plans_in_one_pass=True)

    def _fit_blips(self, context: FitContext, stage1: Stage1) -> None:
        batches = stage1.train, stage1.val
        blips = [torch.zeros_like(residuals_of(batch).own) for batch in batches]
        self.networks: list[SingleBlipNetwork] = []
        for k in reversed(range(context.horizon + 1)):
            train, val = (
                batch.attach(**step_problem(residuals_of(batch), known, k)._asdict())
                for batch, known in zip(batches, blips, strict=True)
            )
            build = partial(SingleBlipNetwork, self.backbone, train.shape, stage1.constants[k])
            self.networks.insert(0, context.train(f"stage2_blip{k}", build, train, val, self.training))
            for batch, known in zip((train, val), blips, strict=True):
                known[:, :, k] = predict(self.networks[0], batch, context.device)

    def _scaled_blips(self, data: Batch) -> Tensor:
        return torch.stack([predict(network, data, self.torch_device) for network in self.networks], dim=2)
