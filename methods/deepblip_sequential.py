"""DeepBlip's moment equations solved in order, with a network for each blip. Its cost grows with tau."""

from functools import partial
from typing import ClassVar

import torch
from torch import Tensor

from ..datasets.settings import configurable
from .base import NeuralMethod, Role, Traits
from .batches import Batch, predict
from .context import FitContext
from .moments import step_problem
from .nuisance import Stage1, residuals_of
from .regression import HistoryRegression
from .two_stage import TwoStageMethod


class SingleBlipNetwork(HistoryRegression):
    """H_t -> one step's blip. The later blips are fixed, so its own loss is a valid score."""

    def loss(self, batch: Batch) -> Tensor:
        explained = (self(batch) * batch.extras["own"]).sum(dim=-1)
        return batch.total((batch.extras["target"] - explained).square())


@configurable
class DeepBlipSequential(TwoStageMethod, NeuralMethod):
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
