"""Methods that predict the outcome under each plan, and take differences."""

from abc import abstractmethod
from typing import ClassVar

import torch
from torch import Tensor

from ...datasets.core.panel import Array, Panel
from ...datasets.core.settings import configurable
from ..nn.batches import PREDICTION_ROWS, Batch, predict
from ..nn.windows import ahead, by_step
from .base import NeuralMethod, TuningTerms
from .context import FitContext
from .declared import Supports
from .window_errors import free_running_error


@configurable
class PlugInMethod(NeuralMethod):
    """A neural method that predicts the outcome under each plan, and takes differences.

    A subclass implements `_fit` and `_outcomes`.
    """

    supports: ClassVar[Supports] = Supports(outcomes=True)

    @abstractmethod
    def _outcomes(self, batch: Batch, plans: Tensor) -> Tensor:
        """[patients, steps, plans]: the scaled Y_{t+horizon} given H_t, under each scaled plan.

        `plans` is [plans, K, treatments]. If `takes_own_plans`, it may also hold a plan for each origin, in
        the layout that `by_step` returns.
        """

    def _own_plan_paths(self, batch: Batch, treatments: Tensor) -> Tensor:
        """[patients, steps, K]: the scaled outcomes from each origin on, under that origin's own treatments.

        `treatments` is [patients, steps, K, treatments].
        """
        plans = by_step(treatments.unsqueeze(2))
        return torch.cat([self._outcomes(batch, plans[:, : k + 1]) for k in range(plans.shape[1])], dim=-1)

    def _tuning_terms(self, context: FitContext, first_stage: bool) -> TuningTerms:
        has_own_paths = type(self)._own_plan_paths is not PlugInMethod._own_plan_paths
        if first_stage or not (self.takes_own_plans or has_own_paths):
            return TuningTerms()
        return TuningTerms(error=self._free_running_error(context), effects_of=self)

    def _free_running_error(self, context: FitContext) -> float:
        def outcomes(batch: Batch) -> Tensor:
            return self._own_plan_paths(batch, ahead(batch.treatments, context.horizon))

        _, val = context.steps
        return free_running_error(context, predict(outcomes, val, context.device, self._rows_at_once))

    @property
    def _rows_at_once(self) -> int:
        """The number of patient-steps that `_outcomes` is given at once on a CPU."""
        return PREDICTION_ROWS

    def _predict(self, panel: Panel, plans: Array) -> Array:
        data = self.scaler(panel)
        scaled = self.scaler.treatments(plans)
        has_plan_per_origin = plans.ndim != 3
        if has_plan_per_origin:
            # In the batch, the plans are split into chunks together with their patients.
            data = data.attach(plans=scaled.movedim(0, 2))

        def outcomes(batch: Batch) -> Tensor:
            if has_plan_per_origin:
                return self._outcomes(batch, by_step(batch.extras["plans"]))
            return self._outcomes(batch, scaled.to(self.torch_device))

        predicted = predict(outcomes, data, self.torch_device, self._rows_at_once)
        return self.scaler.restore(predicted.movedim(-1, 0)) + self.scaler.outcomes.mean
