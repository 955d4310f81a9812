"""Dynamic DML (Lewis and Syrgkanis): blips linear in the flattened history, solved from k = tau down."""

import time
from collections.abc import Callable
from typing import Annotated, ClassVar, NamedTuple

import torch
from pydantic import Field
from torch import Tensor

from ..datasets.core.panel import Array
from ..datasets.core.settings import configurable
from .blips.moments import Residuals, moment_loss, step_problem
from .blips.stage1 import Stage1, residuals_of
from .core.context import FitContext
from .core.declared import Traits
from .core.two_stage import TwoStageMethod
from .nn.batches import Batch, Scale
from .nn.training import Stage
from .nuisances.crossfit import assign_folds
from .nuisances.lasso import cross_validated_lasso


def flat_history(data: Batch, origin: int) -> Array:
    """[patients, columns]: the static features, X up to the origin, and A and Y before it."""
    parts = [
        data.static,
        data.covariates[:, : origin + 1],
        data.treatments[:, :origin],
        data.outcomes[:, :origin],
    ]
    if data.initial_outcomes is not None:
        parts.append(data.initial_outcomes[:, None])
    return torch.cat([part.flatten(1) for part in parts], dim=1).numpy()


class LinearBlips(NamedTuple):
    """One origin's blips: a constant plus slopes on the standardised history."""

    scale: Scale
    constants: Tensor  # [K, F]
    slopes: Tensor  # [K, F, columns]

    def __call__(self, history: Array) -> Tensor:
        return self.constants + torch.einsum("kfc,nc->nkf", self.slopes, self.scale(history))


def fit_origin(history: Array, residuals: Residuals, folds: Array) -> LinearBlips:
    """Solve one origin's moment equations. `residuals` holds one row for each row of `history`."""
    _, steps, features = residuals.own.shape
    scale = Scale.of(history)
    model = LinearBlips(scale, torch.zeros(steps, features), torch.zeros(steps, features, history.shape[1]))
    columns = scale(history)
    blips = torch.zeros_like(residuals.own)
    for k in reversed(range(steps)):
        target, own = step_problem(residuals, blips, k)
        interactions = (own[:, :, None] * columns[:, None, :]).flatten(1)
        constant, slopes = cross_validated_lasso(own.numpy(), interactions.numpy(), target.numpy(), folds)
        model.constants[k] = torch.tensor(constant)
        model.slopes[k] = torch.tensor(slopes).view_as(model.slopes[k])
        blips[:, k] = model.constants[k] + columns @ model.slopes[k].T
    return model


def log_lassos(context: FitContext, stage1: Stage1, blips: Callable[[Batch], Tensor], started: float) -> None:
    """Log the time since `started`, and DeepBlip's score of the scaled `blips` on the validation patients."""
    seconds = time.perf_counter() - started
    val = stage1.val
    score = val.mean(moment_loss(residuals_of(val), blips(val), stage1.constants))
    context.log.stages["stage2"] = Stage(val_loss=[float(score)], seconds=seconds)


@configurable
class DynamicDML(TwoStageMethod):
    """Dynamic double machine learning.

    It estimates DeepBlip's blips from the same first stage, as sparse linear functions of the history. Each
    origin has its own lassos, solved from the window's last step to its first.

    Equation:
        R_k = Y_{t+tau} - E[Y_{t+tau} | H_{t+k}]
        Q_jk = A_{t+j} - E[A_{t+j} | H_{t+k}]
        psi_k(H_t) = c_tk + B_tk x_t
        e_k = R_k - sum_{j>k} psi_j(H_t) . Q_jk - psi_k(H_t) . Q_kk
        effect(a, a' | H_t) = sum_k psi_k(H_t) . (a_k - a'_k)

    H_t is the history at step t, A_t the treatments, Y_t the outcome and tau the horizon. Plans a and a' give
    a_k and a'_k at step t + k. psi_k is the blip of step t + k, and R and Q are the first stage's residuals.
    x_t is the whole history as one standardised vector. For each origin t, and for k from tau down to 0, the
    constant c_tk and the slopes B_tk minimise the mean of e_k^2 plus a lasso penalty on B_tk.

    Assumptions: those of `DeepBlip`, and blips that are sparse and linear in the history.

    Settings:
        nuisance: the first stage's networks and folds.
        feature_map: what the blips multiply: "identity", "interactions" or a function of the treatments.
        lasso_folds: the folds that choose the lasso's penalty.
        min_patients: an origin with fewer training patients takes constant blips.

    Source: Lewis and Syrgkanis (2021).

    Departures from the DeepBlip paper's description:
        - The constant blip has no penalty. The search for the penalty ends once the error has failed to fall
          twice in a row. All treatments share the penalty, so a rarer one is shrunk more.
        - An origin with few patients takes the constant blips of all origins together. Origins just above
          that limit are noisy.

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Linear(patients=40, steps=5).split(gamma=1.0, seed=0)
        >>> brief = deepblip.Training(epochs=1)
        >>> nuisance = deepblip.CrossFitting(training=brief)
        >>> method = deepblip.DynamicDML(nuisance=nuisance, min_patients=20)
        >>> method = method.fit(train.panel, val.panel, horizon=1)
        >>> method.blips(test.panel).shape  # patients, origins, steps of the plan, treatments
        (6, 5, 2, 2)
    """

    label: ClassVar[str] = "Dynamic DML"
    traits: ClassVar[Traits] = Traits(unbiased=True, neural=False, orthogonal=True, plans_in_one_pass=True)

    lasso_folds: Annotated[int, Field(ge=2)] = 3
    min_patients: Annotated[int, Field(ge=2)] = 50

    def _fit_blips(self, context: FitContext, stage1: Stage1) -> None:
        self.pooled = stage1.constants
        # The lassos are shared, because a suite asks for the same fit once for each of its backbones.
        key = (
            type(self),
            context.horizon,
            self.nuisance,
            self.feature_map,
            self.lasso_folds,
            self.min_patients,
        )
        self.models: list[LinearBlips | None] = context.once(key, lambda: self._fit_origins(context, stage1))

    def _fit_origins(self, context: FitContext, stage1: Stage1) -> list[LinearBlips | None]:
        """Each origin's blips up to the last origin that has enough patients, and None for too few."""
        started = time.perf_counter()
        train = stage1.train
        self.models = []
        enough = (train.mask.sum(dim=0) >= self.min_patients).tolist()
        for origin, present in enumerate(train.mask.T > 0):
            if not any(enough[origin:]):
                break
            if not enough[origin]:
                self.models.append(None)
                continue
            persons = context.train_panel.persons[present.numpy()]
            folds = assign_folds(present[present], self.lasso_folds, context.seed_for("lasso"), persons)
            residuals = Residuals(*(part[present, origin] for part in residuals_of(train)))
            history = flat_history(train, origin)[present.numpy()]
            self.models.append(fit_origin(history, residuals, folds.numpy()))
        log_lassos(context, stage1, self._scaled_blips, started)
        context.log.diagnostics["origins_with_a_lasso"] = sum(model is not None for model in self.models)
        return self.models

    def _scaled_blips(self, data: Batch) -> Tensor:
        blips = self.pooled.repeat(*data.mask.shape, 1, 1)
        for origin, model in enumerate(self.models[: blips.shape[1]]):
            if model is not None:
                blips[:, origin] = model(flat_history(data, origin))
        return blips
