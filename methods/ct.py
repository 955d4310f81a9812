"""The Causal Transformer (Melnychuk, Frauen and Feuerriegel): balancing by domain confusion."""

from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Annotated, ClassVar, Generic, TypeVar

import torch
from pydantic import Field, NonNegativeFloat
from torch import Tensor, nn

from ..datasets.core.settings import configurable
from .backbones import Backbone, Shape
from .core.context import FitContext
from .core.declared import Supports
from .core.path_method import PathMethod
from .nn.batches import Batch
from .nn.one_step import OneStepNetwork
from .nn.training import Network, Update, rising
from .nuisances.classifiers import log_probability, treatment_classifier

M = TypeVar("M", bound=nn.Module)


def confusion_loss(logits: Tensor) -> Tensor:
    """[...]: the cross-entropy from the uniform distribution, lowest when the classifier can tell nothing."""
    return -logits.log_softmax(dim=-1).mean(dim=-1)


class MovingAverage(nn.Module, Generic[M]):
    """A frozen copy of a module that follows an exponential moving average of its weights."""

    def __init__(self, module: M, decay: float) -> None:
        super().__init__()
        self.module = deepcopy(module).requires_grad_(False)
        self.decay = decay
        self.count = 0

    @torch.no_grad()
    def follow(self, module: M) -> None:
        # The decay starts low, or a short fit would end near its random initial weights.
        self.count += 1
        decay = min(self.decay, (1 + self.count) / (10 + self.count))
        for average, current in zip(self.module.parameters(), module.parameters(), strict=True):
            average.lerp_(current, 1 - decay)


def mask_covariates(batch: Batch, last_seen: Tensor) -> Batch:
    """Zero each patient's covariates after step `last_seen`, and add a column that flags those steps."""
    if not batch.shape.covariates:
        return batch
    steps = torch.arange(batch.mask.shape[1], device=last_seen.device)
    hidden = (steps > last_seen[:, None]).unsqueeze(-1).float()
    return replace(batch, covariates=torch.cat([batch.covariates * (1 - hidden), hidden], dim=-1))


class ConfusionNetwork(Network):
    """An outcome model and a treatment classifier. Each is updated against the other's moving average."""

    def __init__(self, backbone: Backbone, shape: Shape, alpha: float, decay: float) -> None:
        super().__init__()
        self.alpha = alpha
        flags = 1 if shape.covariates else 0  # the column that `mask_covariates` adds
        self.model = OneStepNetwork(backbone, shape._replace(covariates=shape.covariates + flags))
        self.model.encoder.skip_flagged_covariates()
        self.classifier = treatment_classifier(backbone, shape)
        self.average_model = MovingAverage(self.model, decay)
        self.average_classifier = MovingAverage(self.classifier, decay)

    def updates(self) -> list[Update]:
        return [
            Update(list(self.model.parameters()), self.loss),
            Update(list(self.classifier.parameters()), self.classifier_loss),
        ]

    def after_update(self, index: int) -> None:
        if index == 0:
            self.average_model.follow(self.model)
        else:
            self.average_classifier.follow(self.classifier)

    def views(self, batch: Batch) -> list[Batch]:
        """The batch as observed, and again with trailing covariates masked, as they are in a rollout."""
        whole = mask_covariates(batch, batch.lengths)
        if not batch.shape.covariates:
            return [whole]
        share = torch.rand(len(batch), device=batch.mask.device) if self.training else 0.5
        return [whole, mask_covariates(batch, (share * batch.lengths).long())]

    def _balanced(self, representation: Tensor) -> Tensor:
        """The representation without the direct path's columns, which no training could balance."""
        return representation[..., : self.classifier.hidden.in_features]

    def loss(self, batch: Batch) -> Tensor:
        losses = []
        for view in self.views(batch):
            representation = self.model(view)
            confusion = confusion_loss(self.average_classifier.module(self._balanced(representation)))
            error = self.model.squared_error(representation, view)
            losses.append(view.total(error + self.alpha * rising(self.progress) * confusion))
        return torch.stack(losses).mean()

    def classifier_loss(self, batch: Batch) -> Tensor:
        """The paper scales this by alpha too, which Adam's step ignores."""
        representations = (self._balanced(self.average_model.module(view)) for view in self.views(batch))
        logits = torch.stack([self.classifier(representation) for representation in representations])
        treatments = batch.treatments.expand(len(logits), -1, -1, -1)
        return -batch.total(log_probability(logits, treatments).mean(dim=0))

    def score(self, batch: Batch) -> Tensor:
        """The factual error of the averaged weights, which are the ones that predict."""
        return torch.stack([self.average_model.module.loss(view) for view in self.views(batch)]).mean()


