"""The G-transformer (Hess et al.): g-computation by iterated regression, on one encoder.

A *tail* is the treatments that a plan has left, up to some horizon. The head of a tail r is
Q_r(H_s, A_s): the mean outcome len(r) steps after s, if A_s is followed by r. Its target is the next head,
Q_{r[1:]}(H_{s+1}, r[0]), and that of the empty tail is Y_s. Plans that end alike share their heads. A rule
has a head for each number of steps that it has left, and r[0] is what it gives on the observed row.

H_s is the history before A_s. The direct path, a linear term past the encoder, is this project's addition and
is off by default. Where it is on, a ridge regression solves each head's last layer again after training.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from ..datasets.core.panel import Array, Panel
from ..datasets.core.rules import Rule, planned
from ..datasets.core.settings import configurable
from ..datasets.core.situation import ColumnRoles
from .backbones import LSTM, Backbone, Shape
from .core.base import NeuralMethod, TuningTerms
from .core.context import FitContext
from .core.declared import Supports, Traits
from .gformula.tails import HeadPredictions, Tail, as_tail, tail_shares, tails_of
from .nn.architecture import Architecture
from .nn.batches import Batch, predict
from .nn.chained_heads import ChainedHeads
from .nn.last_layer import solve_on_validation
from .nn.training import Network
from .nn.windows import shift
from .nuisances.combinations import inverse_shares


def loss_shares(tails: list[Tail]) -> Tensor:
    """[heads]: the share of the loss that each head gets, which is larger for a shorter tail.

    It is the mean, over the horizons h, of the share that the head would have in a fit for h alone.

    Every target rests on the shorter tails' heads. With equal shares, the encoder would neglect those.
    """
    lengths = torch.tensor([len(tail) for tail in tails])
    # In a fit for horizon h alone, each length up to h has the share 1 / (h + 1).
    by_horizon = 1 / torch.arange(1, int(lengths.max()) + 2)
    by_length = by_horizon.flip(0).cumsum(0).flip(0)  # the sum over the horizons that have the length
    return tail_shares(tails) * by_length[lengths]


class TailRegression(Network):
    """A head for each tail, and then for each rule a head for each number of steps that it can have left.

    A target sets only the current treatment to a plan's, on the observed history. The g-formula needs each
    head only where the earlier treatments follow the plan, and those histories are among the observed ones.
    So one encoder pass serves every origin, and a head needs only one-step transitions.
    """

    keep_last = True  # the targets move with the weights, so a lower loss does not mean a better fit
    next_heads: Tensor  # [heads - 1]: the head that gives each one's target
    next_treatments: Tensor  # [tails - 1, treatments]: the treatments that that head is given
    shares: Tensor  # [heads]: each head's share of the loss

    def __init__(self, backbone: Backbone, shape: Shape, plans: Tensor, rules: int = 0) -> None:
        """With `rules`, a batch's extra `planned` is [patients, steps, rules, K, treatments]."""
        super().__init__()
        self.tails = tails_of(plans)
        heads, treatments = self._split(self.tails[1:], shape.treatments)
        # A rule's head gets its target from the head before it. With one step left, that is the empty tail's.
        steps_left = torch.arange(1, plans.shape[1]).repeat(rules)
        heads_before = len(self.tails) - 1 + torch.arange(len(steps_left))
        rule_heads = torch.where(steps_left > 1, heads_before, 0)
        self.register_buffer("next_heads", torch.cat([heads, rule_heads]))
        self.register_buffer("next_treatments", treatments)
        # A share depends only on the length of a tail, so empty steps stand in for a rule's treatments.
        rule_tails: list[Tail] = [((),) * steps for steps in steps_left.tolist()]
        self.register_buffer("shares", loss_shares([*self.tails, *rule_tails]))
        architecture = Architecture(backbone, shape)
        self.encoder = architecture.encoder()
        self.heads = ChainedHeads(architecture, len(self.shares), shape.treatments)

    def _split(self, plans: list[Tail], treatments: int) -> tuple[Tensor, Tensor]:
        """The head of each plan's tail, and the plan's first treatments."""
        position = {tail: i for i, tail in enumerate(self.tails)}
        heads = torch.tensor([position[plan[1:]] for plan in plans], dtype=torch.long)
        return heads, torch.tensor([plan[0] for plan in plans]).reshape(len(plans), treatments)

    def outcomes(self, batch: Batch, plans: list[Tail]) -> Tensor:
        """[patients, steps, plans]: the mean outcome at each plan's last step, if it starts at that step."""
        device = batch.mask.device
        heads, treatments = self._split(plans, batch.shape.treatments)
        return self.heads(self.encoder(batch.history), treatments.to(device), heads.to(device))

    def rule_outcomes(self, batch: Batch, rule: int, horizon: int) -> Tensor:
        """[patients, steps]: `outcomes` for a rule. The batch's extra `first` holds its first treatments."""
        # This is the rule's last head. At horizon 0 a rule has none, and the empty tail's head serves.
        last_tail = len(self.tails) - 1  # Each rule has `horizon` heads, which follow those of the tails.
        position = (last_tail + (rule + 1) * horizon) if horizon else 0
        head = torch.tensor([position], device=batch.mask.device)
        return self.heads(self.encoder(batch.history), batch.extras["first"].unsqueeze(2), head)[..., 0]

    def _next_treatments(self, batch: Batch) -> Tensor:
        """[..., heads - 1, treatments]: what each head's tail or rule gives at the next step."""
        if "planned" not in batch.extras:
            return self.next_treatments
        # The heads of a rule are ordered by the steps left, so its steps 1 to tau are taken in reverse.
        by_rules = batch.extras["planned"][:, :, :, 1:].flip(3).flatten(2, 3)
        return torch.cat([self.next_treatments.expand(*batch.mask.shape, -1, -1), by_rules], dim=2)

    def forward(self, batch: Batch) -> Tensor:
        """[patients, steps, heads]: each head at the treatments that were given."""
        return self._factual(self.encoder(batch.history), batch)

    def _factual(self, encoded: Tensor, batch: Batch) -> Tensor:
        every = torch.arange(len(self.shares), device=encoded.device)
        return self.heads(encoded, batch.treatments.unsqueeze(2), every)

    def loss(self, batch: Batch) -> Tensor:
        encoded = self.encoder(batch.history)
        factual = self._factual(encoded, batch)
        with torch.no_grad():
            later = self.heads(encoded, self._next_treatments(batch), self.next_heads)
            targets = torch.cat([batch.outcomes.unsqueeze(-1), shift(later, 1)], dim=-1)
        errors = (factual - targets).square() * self.shares
        return batch.total(errors[..., 0]) + batch.windows(1).total(errors[..., 1:].sum(dim=-1))

    def score(self, batch: Batch) -> Tensor:
        """The error of the empty tail's head, the only one with a fixed target."""
        first = torch.zeros(1, dtype=torch.long, device=batch.mask.device)
        predicted = self.heads(self.encoder(batch.history), batch.treatments.unsqueeze(2), first)
        return batch.total((predicted[..., 0] - batch.outcomes).square())

    @torch.no_grad()
    def after_training(self, data: Batch, val: Batch, device: torch.device) -> None:
        """Solve each head's last layer and direct path by ridge regression, from the empty tail on.

        Each target is then fixed, where in training it moved. Without a path, nothing is changed.
        """
        if self.heads.path is None:
            return

        def prepared(batch: Batch) -> Batch:
            encoded = predict(lambda chunk: self.encoder(chunk.history), batch, device)
            return batch.attach(**batch.extras, encoded=encoded, weights=_combination_weights(data, batch))

        train = prepared(data)
        val = prepared(val)
        for head in range(len(self.shares)):
            solution = solve_on_validation(
                self._regression_rows(head, train, device), self._regression_rows(head, val, device)
            )
            self.heads.set_last_layer(head, solution[:, 0])

    def _regression_rows(self, head: int, data: Batch, device: torch.device) -> Iterator[tuple[Tensor, ...]]:
        """The columns of the head's last layer, its target and the weights, a chunk of steps at a time."""
        for _, chunk in data.chunks():
            chunk = chunk.to(device)
            encoded = chunk.extras["encoded"]
            if head == 0:
                target = chunk.outcomes
                counted = chunk.windows(0).mask > 0
            else:
                place = slice(head - 1, head)
                treatments = self._next_treatments(chunk)[..., place, :]
                later = self.heads(encoded, treatments, self.next_heads[place])
                target = shift(later[..., 0], 1)
                counted = chunk.windows(1).mask > 0
            columns = self.heads.last_columns(head, encoded[counted], chunk.treatments[counted])
            yield columns, target[counted, None], chunk.extras["weights"][counted]


