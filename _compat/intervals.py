"""Mean blips with intervals clustered by patient, for any blip method.

The mean of a method's blips is corrected by one step of the orthogonal moment, on cross-fitted residuals.
Shapes: W windows, K = horizon + 1 steps, F treatments.
"""

from typing import ClassVar, NamedTuple

import numpy as np
import torch
from scipy.stats import t as student
from torch import Tensor

from ..benchmark.own_data.diagnostics import Diagnostics, MeanBlip, overlap_of
from ..datasets.core.panel import Array, Panel
from ..datasets.core.settings import configurable
from ..datasets.tables.layout import Layout
from ..methods.blips.stage1 import Stage1, residuals_of
from ..methods.core.base import Role
from ..methods.core.context import FitContext
from ..methods.core.two_stage import TwoStageMethod
from ..methods.nn.batches import Batch

LEVEL = 0.95


class Windows(NamedTuple):
    """The complete windows with their residuals, in the table's own units. See `moments.Residuals`."""

    patients: Array  # [W]
    treatments: Array  # [W, F]: at the origin
    outcome: Array  # [W, K]
    own: Array  # [W, K, F]
    later: Array  # [W, K, K, F]


class MeanBlips(NamedTuple):
    """Each is [K, F]."""

    mean: Array
    error: Array
    low: Array
    high: Array


@configurable
class ResidualFit(TwoStageMethod):
    """Stage 1 alone. Given the `shared` fits of a two-stage method with its settings, it trains nothing."""

    label: ClassVar[str] = "The first stage"
    role: ClassVar[Role] = "reference"

    def _fit_blips(self, context: FitContext, stage1: Stage1) -> None:
        self._constants = stage1.constants
        train = self._windows(context.train_panel, stage1.train, 0)
        val = self._windows(context.val_panel, stage1.val, len(context.train_panel))
        # The training patients' windows and then the validation patients', as `Panel.windows` orders them.
        self.windows = Windows(*(np.concatenate(parts) for parts in zip(train, val, strict=True)))

    def _windows(self, panel: Panel, batch: Batch, first_patient: int) -> Windows:
        patients, origins = np.nonzero(panel.windows(self.horizon))
        outcome, own, later = (part[patients, origins].numpy() for part in residuals_of(batch))
        units = self._feature_scale.deviation.astype(np.float32)
        return Windows(
            patients + first_patient,
            panel.treatments[patients, origins],
            outcome * self.scaler.outcomes.deviation,
            own * units,
            later * units,
        )

    def _scaled_blips(self, data: Batch) -> Tensor:
        return torch.clone(self._constants.expand(*data.mask.shape, -1, -1))


def mean_blips(windows: Windows, blips: Array) -> MeanBlips:
    """The mean over the windows of the true blips, from a method's `blips` [W, K, F].

    The correction is the constant that, added to every blip, solves the moment equations. Each patient's
    influence on it and on the plain mean is summed before squaring, since a patient's windows overlap.
    """
    count, steps, features = blips.shape
    jacobian, scores = np.zeros((steps, features, steps, features)), np.zeros(blips.shape)
    correction = np.zeros((steps, features))
    for k in reversed(range(steps)):
        own, design = windows.own[:, k].astype(float), windows.later[:, k].astype(float)
        design[:, k] = own
        jacobian[k] = np.einsum("wf,wjg->fjg", own, design)
        error = windows.outcome[:, k] - (design * (blips + correction)).sum(axis=(1, 2))
        correction[k] = np.linalg.pinv(jacobian[k, :, k]) @ (own.T @ error)
        scores[:, k] = own * (error - own @ correction[k])[:, None]
    inverse = np.linalg.pinv(jacobian.reshape(steps * features, -1))
    influence = (
        scores.reshape(count, -1) @ inverse.T + (blips - blips.mean(axis=0)).reshape(count, -1) / count
    )
    _, clusters = np.unique(windows.patients, return_inverse=True)
    totals = np.stack([np.bincount(clusters, column) for column in influence.T], axis=1)
    patients = len(totals)
    error = np.sqrt(np.square(totals).sum(axis=0) * patients / (patients - 1)).reshape(steps, features)
    mean, reach = blips.mean(axis=0) + correction, student.ppf((1 + LEVEL) / 2, patients - 1) * error
    return MeanBlips(mean, error, mean - reach, mean + reach)


def diagnose(layout: Layout, windows: Windows, means: MeanBlips | None) -> Diagnostics:
    kinds = [column.kind for column in layout.treatments for _ in column.inputs]
    names = layout.treatment_names
    overlap = [
        overlap_of(
            name, windows.treatments[:, i], windows.own[:, 0, i], windows.patients, kind == "continuous"
        )
        for i, (name, kind) in enumerate(zip(names, kinds, strict=True))
    ]
    if means is None:
        return Diagnostics(overlap, [])
    blips = [
        MeanBlip(k, names[i], float(mean), float(means.low[k, i]), float(means.high[k, i]))
        for (k, i), mean in np.ndenumerate(means.mean)
    ]
    return Diagnostics(overlap, blips)
