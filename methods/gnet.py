"""G-Net (Li et al.): g-computation by simulating outcomes and covariates forward."""

from collections.abc import Sequence
from copy import copy
from functools import partial
from typing import ClassVar, Self

import torch
from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn.functional import pad, softplus

from ..datasets.core.panel import OUTCOME_KINDS, Array, Panel, binary_columns
from ..datasets.core.rules import Rule
from ..datasets.core.settings import configurable
from .backbones import Backbone, History, Shape
from .core.base import TuningTerms
from .core.context import FitContext
from .core.declared import Role, Supports, Traits
from .core.path_method import PathMethod
from .gformula.outcome_transitions import needs_outcome_model
from .gformula.residual_noise import ResidualNoise
from .gformula.simulated_plans import simulated
from .gformula.trajectory_sampler import (
    ROLLOUT_ROWS,
    RULE_MULTIPLE,
    SEARCH_SAMPLES,
    SHARED_PLANS,
    TrajectorySampler,
    check_simulation,
    fit_trajectories,
    in_groups,
    mean_outcome,
    mean_paths,
    sample_multiple,
)
from .gformula.transitions import persistence_weights
from .nn import forward
from .nn.architecture import Architecture
from .nn.batches import Batch, predict
from .nn.training import Network
from .nn.windows import shift

SCORE_SAMPLES = 10  # a tuning score is a mean over thousands of origins, so it needs fewer trajectories


def latest_values(history: History) -> Tensor:
    """[..., V]: Y_{t-1} and X_t, laid out as a transition's variables are."""
    return torch.cat([history.outcomes, history.covariates], dim=-1)


