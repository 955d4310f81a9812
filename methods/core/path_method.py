"""Plug-in methods that predict every step of a plan on the way to its last."""

from abc import abstractmethod
from functools import partial
from typing import ClassVar

from torch import Tensor

from ...datasets.core.panel import Array, Panel
from ...datasets.core.settings import configurable
from ..nn.batches import Batch, predict
from ..nn.windows import by_step
from .plug_in_estimators import PlugInMethod


@configurable
class PathMethod(PlugInMethod):
    """A plug-in method that predicts every step of a plan. A subclass implements `_fit` and `_paths`."""

    takes_own_plans: ClassVar[bool] = True

    @abstractmethod
    def _paths(self, batch: Batch, plans: Tensor) -> Tensor:
        """[patients, steps, K, plans]: the scaled outcome at each step of each scaled plan."""

    def _outcomes(self, batch: Batch, plans: Tensor) -> Tensor:
        return self._paths(batch, plans)[:, :, -1]

    def _own_plan_paths(self, batch: Batch, treatments: Tensor) -> Tensor:
        return self._paths(batch, by_step(treatments.unsqueeze(2)))[..., 0]

    def _effect_path(self, panel: Panel, plan: Array, baseline: Array) -> Array:
        plans = self.scaler.treatments([plan, baseline]).to(self.torch_device)
        both_paths = partial(self._paths, plans=plans)
        paths = predict(both_paths, self.scaler(panel), self.torch_device, self._rows_at_once)
        under_plan, under_baseline = self.scaler.restore(paths.movedim(-1, 0))
        return under_plan - under_baseline
