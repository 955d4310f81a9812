"""Iterated conditional expectations on a frozen encoder."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import ClassVar, NamedTuple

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

# The regressions also get *imagined* rows, which hold the network's predictions under other treatments.
IMAGINED_PATIENTS = 500  # They come from at most this many patients.
IMAGINED_SHARE = 0.01  # Together they have this share of the observed rows' weight.


class _ImaginedRows(NamedTuple):
    """The columns, targets and weights that one chunk of patients adds to each of the two regressions."""

    last: tuple[Tensor, ...]
    onward: tuple[Tensor, ...]


class LinearHeads(OneStepNetwork):
    """A one-step network, and once that is trained, the iterated regressions on its encoder's output.

    Each regression is linear in its target, and each target is linear in the next step's output. So one
    regression of that output stands for the heads of every plan, and applying it forwards gives what solving
    them backwards would.
    """

    last: Tensor  # [columns]: the regression of Y_s
    onward: Tensor  # [columns, size]: that of the encoder's output at s + 1

    def __init__(self, backbone: Backbone, shape: Shape, terms: Terms) -> None:
        super().__init__(backbone, shape)
        self.terms = terms
        self.modifiers = backbone.width + sum(shape)  # the number of outputs that the treatments multiply
        size = Architecture(backbone, shape).size
        columns = size + len(terms.kept) * (self.modifiers + 1) + 1
        self.register_buffer("last", torch.zeros(columns))
        self.register_buffer("onward", torch.zeros(columns, size))

    def columns(self, encoded: Tensor, treatments: Tensor) -> Tensor:
        """The output, and each term of the treatments times the representation and the latest values."""
        modifiers = pad(encoded[..., : self.modifiers], (0, 1), value=1.0)
        products = self.terms(treatments).unsqueeze(-1) * modifiers.unsqueeze(-2)
        return torch.cat([encoded, products.flatten(-2)], dim=-1)

    @torch.no_grad()
    def after_training(self, data: Batch, val: Batch, device: torch.device) -> None:
        def rows(part: Batch, ahead: int) -> Iterator[tuple[Tensor, Tensor]]:
            for _, chunk in part.chunks():
                chunk = chunk.to(device)
                encoded = self(chunk)
                counted = chunk.windows(ahead).mask > 0
                target = shift(encoded, 1) if ahead else chunk.outcomes.unsqueeze(-1)
                yield self.columns(encoded[counted], chunk.treatments[counted]), target[counted]

        imagined = list(self._imagined_rows(data, device))
        last_rows = chain(rows(data, ahead=0), [chunk.last for chunk in imagined])
        self.last.copy_(solve_on_validation(last_rows, rows(val, ahead=0))[:, 0])
        if data.windows(1).mask.any() and val.windows(1).mask.any():
            onward_rows = chain(rows(data, ahead=1), [chunk.onward for chunk in imagined])
            self.onward.copy_(solve_on_validation(onward_rows, rows(val, ahead=1)))

    def _imagined_rows(self, data: Batch, device: torch.device) -> Iterator[_ImaginedRows]:
        """For each regression, what the network predicts after each step under another step's treatments.

        These rows weigh too little to move a regression where there are observed ones. After a kind of
        history that never had a treatment they are the only rows, and keep the products' weights bounded.
        """
        given = data.treatments[data.mask > 0]
        some = data.select(torch.randperm(len(data))[:IMAGINED_PATIENTS])
        weight = IMAGINED_SHARE * len(given) / float(some.mask.sum())

        def rows(columns: Tensor, target: Tensor, mask: Tensor) -> tuple[Tensor, ...]:
            return columns[mask > 0], target[mask > 0], weight * mask[mask > 0]

        for _, chunk in some.chunks():
            treatments = given[torch.randint(len(given), chunk.mask.shape)].to(device)
            chunk = chunk.to(device)
            encoded, state = self.encoder.start(chunk.history)
            outcomes = self.outcome(encoded, treatments).unsqueeze(-1)
            columns = self.columns(encoded, treatments)
            next_step = History(
                static=chunk.static,
                covariates=shift(chunk.covariates, 1).unsqueeze(2),
                treatments=treatments.unsqueeze(2),
                outcomes=outcomes.unsqueeze(2),
            )
            later, _ = self.encoder.advance(state, next_step)
            yield _ImaginedRows(
                last=rows(columns, outcomes, chunk.mask),
                onward=rows(columns, later.squeeze(2), chunk.windows(1).mask),
            )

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

    Equation:
        E[Y_s | H_s, A_s] = c(Z_s, A_s) beta
        E[Z_{s+1} | H_s, A_s] = c(Z_s, A_s) B
        z_{k+1} = c(z_k, a_k) B, from z_0 = Z_t
        outcome(a | H_t) = c(z_tau, a_tau) beta

    H_t is the history at step t, A_t the treatments, Y_t the outcome and tau the horizon. A plan a gives a_k
    at step t + k. Z_s is the frozen encoder's output for H_s. The row c(Z, A) holds Z, the treatments' terms,
    their products with Z's representation and latest values, and a constant. The vector beta and the matrix B
    come from ridge regressions.

    Assumptions: those of `Method`, and that a representation which predicts the next outcome also makes the
    later ones linear.

    Settings:
        backbone, training: the history's encoder, and how it is trained. It always has the direct path.

    Source: this project, from the iterated regressions of `ICE` and `GTransformer`.

    After a kind of history at which no training patient was treated, the data leave the products' weights
    free. So the regressions also get rows of the network's own predictions under other treatments, with 1% of
    the observed rows' weight.

    Example:
        >>> import deepblip
        >>> train, val, test = deepblip.Linear(patients=40, steps=5).split(gamma=1.0, seed=0)
        >>> brief = deepblip.Training(epochs=1)
        >>> method = deepblip.NeuralICE(training=brief)
        >>> method = method.fit(train.panel, val.panel, horizon=1)
        >>> path = method.effect_path(test.panel, plan=[[1, 1], [1, 1]], baseline=[[0, 0], [0, 0]])
        >>> path.shape  # patients, origins, steps of the plan
        (6, 5, 2)
    """

    label: ClassVar[str] = "Neural ICE"
    supports: ClassVar[Supports] = Supports(
        all_horizons=True, effect_paths=True, outcomes=True, rules=True, observed_rules=True
    )
    traits: ClassVar[Traits] = Traits(unbiased=True)
    revision: ClassVar[int] = 2

    def _fit(self, context: FitContext) -> None:
        train, val = context.steps
        backbone = replace(self.backbone, direct_path=True)
        build = partial(LinearHeads, backbone, train.shape, Terms(train, torch.as_tensor(self._binary)))
        self.network = context.train("encoder", build, train, val, self.training)
        if context.rules:
            inputs = self._inputs(context.train_panel)
            outcome_regression = LinearRegression(self.network.last.cpu().numpy())
            scale = Standard(self.scaler.outcomes.mean, self.scaler.outcomes.deviation)
            self.rule_chains = RuleChains.fit(context, inputs, outcome_regression, ridge_learner(1.0), scale)

    def _predict_with_rules(self, panel: Panel, plans: Sequence[Rule | Array]) -> Array:
        return self.rule_chains(panel, self._inputs(panel), plans, self._predict)

    def _inputs(self, panel: Panel) -> Inputs:
        encoded = predict(self.network, self.scaler(panel), self.torch_device).numpy()

        def history(patients: Array, at: Array) -> Array:
            return np.column_stack([encoded[patients, at], np.ones(len(at))])

        def rows(patients: Array, at: Array, given: Array) -> Array:
            outputs = torch.from_numpy(encoded[patients, at]).to(self.torch_device)
            treatments = self.scaler.treatments(given).to(self.torch_device)
            columns = self.network.columns(outputs, treatments)
            return np.column_stack([columns.cpu().numpy(), np.ones(len(at))])

        encoder_columns = Columns.of(MAIN, encoded.shape[-1])
        constant = Columns.of(FREE, 1)
        columns = encoder_columns
        for _ in range(len(self.network.terms.kept)):
            columns = columns + Columns.of(PRODUCT, self.network.modifiers) + Columns.of(MAIN, 1)
        return Inputs(
            history=history, rows=rows, history_columns=encoder_columns + constant, columns=columns + constant
        )

    def _tuning_terms(self, context: FitContext, first_stage: bool) -> TuningTerms:
        """The free-running error alone. The effect gap is left out, because this method helps define it."""
        return TuningTerms(error=self._free_running_error(context))

    def _paths(self, batch: Batch, plans: Tensor) -> Tensor:
        encoded = self.network(batch).unsqueeze(2)
        return torch.stack([self.network.path(encoded, plan).squeeze(2) for plan in plans], dim=-1)
