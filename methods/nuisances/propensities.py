"""q(H_s) = E[A_s | H_s] from a network of its own, whose errors are not those of an outcome network."""

from functools import partial

import torch
from pydantic import NonNegativeFloat, NonNegativeInt
from torch import Tensor
from torch.nn.functional import softplus

from ...datasets.core.settings import settings
from ..core.context import FitContext
from ..nn.batches import Batch
from ..nn.sparse import GroupPenalty, SparseRegression
from ..nn.training import Network, Training
from .classifiers import calibration_error
from .crossfit import CrossFitting, cross_fit

# The penalty needs large steps to bring an input's weights to zero within the common number of epochs.
SPARSE_TRAINING = Training(learning_rate=1e-2, batch_size=16)


@settings
class Propensities(CrossFitting):
    """The settings of a cross-fitted network that predicts each step's treatments from the history.

    Besides those of `CrossFitting`, `recent_steps` is how many of the latest steps its linear path reads,
    and `penalty` and `concave` are the strength and the shape of the penalty that drops inputs.
    """

    training: Training = SPARSE_TRAINING
    recent_steps: NonNegativeInt = 6
    penalty: NonNegativeFloat = 1e-3
    concave: bool = True


class TreatmentNetwork(Network):
    binary: Tensor
    start: Tensor

    def __init__(self, config: Propensities, train: Batch, binary: Tensor) -> None:
        super().__init__()
        self.penalty = GroupPenalty(config.penalty, config.concave)
        means = train.mean(train.terms)
        self.register_buffer("binary", binary.clone())
        self.register_buffer("start", torch.where(binary, means.logit(eps=1e-6), means))
        self.model = SparseRegression(config.backbone, train.shape, len(binary), config.recent_steps)

    def forward(self, batch: Batch) -> Tensor:
        x = self.start + self.model(batch)
        return torch.where(self.binary, x.sigmoid(), x)

    def score(self, batch: Batch) -> Tensor:
        """The log loss of a binary treatment, and the squared error of a dose."""
        x = self.start + self.model(batch)
        given = batch.terms
        log_loss = softplus(x) - x * given
        squared_error = (x - given).square()
        return batch.total(torch.where(self.binary, log_loss, squared_error).sum(dim=-1))

    def loss(self, batch: Batch) -> Tensor:
        return self.score(batch) + self.penalty(self.model.groups(), self.progress) * batch.mask.sum()


def treatment_means(context: FitContext, config: Propensities) -> tuple[Tensor, Tensor]:
    """The cross-fitted q, [patients, steps, treatments], of the training and of the validation patients."""
    train, val = context.steps
    binary = torch.as_tensor(context.train_panel.binary)
    return context.once(("treatment_means", config), partial(term_means, context, config, train, val, binary))


def term_means(
    context: FitContext, config: Propensities, train: Batch, val: Batch, binary: Tensor
) -> tuple[Tensor, Tensor]:
    """As `treatment_means`, for the batches' extra `features` if they have any. It logs their errors."""
    build = partial(TreatmentNetwork, config, train, binary)
    train_means, val_means = cross_fit(context, "propensity", build, train, val, config)
    given = train.terms[train.mask > 0].T
    predicted = train_means[train.mask > 0].T
    diagnostics = context.log.diagnostics
    diagnostics["propensity_mse"] = float((given - predicted).square().mean())
    errors = list(map(calibration_error, predicted[binary], given[binary]))
    if errors:
        diagnostics["propensity_calibration_error"] = sum(errors) / len(errors)
    return train_means, val_means
