"""Cross-fitting by patient: no patient's nuisances come from a network that trained on that patient."""

from collections.abc import Callable
from typing import Annotated

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from ...datasets.core.panel import Array
from ...datasets.core.settings import settings
from ..backbones import LSTM, Backbone
from ..core.context import FitContext
from ..nn.batches import Batch, predict
from ..nn.training import Network, Training


@settings
class CrossFitting:
    """A first stage's settings: its `backbone`, its `training`, and the number of `folds` of patients.

    As in the paper, the backbone is an LSTM whatever the second stage's is.
    """

    backbone: Backbone = LSTM()
    training: Training = Training()
    folds: Annotated[int, Field(ge=2)] = 2


def assign_folds(usable: Tensor, folds: int, seed: int, persons: Array) -> Tensor:
    """[patients]: a random fold for each, with the `usable` patients spread evenly.

    Patients that have the same number in `persons` are copies of each other, and share a fold.
    """
    _, first_copy, person = np.unique(persons, return_index=True, return_inverse=True)
    usable = usable[first_copy]
    order = torch.randperm(len(usable), generator=torch.Generator().manual_seed(seed))
    order = order[usable[order].long().argsort(stable=True)]
    return (order.argsort() % folds)[person]


def cross_fit(
    context: FitContext,
    stage: str,
    build: Callable[[], Network],
    data: Batch,
    val: Batch,
    config: CrossFitting,
    *,
    seed_as: str = "",
) -> tuple[Tensor, Tensor]:
    """The networks' outputs, [patients, steps, ...], for the training and the validation patients.

    A training patient's come from the network that left its fold out; a validation patient's are the mean
    of all the networks'.
    """
    persons = context.train_panel.persons
    folds = assign_folds(data.mask.any(dim=1), config.folds, context.seed_for("folds"), persons)
    held_out = []
    val_outputs = []
    for fold in range(config.folds):
        training_patients = (folds != fold).nonzero().flatten()
        left_out = (folds == fold).nonzero().flatten()
        network = context.train(
            f"{stage}_fold{fold}",
            build,
            data.select(training_patients),
            val,
            config.training,
            seed_as=f"{seed_as or stage}_fold{fold}",
        )
        held_out.append((left_out, predict(network, data.select(left_out), context.device)))
        val_outputs.append(predict(network, val, context.device))
    outputs = torch.zeros(*data.mask.shape, *val_outputs[0].shape[2:])
    for patients, values in held_out:
        outputs[patients, : values.shape[1]] = values
    return outputs, torch.stack(val_outputs).mean(dim=0)
