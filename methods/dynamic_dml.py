"""Dynamic DML (Lewis and Syrgkanis): blips linear in the flattened history, solved from k = tau down."""

import time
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
    parts = (
        data.static,
        data.covariates[:, : origin + 1],
        data.treatments[:, :origin],
        data.outcomes[:, :origin],
        *([] if data.initial_outcomes is None else [data.initial_outcomes[:, None]]),
    )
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
    columns, blips = scale(history), torch.zeros_like(residuals.own)
    for k in reversed(range(steps)):
        target, own = step_problem(residuals, blips, k)
        interactions = (own[:, :, None] * columns[:, None, :]).flatten(1)
        constant, slopes = cross_validated_lasso(own.numpy(), interactions.numpy(), target.numpy(), folds)
        model.constants[k], model.slopes[k] = (
            torch.tensor(constant),
            torch.tensor(slopes).view_as(model.slopes[k]),
        )
        blips[:, k] = model.constants[k] + columns @ model.slopes[k].T
    return model


def log_lassos(method: TwoStageMethod, context: FitContext, stage1: Stage1, started: float) -> None:
    """Their time, and DeepBlip's score on the validation patients."""
    seconds, val = time.perf_counter() - started, stage1.val
    score = val.mean(moment_loss(residuals_of(val), method._scaled_blips(val), stage1.constants))
    context.log.stages["stage2"] = Stage(val_loss=[float(score)], seconds=seconds)


@configurable
class DynamicDML(TwoStageMethod):
    """Dynamic double machine learning.

    It estimates DeepBlip's blips from the same first stage, as sparse linear functions of the history. Each
    origin has its own lassos, solved from the window's last step to its first.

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
    """

    label: ClassVar[str] = "Dynamic DML"
    traits: ClassVar[Traits] = Traits(unbiased=True, neural=False, orthogonal=True, plans_in_one_pass=True)

    lasso_folds: Annotated[int, Field(ge=2)] = 3
    # An origin with fewer training patients takes the constant blips of all origins together.
    min_patients: Annotated[int, Field(ge=2)] = 50

    def _fit_blips(self, context: FitContext, stage1: Stage1) -> None:
        """It has no backbone, so a suite with two of them asks for the same fit twice."""
        self.pooled = stage1.constants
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
        started, train, self.models = time.perf_counter(), stage1.train, []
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
            self.models.append(
                fit_origin(flat_history(train, origin)[present.numpy()], residuals, folds.numpy())
            )
        log_lassos(self, context, stage1, started)
        context.log.diagnostics["origins_with_a_lasso"] = sum(model is not None for model in self.models)
        return self.models

    def _scaled_blips(self, data: Batch) -> Tensor:
        blips = self.pooled.repeat(*data.mask.shape, 1, 1)
        for origin, model in enumerate(self.models[: blips.shape[1]]):
            if model is not None:
                blips[:, origin] = model(flat_history(data, origin))
        return blips
