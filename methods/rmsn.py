"""Recurrent marginal structural networks (Lim, Alaa and van der Schaar): inverse propensity weighting."""

from functools import partial
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from ..datasets.core.settings import configurable
from .backbones import LSTM, Backbone, History
from .core.context import FitContext
from .core.declared import FirstStage, PropensityStage, Supports, Traits
from .nn.batches import Batch, predict
from .nn.decoder import Decoder, EncoderDecoderMethod, decoder_data, decoder_shape
from .nn.one_step import OneStepNetwork
from .nn.training import Training
from .nn.windows import ahead
from .nuisances.classifiers import PropensityNetwork, effective_sample_size

CUT_AT = (0.01, 0.99)  # the quantiles at which the weights are clipped


def stabilised_weights(log_ratios: Tensor, horizon: int) -> Tensor:
    """[patients, steps, K]: SW(t, k), the product over n = t..t+k of f(A_n | past A) / f(A_n | H_n)."""
    return ahead(log_ratios.double(), horizon).cumsum(dim=2).exp()


def cut_and_renormalise(weights: Tensor, train_weights: Tensor) -> Tensor:
    """Clip each step's weights at the quantiles of `train_weights` [windows, K], and divide by their mean."""
    low, high = torch.as_tensor(np.quantile(train_weights.numpy(), CUT_AT, axis=0))
    return (weights.clamp(low, high) / train_weights.clamp(low, high).mean(dim=0)).float()


class WeightedEncoder(OneStepNetwork):
    def loss(self, batch: Batch) -> Tensor:
        return batch.total(batch.extras["weights"] * self.squared_error(self(batch), batch))


class WeightedDecoder(Decoder):
    def window_loss(self, representation: Tensor, windows: Batch) -> Tensor:
        return windows.extras["weights"] * self.model.squared_error(representation, windows)


