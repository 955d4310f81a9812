"""Methods that predict the outcome under each plan, and take differences."""

from abc import abstractmethod
from typing import ClassVar

import torch
from torch import Tensor

from ...datasets.core.panel import Array, Panel
from ...datasets.core.settings import configurable
from ..nn.batches import PREDICTION_ROWS, Batch, predict
from ..nn.windows import ahead, by_step
from ..scores.horizon import free_running_error
from .base import NeuralMethod, TuningTerms
from .context import FitContext
from .declared import Supports


@configurable
class PlugInMethod(NeuralMethod):
    """A neural method that predicts the outcome under each plan, and takes differences.

    A subclass implements `_fit` and `_outcomes`.
    """

    supports: ClassVar[Supports] = Supports(outcomes=True)

    @abstractmethod
    def _outcomes(self, batch: Batch, plans: Tensor) -> Tensor:
        """[patients, steps, plans]: the scaled Y_{t+horizon} given H_t, under each scaled plan.

        `plans` is [plans, K, treatments]. If `takes_own_plans`, it may also be as `by_step` gives them.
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

        return free_running_error(context, predict(outcomes, context.steps[1], context.device, self._rows))

    @property
    def _rows(self) -> int:
        """The patient-steps that `_outcomes` is given at once on a CPU."""
        return PREDICTION_ROWS

    def _predict(self, panel: Panel, plans: Array) -> Array:
        data, scaled = self.scaler(panel), self.scaler.treatments(plans)

        def outcomes(batch: Batch) -> Tensor:
            own = batch.extras.get("plans")
            return self._outcomes(batch, scaled.to(self.torch_device) if own is None else by_step(own))

        data = data if plans.ndim == 3 else data.attach(plans=scaled.movedim(0, 2))
        predicted = predict(outcomes, data, self.torch_device, self._rows)
        return self.scaler.restore(predicted.movedim(-1, 0)) + self.scaler.outcomes.mean
