"""Iterated conditional expectations on a frozen encoder."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ..datasets.core.panel import Array, Panel
from ..datasets.core.rules import Rule
from ..datasets.core.settings import configurable
from .backbones import Backbone, History, Shape
from .core.base import TuningTerms
from .core.context import FitContext
from .core.declared import Supports, Traits
from .core.path_method import PathMethod
from .gformula.rule_chains import Inputs, RuleChains
from .gformula.sampled_chain import LinearRegression, ridge_learner
from .gformula.terms import Terms
from .nn.architecture import Architecture
from .nn.batches import Batch, predict
from .nn.last_layer import solve_on_validation
from .nn.one_step import OneStepNetwork
from .nn.windows import shift
from .nuisances.design import Standard
from .nuisances.penalised import FREE, MAIN, PRODUCT, Columns

IMAGINED_PATIENTS = 500
IMAGINED_SHARE = 0.01  # of the observed steps' weight


class _LinearHeads(OneStepNetwork):
    """A one-step network, and once that is trained, the iterated regressions on its encoder's output.

    Each regression is linear in its target, and each target is linear in the next step's output. So one
    regression of that output stands for the heads of every plan, and applying it forwards gives what solving
    them backwards would.
    """

    last: Tensor  # [columns]: the regression of Y_s
    onward: Tensor  # [columns, size]: that of the encoder's output at s + 1

    def __init__(self, backbone: Backbone, shape: Shape, terms: Terms) -> None:
        super().__init__(backbone, shape)
        self.terms, self.modifiers = terms, backbone.width + sum(shape)
        size = Architecture(backbone, shape).size
        columns = size + len(terms.kept) * (self.modifiers + 1) + 1
        self.register_buffer("last", torch.zeros(columns))
        self.register_buffer("onward", torch.zeros(columns, size))

    def columns(self, encoded: Tensor, treatments: Tensor) -> Tensor:
        """The output, and each term of the treatments times the representation and the latest values."""
        modifiers = pad(encoded[..., : self.modifiers], (0, 1), value=1.0)
        return torch.cat(
            [encoded, (self.terms(treatments).unsqueeze(-1) * modifiers.unsqueeze(-2)).flatten(-2)], -1
        )

    @torch.no_grad()
    def after_training(self, data: Batch, val: Batch, device: torch.device) -> None:
        def rows(part: Batch, ahead: int) -> Iterator[tuple[Tensor, Tensor]]:
            for _, chunk in part.chunks():
                chunk = chunk.to(device)
                encoded, counted = self(chunk), chunk.windows(ahead).mask > 0
                target = shift(encoded, 1) if ahead else chunk.outcomes.unsqueeze(-1)
                yield self.columns(encoded[counted], chunk.treatments[counted]), target[counted]

        last, onward = zip(*self._imagined_rows(data, device), strict=True)
        self.last.copy_(solve_on_validation(chain(rows(data, 0), last), rows(val, 0))[:, 0])
        if data.windows(1).mask.any() and val.windows(1).mask.any():
            self.onward.copy_(solve_on_validation(chain(rows(data, 1), onward), rows(val, 1)))

    def _imagined_rows(self, data: Batch, device: torch.device) -> Iterator[list[tuple[Tensor, ...]]]:
        """For each regression, what the network predicts after each step under another step's treatments.

        These rows weigh too little to move a regression where there are observed ones. After a kind of
        history that never had a treatment they are all there is, and without them the products run wild.
        """
        given = data.treatments[data.mask > 0]
        some = data.select(torch.randperm(len(data))[:IMAGINED_PATIENTS])
        weight = IMAGINED_SHARE * len(given) / float(some.mask.sum())
        for _, chunk in some.chunks():
            treatments, chunk = (
                given[torch.randint(len(given), chunk.mask.shape)].to(device),
                chunk.to(device),
            )
            encoded, state = self.encoder.start(chunk.history)
            outcomes, columns = self.outcome(encoded, treatments), self.columns(encoded, treatments)
            step = shift(chunk.covariates, 1), treatments, outcomes.unsqueeze(-1)
            later, _ = self.encoder.advance(state, History(chunk.static, *(x.unsqueeze(2) for x in step)))
            masks = chunk.mask, chunk.windows(1).mask
            yield [
                (columns[mask > 0], target[mask > 0], weight * mask[mask > 0])
                for target, mask in zip((outcomes.unsqueeze(-1), later.squeeze(2)), masks, strict=True)
            ]

    def path(self, encoded: Tensor, plan: Tensor) -> Tensor:
        """[..., K]: the mean outcome at each step of the plan."""
        outcomes = []
        for k, treatments in enumerate(plan, start=1):
            columns = self.columns(encoded, treatments)
            outcomes.append(columns @ self.last[:-1] + self.last[-1])
            if k < len(plan):
                encoded = columns @ self.onward[:-1] + self.onward[-1]
        return torch.stack(outcomes, dim=-1)


@configurable
class NeuralICE(PathMethod):
    """Iterated conditional expectations on a frozen encoder.

    It trains an encoder to predict the next outcome, freezes it, and solves the g-formula's iterated
    regressions by ridge regression on its representation, the last steps and their products with the
    treatments. One fit serves every fixed plan and horizon, and the rules that `fit` was given.

    Assumptions: those of `Method`, and that a representation which predicts the next outcome also makes the
    later ones linear.

    Settings:
        backbone, training: the history's encoder, and how it is trained. It always has the direct path.

    Source: this project, from the iterated regressions of `ICE` and `GTransformer`.

    After a kind of history at which no training patient was treated, the data leave the products' weights
    free. So the regressions also get rows of the network's own predictions under other treatments, with 1% of
    the observed rows' weight.
    """

    label: ClassVar[str] = "Neural ICE"
    supports: ClassVar[Supports] = Supports(
        all_horizons=True, effect_paths=True, outcomes=True, rules=True, observed_rules=True
    )
    traits: ClassVar[Traits] = Traits(unbiased=True)
    revision: ClassVar[int] = 2

    def _fit(self, context: FitContext) -> None:
        (train, val), backbone = context.steps, replace(self.backbone, direct_path=True)
        build = partial(_LinearHeads, backbone, train.shape, Terms(train, torch.as_tensor(self._binary)))
        self.network = context.train("encoder", build, train, val, self.training)
        if context.rules:
            inputs, last = (
                self._inputs(context.train_panel),
                LinearRegression(self.network.last.cpu().numpy()),
            )
            self.rule_chains = RuleChains.fit(
                context, inputs, last, ridge_learner(1.0), Standard(*self.scaler.outcomes)
            )

    def _follow(self, panel: Panel, plans: Sequence[Rule | Array]) -> Array:
        return self.rule_chains(panel, self._inputs(panel), plans, self._predict)

    def _inputs(self, panel: Panel) -> Inputs:
        encoded, device = predict(self.network, self.scaler(panel), self.torch_device), self.torch_device

        def history(patients: Array, at: Array) -> Array:
            return np.column_stack([encoded.numpy()[patients, at], np.ones(len(at))])

        def rows(patients: Array, at: Array, given: Array) -> Array:
            parts = torch.from_numpy(encoded.numpy()[patients, at]), self.scaler.treatments(given)
            columns = self.network.columns(*(part.to(device) for part in parts))
            return np.column_stack([columns.cpu().numpy(), np.ones(len(at))])

        own, constant = Columns.of(MAIN, encoded.shape[-1]), Columns.of(FREE, 1)
        term = Columns.of(PRODUCT, self.network.modifiers) + Columns.of(MAIN, 1)
        return Inputs(
            history, rows, own + constant, sum([term] * len(self.network.terms.kept), own) + constant
        )

    def _tuning_terms(self, context: FitContext, first_stage: bool) -> TuningTerms:
        """The free-running error alone. The effect gap is left out, because this method helps define it."""
        return TuningTerms(error=self._free_running_error(context))

    def _paths(self, batch: Batch, plans: Tensor) -> Tensor:
        encoded = self.network(batch).unsqueeze(2)
        return torch.stack([self.network.path(encoded, plan).squeeze(2) for plan in plans], dim=-1)
