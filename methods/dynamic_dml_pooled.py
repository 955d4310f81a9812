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

    Equation:
        R_k = Y_{t+tau} - E[Y_{t+tau} | H_{t+k}]
        Q_jk = A_{t+j} - E[A_{t+j} | H_{t+k}]
        psi_k(H_t) = c_k + B_k x_t
        e_k = R_k - sum_{j>k} psi_j(H_t) . Q_jk - psi_k(H_t) . Q_kk
        effect(a, a' | H_t) = sum_k psi_k(H_t) . (a_k - a'_k)

    H_t is the history at step t, A_t the treatments, Y_t the outcome and tau the horizon. Plans a and a' give
    a_k and a'_k at step t + k. psi_k is the blip of step t + k, and R and Q are the first stage's residuals.
    x_t holds the static features and the last `lags` steps, standardised. For k from tau down to 0, the
    constant c_k and the slopes B_k minimise the mean of e_k^2 over all origins, plus a lasso penalty on B_k.

    Assumptions: those of `DynamicDML`, and that the blips depend on the recent steps in the same way at every
    origin.

    Settings:
        nuisance: the first stage's networks and folds.
        feature_map: what the blips multiply: "identity", "interactions" or a function of the treatments.
        lags: the number of steps that the blips read.
        lasso_folds: the folds of patients that choose the lasso's penalty.

    Source: Lewis and Syrgkanis (2021). The pooling is this project's.

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Linear(patients=40, steps=5).split(gamma=1.0, seed=0)
        >>> brief = deepblip.Training(epochs=1)
        >>> nuisance = deepblip.CrossFitting(training=brief)
        >>> method = deepblip.PooledDynamicDML(nuisance=nuisance)
        >>> method = method.fit(train.panel, val.panel, horizon=1)
        >>> method.blips(test.panel).shape  # patients, origins, steps of the plan, treatments
        (6, 5, 2, 2)
    """

    label: ClassVar[str] = "Pooled Dynamic DML"
    traits: ClassVar[Traits] = Traits(unbiased=True, neural=False, orthogonal=True, plans_in_one_pass=True)

    lags: PositiveInt = 3
    lasso_folds: Annotated[int, Field(ge=2)] = 3

    def _history(self, batch: Batch) -> Tensor:
        static = batch.static.unsqueeze(1).expand(-1, batch.mask.shape[1], -1)
        return torch.cat([static, recent_steps(batch, self.lags)], dim=-1)

    def _fit_blips(self, context: FitContext, stage1: Stage1) -> None:
        started = time.perf_counter()
        train = stage1.train
        rows = train.mask > 0
        persons = context.train_panel.persons
        folds = assign_folds(rows.any(dim=1), self.lasso_folds, context.seed_for("lasso"), persons)
        residuals = Residuals(*(part[rows] for part in residuals_of(train)))
        patients, _ = rows.nonzero(as_tuple=True)
        self.model = fit_origin(self._history(train)[rows].numpy(), residuals, folds[patients].numpy())
        log_lassos(context, stage1, self._scaled_blips, started)

    def _scaled_blips(self, data: Batch) -> Tensor:
        def blips(batch: Batch) -> Tensor:
            rows = self._history(batch).flatten(0, 1).numpy()
            return self.model(rows).unflatten(0, batch.mask.shape)

        # Stage 1's batches end at their last origin, and `predict` leaves the rest at zero.
        return predict(blips, data, torch.device("cpu"))
