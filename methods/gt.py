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
from ..datasets.core.situation import Names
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
    """The mean, over the horizons, of the shares that the heads would have in a fit for that horizon alone.

    Every target rests on the shorter tails' heads. With equal shares, the encoder would neglect those.
    """
    lengths = torch.tensor([len(tail) for tail in tails])
    alone = 1 / torch.arange(1, int(lengths.max()) + 2)  # the share of each length at each horizon
    return tail_shares(tails) * alone.flip(0).cumsum(0).flip(0)[lengths]


class TailRegression(Network):
    """Only the current treatment is set to a plan's, on the observed history.

    The g-formula needs each head only where the earlier treatments follow the plan, and those histories are
    among the observed ones. So one encoder pass serves every origin, and a head needs only one-step
    transitions.
    """

    keep_last = True  # the targets move with the weights, so a lower loss does not mean a better fit
    next_heads: Tensor  # [heads - 1]: the head that gives each one's target
    next_treatments: Tensor  # [tails - 1, treatments]: and what that head reads
    shares: Tensor  # [heads]: of the loss

    def __init__(self, backbone: Backbone, shape: Shape, plans: Tensor, rules: int = 0) -> None:
        """With `rules`, a batch's extra `planned` is [patients, steps, rules, K, treatments]."""
        super().__init__()
        self.tails = tails_of(plans)
        heads, treatments = self._split(self.tails[1:], shape.treatments)
        left = torch.arange(1, plans.shape[1]).repeat(rules)
        heads = torch.cat([heads, (len(self.tails) - 1 + torch.arange(len(left))) * (left > 1)])
        self.register_buffer("next_heads", heads)
        self.register_buffer("next_treatments", treatments)
        self.register_buffer("shares", loss_shares([*self.tails, *(((),) * n for n in left.tolist())]))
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
        heads, treatments = (
            part.to(batch.mask.device) for part in self._split(plans, batch.shape.treatments)
        )
        return self.heads(self.encoder(batch.history), treatments, heads)

    def rule_outcomes(self, batch: Batch, rule: int, horizon: int) -> Tensor:
        """[patients, steps]: the same for a rule. The batch's extra `first` holds its first treatments."""
        head = torch.tensor(
            [(len(self.tails) - 1 + (rule + 1) * horizon) * (horizon > 0)], device=batch.mask.device
        )
        return self.heads(self.encoder(batch.history), batch.extras["first"].unsqueeze(2), head)[..., 0]

    def _next_treatments(self, batch: Batch) -> Tensor:
        if "planned" not in batch.extras:
            return self.next_treatments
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
        parts = [
            batch.attach(
                **batch.extras,
                encoded=predict(lambda b: self.encoder(b.history), batch, device),
                weights=_weights(data, batch),
            )
            for batch in (data, val)
        ]
        for head in range(len(self.shares)):
            rows = partial(self._rows, head, device)
            self.heads.set_last_layer(head, solve_on_validation(*map(rows, parts))[:, 0])

    def _rows(self, head: int, device: torch.device, data: Batch) -> Iterator[tuple[Tensor, ...]]:
        """The columns of the head's last layer, its target and the weights, a chunk of steps at a time."""
        for _, chunk in data.chunks():
            chunk = chunk.to(device)
            encoded, target, counted = (
                chunk.extras["encoded"],
                chunk.outcomes,
                chunk.windows(min(head, 1)).mask > 0,
            )
            if head:
                place = slice(head - 1, head)
                later = self.heads(
                    encoded, self._next_treatments(chunk)[..., place, :], self.next_heads[place]
                )
                target = shift(later[..., 0], 1)
            columns = self.heads.last_columns(head, encoded[counted], chunk.treatments[counted])
            yield columns, target[counted, None], chunk.extras["weights"][counted]


def _weights(train: Batch, part: Batch) -> Tensor:
    """[patients, steps] of `part`. They depend on a head's inputs alone, so its target stays the same."""
    given = train.treatments[train.mask > 0]
    low, high = given.aminmax(dim=0)
    binary = ((given == low) | (given == high)).all(dim=0)
    seen, asked = ((values > low)[..., binary].numpy() for values in (given, part.treatments))
    return torch.as_tensor(inverse_shares(seen, asked) / inverse_shares(seen, seen).mean()).float()


@configurable
class GTransformer(NeuralMethod):
    """G-transformer, g-computation by iterated regression.

    It estimates the outcome under a plan by a regression for each step of the window, whose target is the
    next step's prediction under the plan. It answers only for the plans and rules that `fit` was given.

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
        panels, rules = (context.train_panel, context.val_panel), context.rules
        if rules:
            train, val = (
                b.attach(planned=self._planned(p)) for b, p in zip((train, val), panels, strict=True)
            )
        build = partial(
            TailRegression, self.backbone, train.shape, self.scaler.treatments(context.plans), len(rules)
        )
        self.network = context.train("regressions", build, train, val, self.training)
        # The origin's own treatment is no part of its history, so a regression averages over it.
        self.averages = [
            solve_on_validation(*([self._origins(panel, rule)] for panel in panels))[:, 0]
            if "observed" in rule.reads(Names.of(panels[0]), self.horizon)
            else None
            for rule in rules
        ]

    def _planned(self, panel: Panel) -> Tensor:
        steps = [[planned(rule, panel, step) for step in range(self.horizon + 1)] for rule in self._rules]
        return self.scaler.treatments(np.moveaxis(np.array(steps), (0, 1), (2, 3)))

    def _encoded(self, panel: Panel) -> Tensor:
        return predict(
            lambda batch: self.network.encoder(batch.history), self.scaler(panel), self.torch_device
        )

    def _first_head(self, panel: Panel, rule: Rule) -> Tensor:
        data = self.scaler(panel).attach(first=self.scaler.treatments(planned(rule, panel, 0)))
        function = partial(self.network.rule_outcomes, rule=self._rules.index(rule), horizon=self.horizon)
        return predict(function, data, self.torch_device)

    def _origins(self, panel: Panel, rule: Rule) -> tuple[Tensor, Tensor]:
        known = torch.tensor(panel.usable)
        return self._encoded(panel)[known], self._first_head(panel, rule)[known, None]

    def _follow(self, panel: Panel, plans: Sequence[Rule | Array]) -> Array:
        def outcomes(plan: Rule | Array) -> Array:
            if not isinstance(plan, Rule):
                return self._predict(panel, plan[None])[0]
            slopes = self.averages[self._rules.index(plan)]
            found = (
                self._first_head(panel, plan)
                if slopes is None
                else self._encoded(panel) @ slopes[:-1] + slopes[-1]
            )
            return self.scaler.restore(found) + self.scaler.outcomes.mean

        return np.stack([outcomes(plan) for plan in plans])

    def _tuning_terms(self, context: FitContext, first_stage: bool) -> TuningTerms:
        """Its targets move with its weights, so it has no error of its own over the whole horizon."""
        values = predict(self.network, context.steps[1], context.device)
        return TuningTerms(heads=HeadPredictions(self.network.tails, values), effects_of=self)

    def _predict(self, panel: Panel, plans: Array) -> Array:
        """The first head of each plan, Q_{a[1:]}(H_t, a[0])."""
        function = partial(self.network.outcomes, plans=list(map(as_tail, self.scaler.treatments(plans))))
        outcomes = predict(function, self.scaler(panel), self.torch_device)
        return self.scaler.restore(outcomes.movedim(-1, 0)) + self.scaler.outcomes.mean
