"""The shared backbone trained on the true effects: roughly the lowest error that H_t allows."""

from dataclasses import replace
from functools import partial
from typing import ClassVar

import torch
from torch import Tensor

from ..datasets.core.panel import Array, Panel
from ..datasets.core.settings import configurable
from .backbones import Backbone, Shape
from .core.base import NeuralMethod
from .core.context import FitContext
from .core.declared import Supports
from .core.oracle import Oracle
from .nn.batches import Batch, predict
from .nn.regression import HistoryRegression


class TrueBlipRegression(HistoryRegression):
    """H_t -> [patients, steps, rows, treatments]: the blips of horizon 0, then those of horizon 1, and so on.

    `sizes` is the number of rows of each horizon. The extra `complete` marks the windows that count.
    """

    blocks: Tensor  # [rows, horizons]: one where the row belongs to the horizon

    def __init__(self, backbone: Backbone, shape: Shape, start: Tensor, sizes: tuple[int, ...]) -> None:
        super().__init__(backbone, shape, start)
        self.register_buffer("blocks", torch.eye(len(sizes)).repeat_interleave(torch.tensor(sizes), dim=0))

    def loss(self, batch: Batch) -> Tensor:
        """The error of each blip, so that any plan can be asked, and of their sum, which is scored."""
        error = self(batch) - batch.extras["target"]
        squares = error.square().sum(dim=-1) @ self.blocks + (error.sum(dim=-1) @ self.blocks).square()
        losses = squares / (self.blocks.sum(dim=0) * error.shape[-1])
        return batch.total((losses * batch.extras["complete"]).mean(dim=-1))


@configurable
class OracleNet(Oracle, NeuralMethod):
    """The backbone trained on the true effects.

    It is a reference row, which shows roughly the lowest error that the history allows. Where effects add
    up, one fit serves every horizon.

    Equation:
        psi minimises E[sum_{k,f} d_kf^2 + (sum_{k,f} d_kf)^2]
        effect(a, a' | H_t) = sum_k psi_k(H_t) . (a_k - a'_k)

    H_t is the history at step t. Plans a and a' give a_k and a'_k at step t + k. psi_k is the network's blip
    of that step, and d_kf is its difference from the true blip for treatment f. Where effects do not add up,
    the network instead minimises the squared error of each fitted plan's effect against no treatment.

    Assumptions: it is shown the truth of the training and validation patients, with `reveal`.

    Settings:
        backbone, training: the history's encoder, and how the networks are trained.

    Source: this project.

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Linear(patients=40, steps=5).split(gamma=1.0, seed=0)
        >>> method = deepblip.OracleNet(training=deepblip.Training(epochs=1))
        >>> method = method.reveal(train.truth, val.truth)
        >>> method = method.fit(train.panel, val.panel, horizon=1)
        >>> method.blips(test.panel).shape  # patients, origins, steps of the plan, treatments
        (6, 5, 2, 2)
    """

    label: ClassVar[str] = "Oracle net"
    supports: ClassVar[Supports] = Supports(all_horizons=True, pools_horizons=True)
    revision: ClassVar[int] = 2

    def _fit(self, context: FitContext) -> None:
        train, val = self._blip_targets(context) if self._additive else self._plan_targets(context)
        # The network starts at the mean target of the origins that have a window of the longest horizon.
        train_truth, _ = self._revealed(context)
        longest = torch.as_tensor(train_truth.origins(context.horizon))
        start = train.extras["target"][longest].mean(dim=0)
        sizes = tuple(range(1, context.horizon + 2))
        network = partial(TrueBlipRegression, sizes=sizes) if self._additive else HistoryRegression
        build = partial(network, self.backbone, train.shape, start)
        self.network = context.train("regression", build, train, val, self.training)

    def _blip_targets(self, context: FitContext) -> list[Batch]:
        horizons = range(context.horizon + 1)
        return [
            batch.origins(
                target=torch.cat([self._scaled(truth.blips(h)) for h in horizons], dim=2),
                complete=torch.stack([batch.windows(h).mask for h in horizons], dim=-1),
            )
            for batch, truth in zip(context.steps, self._revealed(context), strict=True)
        ]

    def _plan_targets(self, context: FitContext) -> list[Batch]:
        batches = []
        parts = zip(context.steps, self._revealed(context), self._true_effects(context), strict=True)
        for batch, truth, effects in parts:
            has_truth = torch.as_tensor(truth.origins(context.horizon))
            batches.append(replace(batch, mask=batch.mask * has_truth).origins(target=self._scaled(effects)))
        return batches

    def _scaled(self, effects: Array) -> Tensor:
        return torch.as_tensor(effects / self.scaler.outcomes.deviation, dtype=torch.float32)

    def _plan_effects(self, panel: Panel) -> Array:
        return self.scaler.restore(predict(self.network, self.scaler(panel), self.torch_device))

    def _blips(self, panel: Panel) -> Array:
        first = self.horizon * (self.horizon + 1) // 2  # The rows of the shorter horizons come before.

        def rows(batch: Batch) -> Tensor:
            return self.network(batch)[:, :, first : first + self.horizon + 1]

        return self.scaler.restore(predict(rows, self.scaler(panel), self.torch_device))
