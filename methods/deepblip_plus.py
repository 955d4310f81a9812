"""DeepBlip+, this project's extension: local blips from the latest history, projected onto H_t."""

from functools import partial
from typing import ClassVar

from pydantic import NonNegativeFloat, NonNegativeInt
from torch import Tensor

from ..datasets.core.panel import Array, Panel
from ..datasets.core.settings import configurable
from .blips.equations import lag_mask
from .blips.local_blips import LocalNetwork
from .blips.local_fitting import LocalSettings, fit_local_blips
from .blips.projection import Projection, window_blips
from .blips.stage1 import NuisanceNetwork
from .core.base import NeuralMethod
from .core.blip import BlipMethod
from .core.checks import require_windows
from .core.context import FitContext, SharedFits
from .core.declared import FirstStage, PropensityStage, Role, Supports, Traits
from .nn.batches import Batch, predict
from .nn.sparse import GroupPenalty
from .nn.training import Training
from .nuisances.crossfit import cross_fit
from .nuisances.propensities import SPARSE_TRAINING, Propensities, treatment_means


@configurable
class DeepBlipPlus(BlipMethod, NeuralMethod):
    """DeepBlip+, local blips projected onto the present history.

    It estimates each treatment's effect on every later outcome from the history at the time when it is
    given (a local blip), and then predicts those from the history at t. A plan's effect is their sum, and
    one fit serves every horizon up to its own.

    Equation:
        U_j = Y_{s+j} - sum_{i=1..j} g_{j-i}(H_{s+i}) . A_{s+i}
        E[(U_j - b_j(H_s) - g_j(H_s) . A_s) (A_s - q(H_s)) | H_s] = 0
        effect(a, a' | H_t) = sum_k E[g_{tau-k}(H_{t+k}) | H_t] . (a_k - a'_k)

    H_t is the history at step t, A_t the treatments, Y_t the outcome and tau the horizon. Plans a and a' give
    a_k and a'_k at step t + k. The local blip g_j(H_s) is the effect of one unit of A_s on Y_{s+j}, and U_j
    is that outcome without the effects of the later treatments. b_j(H_s) is the mean of U_j at A_s = 0, and
    q(H_s) is the mean of A_s. For stability, training shrinks q towards zero, by a share that is at most a
    half and falls as the data grow.

    Assumptions: those of every `Method`, that effects are linear in the current treatment, and that
    treatments inside the window do not change the mean of later local blips. It is wrong where one
    treatment changes the effect of the next.

    Settings:
        backbone, training: the history's encoder, and how the networks are trained.
        propensities, own_propensities: the propensity network, and whether it has an encoder of its own.
            Otherwise it shares one with the outcome, as in `DeepBlip`.
        recent_steps: how many of the latest steps the outcome's linear path reads.
        untreated_baseline: make b_j the mean outcome without the step's treatment, and not under usual care.
        weighted: weight each error by its inverse variance given the history.
        penalty, projection_penalty, concave: the strength and the shape of the penalty that drops inputs.
        projection: predict the later local blips. Without it, those of the history at t stand in.

    Source: this project. docs/methods.md explains it.

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Linear(patients=40, steps=5).split(gamma=1.0, seed=0)
        >>> brief = deepblip.Training(epochs=1)
        >>> propensities = deepblip.Propensities(training=brief)
        >>> method = deepblip.DeepBlipPlus(training=brief, propensities=propensities)
        >>> method = method.fit(train.panel, val.panel, horizon=1)
        >>> method.blips(test.panel).shape  # patients, origins, steps of the plan, treatments
        (6, 5, 2, 2)
        >>> method.at_horizon(0).blips(test.panel).shape
        (6, 5, 1, 2)
    """

    label: ClassVar[str] = "DeepBlip+"
    role: ClassVar[Role] = "extension"
    supports: ClassVar[Supports] = Supports(all_horizons=True, pools_horizons=True)
    traits: ClassVar[Traits] = Traits(unbiased=True, orthogonal=True, plans_in_one_pass=True)
    revision: ClassVar[int] = 3
    first_stage: ClassVar[FirstStage] = PropensityStage("propensities.backbone", "propensities.training")

    training: Training = SPARSE_TRAINING
    propensities: Propensities = Propensities()
    own_propensities: bool = True
    recent_steps: NonNegativeInt = 6
    untreated_baseline: bool = True
    weighted: bool = True
    penalty: NonNegativeFloat = 3e-3
    concave: bool = True
    projection: bool = True
    projection_penalty: NonNegativeFloat = 3e-2

    def check(self, train: Panel, val: Panel, horizon: int) -> None:
        super().check(train, val, horizon)
        require_windows(train, 0, "training", self.propensities.folds)

    def _fit_first_stage(self, context: FitContext) -> tuple[Tensor, ...]:
        if self.own_propensities:
            return treatment_means(context, self.propensities)
        train, val = (batch.attach(features=batch.treatments) for batch in context.steps)
        build = partial(NuisanceNetwork, self.propensities.backbone, train.shape, 0, self._binary.tolist())
        fit = partial(cross_fit, context, "stage1", build, train, val, self.propensities)
        joint_means = context.once(("joint_means", self.propensities), fit)
        return tuple(means[..., 1:] for means in joint_means)  # Column 0 is the outcome's mean.

    def _fit(self, context: FitContext) -> None:
        network, _ = self._fit_local_blips(context)
        self.local = network.blips
        self.projector = self._fit_projection(context) if self.projection and context.horizon else None

    def _fit_local_blips(self, context: FitContext) -> tuple[LocalNetwork, Batch]:
        """The trained network, and the validation patients with the extras that it reads."""
        train_means, val_means = self._fit_first_stage(context)
        train, val = context.steps
        train = train.attach(means=train_means)
        val = val.attach(means=val_means)
        settings = LocalSettings(
            backbone=self.backbone,
            baseline_backbone=self.propensities.backbone,
            training=self.training,
            recent_steps=self.recent_steps,
            penalty=GroupPenalty(self.penalty, self.concave),
            untreated_baseline=self.untreated_baseline,
            weighted=self.weighted,
        )
        return fit_local_blips(context, train, val, settings), val

    def _fit_projection(self, context: FitContext) -> Projection:
        train, val = (
            batch.attach(blips=predict(self.local, batch, context.device)) for batch in context.steps
        )
        build = partial(Projection, self.backbone, train, GroupPenalty(self.projection_penalty, self.concave))
        return context.train("projection", build, train, val, self.training)

    def tuning_score(
        self,
        train: Panel,
        val: Panel,
        horizon: int,
        *,
        first_stage: bool = False,
        shared: SharedFits | None = None,
    ) -> float:
        """The local blips' error, averaged over the lags.

        The projection's error is left out, because its target changes with the settings that are compared.
        """
        if first_stage:
            return super().tuning_score(train, val, horizon, first_stage=True, shared=shared)
        context = self._start(train, val, horizon, plans=None, shared=shared)
        network, held_out = self._fit_local_blips(context)
        self.log = context.log
        counted = lag_mask(held_out, horizon)
        errors = predict(network.lag_errors, held_out, context.device) * counted
        return float((errors.sum(dim=(0, 1)) / counted.sum(dim=(0, 1))).mean())

    def _window_blips(self, batch: Batch) -> Tensor:
        projected = None if self.projector is None else self.projector(batch)
        return window_blips(self.local(batch), projected, self.horizon)

    def _blips(self, panel: Panel) -> Array:
        blips = predict(self._window_blips, self.scaler(panel), self.torch_device)
        return self.scaler.restore(blips) / self.scaler.treatments.deviation