@configurable
class RMSN(EncoderDecoderMethod):
    """Recurrent marginal structural network.

    It estimates the outcome under a plan with an encoder and a decoder, whose errors are weighted by
    stabilised inverse propensities.

    Equation:
        W_k = prod_{s=t..t+k} P(A_s | the treatments before s) / P(A_s | H_s)
        m_k minimises E[W_k (Y_{t+k} - m_k(H_t, A_t, ..., A_{t+k}))^2]
        outcome(a | H_t) = m_tau(H_t, a_0, ..., a_tau)

    H_t is the history at step t, A_t the treatments, Y_t the outcome and tau the horizon. A plan a gives a_k
    at step t + k. m_0 is the encoder's prediction, and the later m_k are the decoder's.

    Assumptions: those of every `Method`, binary treatments and correct propensities. The weights are cut at
    their 1st and 99th percentile, which leaves some bias.

    Settings:
        backbone, training: the history's encoder, and how the networks are trained.
        decoder_origins: how many windows of each patient the decoder trains on in an epoch.
        propensity_backbone, propensity_training: the two propensity networks.

    Source: Lim, Alaa and van der Schaar (2018).

    Departures from the DeepBlip paper's description:
        - A propensity is one softmax over the combinations of up to ten treatments, so treatments that are
          given together need not be independent.
        - Step k of the decoder takes the weight up to k, cut for each k, and not the whole window's weight.
        - The decoder is the shared backbone. It reads the origin's representation as a static input, in place
          of a memory adapter, and it reads no outcome. It is trained at the longest horizon.
        - The encoder and the decoder share their settings. The authors tune them apart, which would give this
          method twice the others' budget.
        - An epoch trains the decoder on a random sample of each patient's windows. Validation uses all.

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Linear(patients=40, steps=5).split(gamma=1.0, seed=0)
        >>> brief = deepblip.Training(epochs=1)
        >>> method = deepblip.RMSN(training=brief, propensity_training=brief)
        >>> method = method.fit(train.panel, val.panel, horizon=1)
        >>> method.outcome(test.panel, plan=[[1, 0], [1, 1]]).shape  # patients, origins
        (6, 5)
    """

    label: ClassVar[str] = "R-MSN"
    supports: ClassVar[Supports] = Supports(
        continuous_treatments=False, all_horizons=True, pools_horizons=True, outcomes=True
    )
    takes_own_plans: ClassVar[bool] = True
    revision: ClassVar[int] = 3
    traits: ClassVar[Traits] = Traits(unbiased=True)
    first_stage: ClassVar[FirstStage] = PropensityStage("propensity_backbone", "propensity_training")

    propensity_backbone: Backbone = LSTM()
    propensity_training: Training = Training()

    def _fit_propensities(self, context: FitContext) -> list[Tensor]:
        """The log of each step's ratio of the two propensities, for the training and validation patients."""
        train, val = context.steps

        def fit(stage: str, *, treatments_only: bool) -> PropensityNetwork:
            build = partial(
                PropensityNetwork, self.propensity_backbone, train.shape, treatments_only=treatments_only
            )
            return context.train(stage, build, train, val, self.propensity_training)

        numerator = fit("propensity_treatments", treatments_only=True)
        denominator = fit("propensity_history", treatments_only=False)

        def log_ratios(batch: Batch) -> Tensor:
            return numerator(batch) - denominator(batch)

        return [predict(log_ratios, data, context.device) for data in (train, val)]

    def _fit_first_stage(self, context: FitContext) -> list[Tensor]:
        key = ("rmsn_propensities", self.propensity_backbone, self.propensity_training)
        return context.once(key, lambda: self._fit_propensities(context))

    def _weights(self, context: FitContext, horizon: int) -> tuple[Tensor, Tensor]:
        """[patients, steps, horizon + 1]: the cut weights of the training and the validation patients."""
        train_ratios, val_ratios = self._fit_first_stage(context)
        train, _ = context.steps
        complete = train.windows(horizon).mask > 0
        uncut = stabilised_weights(train_ratios, horizon)
        train_weights = cut_and_renormalise(uncut, uncut[complete])
        val_weights = cut_and_renormalise(stabilised_weights(val_ratios, horizon), uncut[complete])
        context.log.diagnostics["effective_sample_size"] = effective_sample_size(
            train_weights[complete][:, -1]
        )
        context.log.diagnostics["windows"] = float(complete.sum())
        return train_weights, val_weights

    def _fit_encoder(self, context: FitContext) -> OneStepNetwork:
        train_weights, val_weights = self._weights(context, horizon=0)
        train, val = context.steps
        train = train.attach(weights=train_weights[..., 0])
        val = val.attach(weights=val_weights[..., 0])
        build = partial(WeightedEncoder, self.backbone, train.shape, passes_static=True)
        key = (
            "rmsn_encoder",
            self.backbone,
            self.training,
            self.propensity_backbone,
            self.propensity_training,
        )
        return context.once(key, lambda: context.train("encoder", build, train, val, self.training))

    def _fit_decoder(self, context: FitContext) -> Decoder:
        # The encoder predicts step 0 of a window, and the decoder the later steps.
        extras = [{"weights": weights[..., 1:]} for weights in self._weights(context, context.horizon)]
        train, val = decoder_data(self.encoder, context, *extras)

        def build() -> Decoder:
            # A marginal structural model conditions on nothing inside the window but the treatments.
            shape = decoder_shape(self.backbone, train.shape, reads_outcomes=False, passes_static=True)
            model = OneStepNetwork(self.backbone, shape)
            return WeightedDecoder(model, self.decoder_origins, reads_outcomes=False)

        return context.train("decoder", build, train, val, self.training)

    def _decode(self, origin: Tensor, plan: Tensor) -> Tensor:
        previous = plan[:-1].movedim(0, -2).expand(len(origin), -1, -1)
        nothing = previous[..., :0]
        history = History(static=origin, covariates=nothing, treatments=previous, outcomes=nothing)
        representation = self.decoder.model.encoder(history)
        return self.decoder.model.outcome(representation[:, -1], plan[-1])
