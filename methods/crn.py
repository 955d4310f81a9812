"""The counterfactual recurrent network (Bica et al.): representations balanced by gradient reversal."""

from functools import partial
from typing import ClassVar

from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor

from ..datasets.core.settings import configurable
from .backbones import Backbone, History, Shape
from .core.context import FitContext
from .core.declared import Supports
from .nn.batches import Batch
from .nn.decoder import Decoder, EncoderDecoderMethod, decoder_data, decoder_shape
from .nn.one_step import OneStepNetwork
from .nn.training import rising
from .nuisances.classifiers import log_probability, treatment_classifier


def reverse_gradient(x: Tensor, strength: float) -> Tensor:
    """The identity, whose gradient is multiplied by -strength."""
    return x.detach() - strength * (x - x.detach())


class BalancedNetwork(OneStepNetwork):
    """A classifier learns the treatment from the representation, and the encoder learns to defeat it."""

    def __init__(
        self, backbone: Backbone, shape: Shape, balancing: float, *, passes_static: bool = False
    ) -> None:
        super().__init__(backbone, shape, passes_static=passes_static)
        self.classifier = treatment_classifier(backbone, shape)
        self.balancing = balancing

    def adversarial_loss(self, representation: Tensor, batch: Batch, progress: float) -> Tensor:
        # The classifier reads none of the inputs that pass the encoder, because no training can balance them.
        balanced = representation[..., : self.classifier.hidden.in_features]
        logits = self.classifier(reverse_gradient(balanced, self.balancing * rising(progress)))
        return self.squared_error(representation, batch) - log_probability(logits, batch.treatments)

    def loss(self, batch: Batch) -> Tensor:
        return batch.total(self.adversarial_loss(self(batch), batch, self.progress))

    def score(self, batch: Batch) -> Tensor:
        """The factual error alone. The encoder raises the classifier's loss, so that cannot judge a fit."""
        return super().loss(batch)


class BalancedDecoder(Decoder):
    model: BalancedNetwork

    def window_loss(self, representation: Tensor, windows: Batch) -> Tensor:
        return self.model.adversarial_loss(representation, windows, self.progress)

    def score(self, batch: Batch) -> Tensor:
        return self._on_windows(self.model.squared_error, batch)


@configurable
class CRN(EncoderDecoderMethod):
    """Counterfactual recurrent network.

    It estimates the outcome under a plan with an encoder and a decoder, whose representations are trained
    not to predict the treatment. One fit serves every horizon up to its own.

    Equation:
        p minimises E[-log p(A_s | Z_s)]
        Z and m minimise E[(Y_s - m(Z_s, A_s))^2 + lambda log p(A_s | Z_s)]
        outcome(a | H_t) = m(Z*_{t+tau}, a_tau)

    H_t is the history at step t, A_t the treatments, Y_t the outcome and tau the horizon. A plan a gives a_k
    at step t + k. Z_s is the representation of step s, m predicts the outcome from it, and p classifies the
    treatments. lambda rises to `balancing`. After the origin, the decoder makes Z from Z_t and the window's
    earlier treatments and outcomes. A star marks that those are the plan's treatments and the predicted
    outcomes.

    Assumptions: those of every `Method`, binary treatments, and that such a balanced representation removes
    confounding, which is not true in general.

    Settings:
        backbone, training: the history's encoder, and how the networks are trained.
        decoder_origins: how many windows of each patient the decoder trains on in an epoch.
        balancing: the final weight of the reversed gradient.

    Source: Bica et al. (2020).

    Departures from the DeepBlip paper's description:
        - The weight of the reversed gradient rises as 2 / (1 + exp(-10 p)) - 1, where p is the share of the
          training that is done. The paper holds it at 1.
        - The decoder is built, sampled and tuned as that of `RMSN`, and it also reads outcomes.
        - Checkpoints are chosen by the error on the observed outcomes alone, which can favour a less balanced
          epoch.

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Linear(patients=40, steps=5).split(gamma=1.0, seed=0)
        >>> brief = deepblip.Training(epochs=1)
        >>> method = deepblip.CRN(training=brief)
        >>> method = method.fit(train.panel, val.panel, horizon=1)
        >>> method.outcome(test.panel, plan=[[1, 0], [1, 1]]).shape  # patients, origins
        (6, 5)
    """

    label: ClassVar[str] = "CRN"
    supports: ClassVar[Supports] = Supports(
        continuous_treatments=False, all_horizons=True, pools_horizons=True, outcomes=True
    )
    takes_own_plans: ClassVar[bool] = True
    revision: ClassVar[int] = 3

    decoder_origins: PositiveInt = 32  # with as few as R-MSN's, its error on `tumor` is over a tenth higher
    balancing: NonNegativeFloat = 1.0

    def _fit_encoder(self, context: FitContext) -> OneStepNetwork:
        train, val = context.steps
        build = partial(BalancedNetwork, self.backbone, train.shape, self.balancing, passes_static=True)
        key = ("crn_encoder", self.backbone, self.training, self.balancing)
        return context.once(key, lambda: context.train("encoder", build, train, val, self.training))

    def _fit_decoder(self, context: FitContext) -> Decoder:
        train, val = decoder_data(self.encoder, context)

        def build() -> Decoder:
            shape = decoder_shape(self.backbone, train.shape, reads_outcomes=True, passes_static=True)
            model = BalancedNetwork(self.backbone, shape, self.balancing)
            return BalancedDecoder(model, self.decoder_origins, reads_outcomes=True)

        return context.train("decoder", build, train, val, self.training)

    def _decode(self, origin: Tensor, plan: Tensor) -> Tensor:
        """In place of observed outcomes, the decoder reads the encoder's prediction, and then its own."""
        first_outcome = self.encoder.outcome(origin, plan[0])[:, None, None]
        plan = plan.reshape(len(plan), -1, 1, 1, plan.shape[-1])  # [K, origins or 1, 1, 1, treatments]
        history = History(
            static=origin,
            covariates=first_outcome[..., :0],
            treatments=plan[0, :, 0].expand(len(origin), 1, -1),
            outcomes=first_outcome,
        )
        model = self.decoder.model
        no_covariates = origin.new_zeros(0)
        return model.roll_out(model.encoder.start(history), origin, plan[1:], no_covariates).squeeze(1)
