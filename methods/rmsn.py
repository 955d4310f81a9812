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

CUT_AT = (0.01, 0.99)


def stabilised_weights(log_ratios: Tensor, horizon: int) -> Tensor:
    """[patients, steps, K]: SW(t, k), the product over n = t..t+k of f(A_n | past A) / f(A_n | H_n)."""
    return ahead(log_ratios.double(), horizon).cumsum(dim=2).exp()


def cut_and_renormalise(weights: Tensor, reference: Tensor) -> Tensor:
    """Clip each k's weights at the percentiles of `reference` [windows, k], whose mean then becomes one."""
    low, high = torch.as_tensor(np.quantile(reference.numpy(), CUT_AT, axis=0))
    return (weights.clamp(low, high) / reference.clamp(low, high).mean(dim=0)).float()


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
        build = partial(PropensityNetwork, self.propensity_backbone, train.shape)
        numerator, denominator = (
            context.train(stage, partial(build, treatments_only=only), train, val, self.propensity_training)
            for stage, only in (("propensity_treatments", True), ("propensity_history", False))
        )
        return [
            predict(lambda b: numerator(b) - denominator(b), data, context.device) for data in (train, val)
        ]

    def _fit_first_stage(self, context: FitContext) -> list[Tensor]:
        key = ("rmsn_propensities", self.propensity_backbone, self.propensity_training)
        return context.once(key, lambda: self._fit_propensities(context))

    def _weights(self, context: FitContext, horizon: int) -> list[Tensor]:
        weights = [stabilised_weights(x, horizon) for x in self._fit_first_stage(context)]
        complete = context.steps[0].windows(horizon).mask > 0
        cut = [cut_and_renormalise(part, weights[0][complete]) for part in weights]
        context.log.diagnostics["effective_sample_size"] = effective_sample_size(cut[0][complete][:, -1])
        context.log.diagnostics["windows"] = float(complete.sum())
        return cut

    def _fit_encoder(self, context: FitContext) -> OneStepNetwork:
        weights = self._weights(context, horizon=0)
        train, val = (
            batch.attach(weights=w[..., 0]) for batch, w in zip(context.steps, weights, strict=True)
        )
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
        weights = ({"weights": w[..., 1:]} for w in self._weights(context, context.horizon))
        train, val = decoder_data(self.encoder, context, *weights)

        def build() -> Decoder:
            # A marginal structural model conditions on nothing inside the window but the treatments.
            model = OneStepNetwork(
                self.backbone,
                decoder_shape(self.backbone, train.shape, reads_outcomes=False, passes_static=True),
            )
            return WeightedDecoder(model, self.decoder_origins, reads_outcomes=False)

        return context.train("decoder", build, train, val, self.training)

    def _decode(self, origin: Tensor, plan: Tensor) -> Tensor:
        previous = plan[:-1].movedim(0, -2).expand(len(origin), -1, -1)
        representation = self.decoder.model.encoder(
            History(origin, previous[..., :0], previous, previous[..., :0])
        )
        return self.decoder.model.outcome(representation[:, -1], plan[-1])
