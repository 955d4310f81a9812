"""Methods that predict the outcome under each plan, and take differences."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import ClassVar

from torch import Tensor

from ...datasets.core.panel import Array, Panel
from ...datasets.core.settings import configurable
from ..nn.batches import PREDICTION_ROWS, Batch, predict
from ..nn.windows import ahead
from ..scores.horizon import free_running_error
from .base import NeuralMethod, Supports
from .context import FitContext

PLANS_AT_ONCE = 64  # that share one encoding of the history in a search


@configurable
class PlugInMethod(NeuralMethod):
    """A neural method that predicts the outcome under each plan, and takes differences.

    A subclass implements `_fit` and `_outcomes`.
    """

    supports: ClassVar[Supports] = Supports(outcomes=True)

    @abstractmethod
    def _outcomes(self, batch: Batch, plans: Tensor) -> Tensor:
        """[patients, steps, plans]: the scaled Y_{t+horizon} given H_t, under each scaled plan."""

    def _followed(self, batch: Batch, treatments: Tensor) -> Tensor:
        """[patients, steps, K]: the scaled outcomes from each origin on, under that origin's own treatments.

        `treatments` is [patients, steps, K, treatments]. A method that defines this is tuned by it.
        """
        raise NotImplementedError

    def _horizon_score(self, context: FitContext, first_stage: bool) -> float | None:
        if first_stage or type(self)._followed is PlugInMethod._followed:
            return None
        from ..scores.reference import effect_gap

        return self._free_running_error(context) + effect_gap(context, self)

    def _free_running_error(self, context: FitContext) -> float:
        def followed(batch: Batch) -> Tensor:
            return self._followed(batch, ahead(batch.treatments, context.horizon))

        return free_running_error(context, predict(followed, context.steps[1], context.device, self._rows))

    @property
    def _rows(self) -> int:
        """The patient-steps that `_outcomes` is given at once on a CPU."""
        return PREDICTION_ROWS

    def _expected_outcome(self, panel: Panel, plan: Array) -> Array:
        return next(self._values(panel, [plan])) + self.scaler.outcomes.mean

    def _effect(self, panel: Panel, plan: Array, baseline: Array) -> Array:
        treated, untreated = self._values(panel, [plan, baseline])
        return treated - untreated

    def _values(self, panel: Panel, plans: Array | list[Array]) -> Iterator[Array]:
        data = self.scaler(panel)
        for group in self.scaler.treatments(plans).to(self.torch_device).split(PLANS_AT_ONCE):
            outcomes = predict(partial(self._outcomes, plans=group), data, self.torch_device, self._rows)
            yield from self.scaler.restore(outcomes.movedim(-1, 0))