class TransitionNetwork(Network):
    """The law of the V = 1 + covariates variables Y_t and X_{t+1}, given H_t and A_t."""

    binary: Tensor  # [V]
    levels: Tensor  # [2, V]: what 0 and 1 are scaled to

    def __init__(
        self, backbone: Backbone, shape: Shape, binary: Tensor, levels: Tensor, persistence: bool = True
    ) -> None:
        super().__init__()
        self.register_buffer("binary", binary.clone())
        self.register_buffer("levels", levels.clone())
        architecture = Architecture(backbone, shape)
        self.encoder = architecture.encoder()
        self.persistence = persistence_weights(shape.covariates) if persistence else None
        # One head predicts the outcome, and another the covariates if there are any.
        sizes = [1, shape.covariates] if shape.covariates else [1]
        self.heads = nn.ModuleList(architecture.head(size, shape.treatments) for size in sizes)

    def transition(self, representation: Tensor, treatments: Tensor, latest: Tensor) -> Tensor:
        """[..., V]: a logit for a binary variable, and else the mean."""
        predicted = torch.cat([head(representation, treatments) for head in self.heads], dim=-1)
        if self.persistence is None:
            return predicted
        return predicted + self.persistence * latest

    def draw(self, prediction: Tensor, noise: Tensor) -> Tensor:
        """`noise` is a residual for a continuous variable, and standard logistic for a binary one."""
        drawn = prediction + noise
        return torch.where(self.binary, torch.where(drawn > 0, self.levels[1], self.levels[0]), drawn)

    def _factual(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """What followed each step, and its prediction. A patient's last step has no next covariates."""
        observed = torch.cat([batch.outcomes.unsqueeze(-1), shift(batch.covariates, 1)], dim=-1)
        history = batch.history
        return observed, self.transition(self.encoder(history), batch.treatments, latest_values(history))

    def residuals(self, batch: Batch) -> Tensor:
        observed, prediction = self._factual(batch)
        return observed - prediction

    def loss(self, batch: Batch) -> Tensor:
        observed, prediction = self._factual(batch)
        is_one = observed > self.levels.mean(dim=0)  # A scaled binary variable is 1 above the midpoint.
        cross_entropy = softplus(prediction) - prediction * is_one
        errors = torch.where(self.binary, cross_entropy, (observed - prediction).square())
        covariates = errors[..., 1:].sum(dim=-1) / max(1, batch.shape.covariates)
        return batch.total(errors[..., 0]) + batch.windows(1).total(covariates)

    def dynamics(self, noise: Tensor) -> forward.Dynamics:
        def predict_step(encoded: Tensor, treatments: Tensor, latest: History) -> Tensor:
            return self.transition(encoded, treatments, latest_values(latest))

        def draw(k: int, encoded: Tensor, treatments: Tensor, predicted: Tensor) -> tuple[Tensor, Tensor]:
            drawn = self.draw(predicted, noise[k])
            return drawn[..., 1:], drawn[..., :1]

        return forward.Dynamics(
            advance=self.encoder.advance, predict=predict_step, draw=draw, keep=mean_outcome
        )


@configurable
class GNet(PathMethod):
    """G-Net, g-computation by simulation.

    It models the next outcome and covariates, and estimates the outcome under a plan as the mean of
    trajectories that are simulated under it. One fit serves every plan and horizon, and every rule that
    does not read the observed treatment.

    Equation:
        (Y*_{t+k}, X*_{t+k+1}) = f(H*_{t+k}, a_k) + noise, from H*_t = H_t
        outcome(a | H_t) = the mean over the trajectories of f_Y(H*_{t+tau}, a_tau)

    H_t is the history at step t, A_t the treatments, Y_t the outcome and tau the horizon. A plan a gives a_k
    at step t + k. X_t are the covariates, and a star marks what is simulated. The network f predicts the mean
    of the outcome and of the next covariates, and f_Y is its prediction of the outcome.

    Assumptions: those of every `Method`, and a correct model of every covariate, with errors that do not
    depend on the state.

    Settings:
        backbone, training: the history's encoder, and how the networks are trained.
        samples: the number of simulated trajectories. A fixed plan gets twice this number where most
            covariates are binary. A rule always gets four times this number.
        persistence: give each variable a learned linear path from its own latest value, past the backbone.
            Without it, rollouts lose slowly changing covariates, and cannot leave the range of the training
            outcomes.
        conditional_noise: let the size of the errors depend on the state, draw a category's indicators as one
            variable, and draw the outcome given the next covariates, as `DeepBlipRollout` does.

    `persistence` and `conditional_noise` are this project's additions. The authors' G-Net has neither, and a
    suite with `direct_path: false` switches both off. An outcome that is binary, an event, final or sparse,
    and rows with weights, always get both, and a model of the outcome's own kind.

    Source: Li et al. (2021).

    Departures from the DeepBlip paper's description:
        - A continuous variable is its predicted mean plus a validation patient's residual, and a binary
          covariate is drawn from its predicted probability. The draws are spread evenly over the samples, so
          that 12 do about as well as 50 independent ones.
        - Plans and patients share their draws. An effect is therefore less noisy and does not depend on the
          batch, but the simulation's error does not average out over patients.

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Linear(patients=40, steps=5).split(gamma=1.0, seed=0)
        >>> brief = deepblip.Training(epochs=1)
        >>> method = deepblip.GNet(training=brief, samples=2)
        >>> method = method.fit(train.panel, val.panel, horizon=1)
        >>> path = method.effect_path(test.panel, plan=[[1, 1], [1, 1]], baseline=[[0, 0], [0, 0]])
        >>> path.shape  # patients, origins, steps of the plan
        (6, 5, 2)
        >>> method.outcome(test.panel, deepblip.Rule("a0 = x0 > 0")).shape  # patients, origins
        (6, 5)
    """

    label: ClassVar[str] = "G-Net"
    supports: ClassVar[Supports] = Supports(
        all_horizons=True,
        effect_paths=True,
        outcomes=True,
        rules=True,
        new_rules=True,
        outcome_kinds=OUTCOME_KINDS,
        partial_windows=True,
    )
    traits: ClassVar[Traits] = Traits(unbiased=True)
    max_plans: ClassVar[int] = 256
    revision: ClassVar[int] = 2
    additions: ClassVar[tuple[str, ...]] = ("persistence", "conditional_noise")
    _shared_plans = SHARED_PLANS
    _search_samples = SEARCH_SAMPLES

    samples: PositiveInt = 12
    conditional_noise: bool = False
    persistence: bool = True

    def check(self, train: Panel, val: Panel, horizon: int) -> None:
        super().check(train, val, horizon)
        check_simulation(self.name, train, val, horizon)

    def _fit(self, context: FitContext) -> None:
        self.trajectories: TrajectorySampler | None = None  # A fit has these, or a `network` and its `noise`.
        self._multiple = sample_multiple(context.train_panel)
        if self.conditional_noise or needs_outcome_model(context.train_panel, context.horizon):
            self.trajectories = fit_trajectories(context, self.backbone, self.training, self.persistence)
            return
        train, val = context.steps
        panel = context.train_panel
        # The outcome is the first variable. It counts as continuous, so the padding gives it zeros.
        binary = pad(torch.as_tensor(binary_columns(panel.covariates[panel.observed])), (1, 0))
        levels = pad(self.scaler.covariates([[0.0], [1.0]]), (1, 0))
        build = partial(TransitionNetwork, self.backbone, train.shape, binary, levels, self.persistence)
        self.network = context.train("network", build, train, val, self.training)
        residuals = predict(self.network.residuals, val, context.device)[val.windows(1).mask > 0]
        self.noise = ResidualNoise(residuals, binary, context.seed_for("rollouts"))

    def _with_at_most(self, samples: int) -> Self:
        """A copy of this fit that simulates no more than `samples` trajectories."""
        rougher = copy(self)
        rougher.samples = min(self.samples, samples)
        return rougher

    def _tuning_terms(self, context: FitContext, first_stage: bool) -> TuningTerms:
        return PathMethod._tuning_terms(self._with_at_most(SCORE_SAMPLES), context, first_stage)

    def _for_quick_search(self) -> Self:
        return self._with_at_most(self._search_samples)

    @property
    def _rows_at_once(self) -> int:
        return ROLLOUT_ROWS // (self.samples * self._multiple)

    def _paths(self, batch: Batch, plans: forward.Plans) -> Tensor:
        return self._simulate(batch, plans, self.samples * self._multiple)

    def _simulate(self, batch: Batch, plans: forward.Plans, samples: int) -> Tensor:
        """[patients, steps, K, plans]: the mean scaled outcomes of `samples` trajectories under each plan."""
        if self.trajectories is not None:
            return self.trajectories(batch, plans, samples)
        history = batch.history
        transitions = len(plans[0]) - 1
        noise = self.noise(transitions, batch.mask.shape[1], samples)
        start = self.network.encoder.start(history)
        groups = in_groups(noise.to(batch.mask.device), batch)
        return mean_paths(self.network.dynamics, history, start, plans, groups)

    def _predict_with_rules(self, panel: Panel, plans: Sequence[Rule | Array]) -> Array:
        samples = self.samples * RULE_MULTIPLE
        paths = simulated(
            self, panel, plans, partial(self._simulate, samples=samples), ROLLOUT_ROWS // samples
        )
        return self.scaler.restore(paths[:, :, -1].movedim(-1, 0)) + self.scaler.outcomes.mean


@configurable
class OurGNet(GNet):
    """G-Net with this project's additions, in every suite.

    At its defaults it is `GNet`. It keeps `persistence` and `conditional_noise` where a suite's
    `direct_path: false` takes them from `GNet`, so that one table can show both.

    Equation:
        (Y*_{t+k}, X*_{t+k+1}) = f(H*_{t+k}, a_k) + noise, from H*_t = H_t
        outcome(a | H_t) = the mean over the trajectories of f_Y(H*_{t+tau}, a_tau)

    H_t is the history at step t, A_t the treatments, Y_t the outcome and tau the horizon. A plan a gives a_k
    at step t + k. X_t are the covariates, and a star marks what is simulated. The network f predicts the mean
    of the outcome and of the next covariates, and f_Y is its prediction of the outcome. With `persistence`, f
    adds a learned multiple of each variable's latest value.

    Assumptions: those of `GNet`.

    Settings:
        backbone, training, samples, conditional_noise, persistence: as for `GNet`.

    Source: this project, after Li et al. (2021).

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Linear(patients=40, steps=5).split(gamma=1.0, seed=0)
        >>> brief = deepblip.Training(epochs=1)
        >>> method = deepblip.OurGNet(training=brief, samples=2)
        >>> method = method.fit(train.panel, val.panel, horizon=1)
        >>> method.outcome(test.panel, plan=[[1, 0], [1, 1]]).shape  # patients, origins
        (6, 5)
    """

    label: ClassVar[str] = "Our G-Net"
    role: ClassVar[Role] = "extension"
    additions: ClassVar[tuple[str, ...]] = ()
