"""Blip methods that start from the shared stage 1."""

from abc import abstractmethod
from typing import ClassVar

from torch import Tensor

from ...datasets.core.errors import InputError
from ...datasets.core.panel import Array, Panel, binary_columns, fingerprint
from ...datasets.core.settings import configurable
from ..blips.features import FeatureMap, apply_features
from ..blips.stage1 import Stage1, fit_stage1
from ..nn.batches import Batch, Scale
from ..nuisances.crossfit import CrossFitting
from .blip import BlipMethod
from .checks import require_windows
from .context import FitContext
from .declared import FirstStage


@configurable
class TwoStageMethod(BlipMethod):
    """A blip method on the shared stage 1. A subclass implements `_fit_blips` and `_scaled_blips`."""

    first_stage: ClassVar[FirstStage] = FirstStage("nuisance.backbone", "nuisance.training")

    nuisance: CrossFitting = CrossFitting()
    feature_map: str | FeatureMap = "identity"

    @abstractmethod
    def _fit_blips(self, context: FitContext, stage1: Stage1) -> None: ...

    @abstractmethod
    def _scaled_blips(self, data: Batch) -> Tensor:
        """[patients, steps, K, F], in the units of the residuals."""

    def features(self, treatments: Array) -> Array:
        return apply_features(self.feature_map, treatments)

    def check(self, train: Panel, val: Panel, horizon: int) -> None:
        super().check(train, val, horizon)
        require_windows(train, horizon, "training", self.nuisance.folds)
        given = self.features(train.treatments)[train.observed]
        constant = (given == given[0]).all(axis=0)
        if constant.any():
            index = constant.argmax()
            raise InputError(
                f"Feature {index} of the treatments is {given[0, index]:g} at every training step, so its "
                "blip cannot be learned. Leave it out of the feature map."
            )

    def _fit(self, context: FitContext) -> None:
        self._fit_blips(context, self._fit_first_stage(context))

    def _fit_first_stage(self, context: FitContext) -> Stage1:
        train_features = self.features(context.train_panel.treatments)
        val_features = self.features(context.val_panel.treatments)
        given = train_features[context.train_panel.observed]
        self._feature_scale = Scale.of(given, keep_binary=True)
        binary = binary_columns(given).tolist()
        train, val = context.windows
        train = train.attach(features=self._feature_scale(train_features))
        val = val.attach(features=self._feature_scale(val_features))
        key = ("stage1", context.horizon, self.nuisance, fingerprint(train_features, val_features))
        return context.once(key, lambda: fit_stage1(context, train, val, binary, self.nuisance))

    def _blips(self, panel: Panel) -> Array:
        return self.scaler.restore(self._scaled_blips(self.scaler(panel))) / self._feature_scale.deviation