@configurable
class CausalTransformer(PathMethod):
    """Causal Transformer.

    It predicts the next outcome from a balanced representation, and estimates the outcome under a plan by
    feeding its own predictions back in. One fit serves every horizon.

    Equation:
        p minimises E[-log p(A_s | Z_s)]
        Z and m minimise E[(Y_s - m(Z_s, A_s))^2 - (alpha / C) sum_c log p(c | Z_s)]
        outcome(a | H_t) = m(Z*_{t+tau}, a_tau)

    H_t is the history at step t, A_t the treatments, Y_t the outcome and tau the horizon. A plan a gives a_k
    at step t + k. Z_s is the representation of H_s, m predicts the outcome from it, and p classifies the
    treatments among their C combinations c. Z* represents H_t followed by the plan's treatments, the
    predicted outcomes and no covariates.

    Assumptions: those of `CRN`.

    Settings:
        backbone, training: the history's encoder, and how the networks are trained.
        alpha: the final weight of the balancing loss.
        decay: the decay of the weights' moving average. The averaged weights are the ones that predict.

    Source: Melnychuk, Frauen and Feuerriegel (2022).

    Departures from the DeepBlip paper's description:
        - Alpha rises on the schedule of `CRN`. It does not scale the classifier's loss, where Adam would
          ignore it.
        - A rollout has no future covariates, so every batch is also seen with its last covariates masked. The
          transformer removes them from attention and from the streams' mean, as the authors do. The LSTM gets
          zeros and a flag.
        - The average's decay after n steps is at most (1 + n) / (10 + n), or a short fit would stay near its
          initial weights.

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Linear(patients=40, steps=5).split(gamma=1.0, seed=0)
        >>> brief = deepblip.Training(epochs=1)
        >>> method = deepblip.CausalTransformer(training=brief)
        >>> method = method.fit(train.panel, val.panel, horizon=1)
        >>> path = method.effect_path(test.panel, plan=[[1, 1], [1, 1]], baseline=[[0, 0], [0, 0]])
        >>> path.shape  # patients, origins, steps of the plan
        (6, 5, 2)
    """

    label: ClassVar[str] = "CT"
    supports: ClassVar[Supports] = Supports(
        continuous_treatments=False, all_horizons=True, effect_paths=True, outcomes=True
    )
    revision: ClassVar[int] = 2

    alpha: NonNegativeFloat = 0.01
    decay: Annotated[float, Field(ge=0, lt=1)] = 0.99

    def _fit(self, context: FitContext) -> None:
        train, val = context.steps
        build = partial(ConfusionNetwork, self.backbone, train.shape, self.alpha, self.decay)
        self.network = context.train("network", build, train, val, self.training).average_model.module

    def _paths(self, batch: Batch, plans: Tensor) -> Tensor:
        start = self.network.encoder.start(mask_covariates(batch, batch.lengths).history)
        # Every step of a rollout has these covariates: zeros, and the flag that they are masked.
        unseen = mask_covariates(batch, torch.full_like(batch.lengths, -1)).covariates[0, 0]
        return torch.stack(
            [self.network.roll_out_path(start, batch.static, plan, unseen) for plan in plans], dim=-1
        )
