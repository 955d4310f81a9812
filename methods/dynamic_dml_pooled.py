"""Dynamic DML with one lasso for all origins, on a fixed number of recent steps."""

import time
from typing import Annotated, ClassVar

import torch
from pydantic import Field, PositiveInt
from torch import Tensor

from ..datasets.core.settings import configurable
from .blips.moments import Residuals
from .blips.stage1 import Stage1, residuals_of
from .core.context import FitContext
from .core.declared import Traits
from .core.two_stage import TwoStageMethod
from .dynamic_dml import fit_origin, log_lassos
from .nn.batches import Batch, predict
from .nn.sparse import recent_steps
from .nuisances.crossfit import assign_folds


@configurable
class PooledDynamicDML(TwoStageMethod):
    """Dynamic double machine learning, pooled over origins.

    It estimates the blips of `DynamicDML` as sparse linear functions of the static features and the last few
    steps. One lasso for each step of the window serves all origins, so it learns from every window of every
    patient, and not from one window a patient.

    Assumptions: those of `DynamicDML`, and that the blips depend on the recent steps in the same way at every
    origin.

    Settings:
        nuisance: the first stage's networks and folds.
        feature_map: what the blips multiply: "identity", "interactions" or a function of the treatments.
        lags: the number of steps that the blips read.
        lasso_folds: the folds of patients that choose the lasso's penalty.

    Source: Lewis and Syrgkanis (2021). The pooling is this project's.
    """

    label: ClassVar[str] = "Pooled Dynamic DML"
    traits: ClassVar[Traits] = Traits(unbiased=True, neural=False, orthogonal=True, plans_in_one_pass=True)

    lags: PositiveInt = 3
    lasso_folds: Annotated[int, Field(ge=2)] = 3

    def _history(self, batch: Batch) -> Tensor:
        static = batch.static.unsqueeze(1).expand(-1, batch.mask.shape[1], -1)
        return torch.cat([static, recent_steps(batch, self.lags)], dim=-1)

    def _fit_blips(self, context: FitContext, stage1: Stage1) -> None:
        started, train = time.perf_counter(), stage1.train
        rows = train.mask > 0
        persons = context.train_panel.persons
        folds = assign_folds(rows.any(dim=1), self.lasso_folds, context.seed_for("lasso"), persons)
        residuals = Residuals(*(part[rows] for part in residuals_of(train)))
        self.model = fit_origin(
            self._history(train)[rows].numpy(), residuals, folds[rows.nonzero()[:, 0]].numpy()
        )
        log_lassos(self, context, stage1, started)

    def _scaled_blips(self, data: Batch) -> Tensor:
        def blips(batch: Batch) -> Tensor:
            return self.model(self._history(batch).flatten(0, 1).numpy()).unflatten(0, batch.mask.shape)

        # Stage 1's batches end at their last origin, and `predict` leaves the rest at zero.
        return predict(blips, data, torch.device("cpu"))