def _combination_weights(train: Batch, part: Batch) -> Tensor:
    """[patients, steps] of `part`: weights under which each combination of binary treatments counts alike.

    They depend on a head's inputs alone, so they do not change the mean that the head estimates.
    """
    given = train.treatments[train.mask > 0]
    low, high = given.aminmax(dim=0)
    binary = ((given == low) | (given == high)).all(dim=0)
    seen = (given > low)[..., binary].numpy()
    asked = (part.treatments > low)[..., binary].numpy()
    return torch.as_tensor(inverse_shares(seen, asked) / inverse_shares(seen, seen).mean()).float()


@configurable
class GTransformer(NeuralMethod):
    """G-transformer, g-computation by iterated regression.

    It estimates the outcome under a plan by a regression for each step of the window, whose target is the
    next step's prediction under the plan. It answers only for the plans and rules that `fit` was given.

    Equation:
        Q_tau(H_s, A_s) = E[Y_s | H_s, A_s]
        Q_k(H_s, A_s) = E[Q_{k+1}(H_{s+1}, a_{k+1}) | H_s, A_s], for k from tau - 1 down to 0
        outcome(a | H_t) = Q_0(H_t, a_0)

    H_t is the history at step t, A_t the treatments, Y_t the outcome and tau the horizon. A plan a gives a_k
    at step t + k. Each Q_k is a head on one shared encoder. All are trained together by least squares, on
    every step s.

    Assumptions: those of every `Method`, and that every regression is right. Their errors add up over the
    steps.

    Settings:
        backbone, training: the history's encoder, and how the networks are trained.

    Source: Hess et al. (2024).

    Departures from the authors' version:
        - A target sets only the current treatment to the plan's, on the observed history. That identifies the
          same quantity as encoding the history again under the plan, and needs one pass.
        - The authors fit a network for each plan and horizon, on complete windows. Here every head learns
          from every pair of consecutive steps, and the heads nearest the outcome weigh most.
        - The last checkpoint is kept, because a loss on moving targets cannot compare two fits.
        - The heads use ReLU, like every other method's here, where the authors use ELU.
        - The search space has the authors' sizes for the ICU data, but not their smaller ones for the tumour
          data. It allows 20 epochs, as for every method, where they train for 50 or 100.
        - With the direct path, moving targets can make training diverge. So only the last step's head learns
          its path in training, and every head's is solved afterwards. Those regressions leave out the
          products of treatments and representation, with which the error can double at every step.

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Linear(patients=40, steps=5).split(gamma=1.0, seed=0)
        >>> method = deepblip.GTransformer(training=deepblip.Training(epochs=1))
        >>> plan = [[1, 0], [1, 1]]
        >>> method = method.fit(train.panel, val.panel, horizon=1, plans=[plan])
        >>> method.outcome(test.panel, plan).shape  # patients, origins
        (6, 5)
    """

    label: ClassVar[str] = "GT"
    supports: ClassVar[Supports] = Supports(
        new_plans=False,
        all_horizons=True,
        pools_horizons=True,
        outcomes=True,
        rules=True,
        observed_rules=True,
    )
    traits: ClassVar[Traits] = Traits(unbiased=True)
    max_plans: ClassVar[int] = 64
    revision: ClassVar[int] = 3

    @property
    def name(self) -> str:
        return "G-LSTM" if isinstance(self.backbone, LSTM) else self.label

    def _fit(self, context: FitContext) -> None:
        train, val = context.steps
        if context.rules:
            train = train.attach(planned=self._planned(context.train_panel))
            val = val.attach(planned=self._planned(context.val_panel))
        plans = self.scaler.treatments(context.plans)
        build = partial(TailRegression, self.backbone, train.shape, plans, rules=len(context.rules))
        self.network = context.train("regressions", build, train, val, self.training)
        self.averages = [self._fit_average(context, rule) for rule in context.rules]

    def _planned(self, panel: Panel) -> Tensor:
        """[patients, steps, rules, K, treatments]: what each step of each rule gives on each observed row."""
        steps = [[planned(rule, panel, step) for step in range(self.horizon + 1)] for rule in self._rules]
        return self.scaler.treatments(np.moveaxis(np.array(steps), (0, 1), (2, 3)))

    def _fit_average(self, context: FitContext, rule: Rule) -> Tensor | None:
        """For a rule that reads the observed treatment: the regression of its first head on the history.

        The origin's own treatment is no part of its history, so this regression averages over it. It returns
        the slopes, and then the intercept.
        """
        if "observed" not in rule.reads(ColumnRoles.of(context.train_panel), self.horizon):
            return None

        def rows(panel: Panel) -> list[tuple[Tensor, Tensor]]:
            usable = torch.tensor(panel.usable)
            return [(self._encoded(panel)[usable], self._first_head(panel, rule)[usable, None])]

        return solve_on_validation(rows(context.train_panel), rows(context.val_panel))[:, 0]

    def _encoded(self, panel: Panel) -> Tensor:
        data = self.scaler(panel)
        return predict(lambda batch: self.network.encoder(batch.history), data, self.torch_device)

    def _first_head(self, panel: Panel, rule: Rule) -> Tensor:
        """[patients, steps]: the scaled outcome under a rule, given what it gives on the observed row."""
        data = self.scaler(panel).attach(first=self.scaler.treatments(planned(rule, panel, 0)))
        function = partial(self.network.rule_outcomes, rule=self._rules.index(rule), horizon=self.horizon)
        return predict(function, data, self.torch_device)

    def _predict_with_rules(self, panel: Panel, plans: Sequence[Rule | Array]) -> Array:
        def outcomes(plan: Rule | Array) -> Array:
            if not isinstance(plan, Rule):
                return self._predict(panel, plan[None])[0]
            average = self.averages[self._rules.index(plan)]
            if average is None:
                scaled = self._first_head(panel, plan)
            else:
                slopes, intercept = average[:-1], average[-1]
                scaled = self._encoded(panel) @ slopes + intercept
            return self.scaler.restore(scaled) + self.scaler.outcomes.mean

        return np.stack([outcomes(plan) for plan in plans])

    def _tuning_terms(self, context: FitContext, first_stage: bool) -> TuningTerms:
        """Its targets move with its weights, so it has no error of its own over the whole horizon."""
        _, val = context.steps
        values = predict(self.network, val, context.device)
        return TuningTerms(heads=HeadPredictions(self.network.tails, values), effects_of=self)

    def _predict(self, panel: Panel, plans: Array) -> Array:
        """The first head of each plan, Q_{a[1:]}(H_t, a[0])."""
        tails = [as_tail(plan) for plan in self.scaler.treatments(plans)]
        outcomes = predict(partial(self.network.outcomes, plans=tails), self.scaler(panel), self.torch_device)
        return self.scaler.restore(outcomes.movedim(-1, 0)) + self.scaler.outcomes.mean
