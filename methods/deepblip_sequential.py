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

    Equation:
        R_k = Y_{t+tau} - E[Y_{t+tau} | H_{t+k}]
        Q_jk = A_{t+j} - E[A_{t+j} | H_{t+k}]
        e_k = R_k - sum_{j>k} psi_j(H_t) . Q_jk - psi_k(H_t) . Q_kk
        effect(a, a' | H_t) = sum_k psi_k(H_t) . (a_k - a'_k)

    H_t is the history at step t, A_t the treatments, Y_t the outcome and tau the horizon. Plans a and a' give
    a_k and a'_k at step t + k. psi_k is the blip of step t + k, and R and Q are the first stage's residuals.
    For k from tau down to 0, a network psi_k minimises the mean of e_k^2, with the later blips psi_j fixed.

    Assumptions: those of `DeepBlip`.

    Settings:
        backbone, training: the history's encoder, and how the networks are trained.
        nuisance: the first stage's networks and folds.
        feature_map: what the blips multiply: "identity", "interactions" or a function of the treatments.

    Source: the scheme that double optimization replaces in Ma, Frauen and Feuerriegel, DeepBlip: Estimating
    Conditional Average Treatment Effects Over Time.

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Linear(patients=40, steps=5).split(gamma=1.0, seed=0)
        >>> brief = deepblip.Training(epochs=1)
        >>> nuisance = deepblip.CrossFitting(training=brief)
        >>> method = deepblip.DeepBlipSequential(training=brief, nuisance=nuisance)
        >>> method = method.fit(train.panel, val.panel, horizon=1)
        >>> method.blips(test.panel).shape  # patients, origins, steps of the plan, treatments
        (6, 5, 2, 2)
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
            network = context.train(f"stage2_blip{k}", build, train, val, self.training)
            self.networks.insert(0, network)
            for batch, known in zip((train, val), blips, strict=True):
                known[:, :, k] = predict(network, batch, context.device)

    def _scaled_blips(self, data: Batch) -> Tensor:
        return torch.stack([predict(network, data, self.torch_device) for network in self.networks], dim=2)
