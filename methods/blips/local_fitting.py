"""Training local blips from the constant fit, and training them again if they collapse."""

from functools import partial
from typing import NamedTuple

import torch

from ..backbones import Backbone
from ..core.context import FitContext
from ..nn.batches import Batch, predict
from ..nn.sparse import GroupPenalty, SparseRegression
from ..nn.training import Training
from .equations import RIDGE_STEPS, ConstantFit, constant_fit
from .local_blips import LocalBlips, LocalNetwork

# The blip network starts with zero output weights, so at first only the penalty would move its input weights.
# The penalty therefore waits for this share of the training. With a much longer delay, the network memorises
# noise in weights that are too large for the concave penalty to shrink.
PENALTY_DELAY = 0.1
# With this many training steps, a blip's distance from its constant weighs as much as an error. The pull
# falls with the square of their number, so it holds a small cohort's blips and leaves a large one's free.
ANCHOR_STEPS = 500
# The doubly robust equations are the gradient of no loss, and on few rows their errors can feed each other
# from lag to lag. A share of plain regression damps that. It falls with the root of the number of steps.
REGRESSION_STEPS = 3000
MAX_REGRESSION_SHARE = 0.5
COLLAPSED = 1e-3  # Blips have collapsed if they vary by less than this many outcome standard deviations.
RETRY_SHARE = 0.25  # After a collapse, the second fit has this share of the penalty.
STAGE = "local_blips"


class LocalSettings(NamedTuple):
    backbone: Backbone
    baseline_backbone: Backbone
    training: Training
    recent_steps: int
    penalty: GroupPenalty
    untreated_baseline: bool = True
    weighted: bool = True


def fit_local_blips(context: FitContext, train: Batch, val: Batch, settings: LocalSettings) -> LocalNetwork:
    """Train the local blips, starting from the constant fit.

    The penalty can make the blips collapse to constants. They are then trained again with a weaker penalty,
    and the fit with the better validation score is kept.
    """
    start = constant_fit(train, context.horizon)
    log = context.log

    def fit(share: float) -> LocalNetwork:
        penalty = GroupPenalty(share * settings.penalty.strength, settings.penalty.concave, PENALTY_DELAY)
        build = partial(_network, train, start, settings._replace(penalty=penalty))
        return context.train(STAGE, build, train, val, settings.training)

    def has_collapsed(network: LocalNetwork) -> bool:
        blips = predict(network.blips, val, context.device)[val.mask > 0]
        return bool(blips.std(dim=0).max() < COLLAPSED)

    network = fit(1.0)
    if not settings.penalty.strength or not has_collapsed(network):
        return network
    first_stage = log.stages[STAGE]
    retried = fit(RETRY_SHARE)
    log.diagnostics["retries"] = 1
    if log.stages[STAGE].score < first_stage.score:
        log.diagnostics["constant_effects_confirmed"] = 0.0
        return retried
    log.stages[STAGE] = first_stage
    # Blips that did vary predicted no better, which is evidence that the effects are constant.
    log.diagnostics["constant_effects_confirmed"] = float(not has_collapsed(retried))
    return network


def _network(train: Batch, start: ConstantFit, settings: LocalSettings) -> LocalNetwork:
    lags = len(start.blips)
    steps = float(train.mask.sum())
    blips = LocalBlips(settings.backbone, train.shape, start.blips)
    outputs = lags * (2 if settings.weighted else 1)
    baseline = SparseRegression(settings.baseline_backbone, train.shape, outputs, settings.recent_steps)
    if baseline.linear is not None and baseline.linear.shape[1] >= RIDGE_STEPS:
        # A baseline that started at zero would leave the blips confounded until it had caught up.
        with torch.no_grad():
            linear = baseline.linear[:lags, :RIDGE_STEPS]
            linear.copy_(start.slopes[:, : linear[0].numel()].view(linear.shape))
            baseline.head.output.bias[:lags] = start.slopes[:, -1]
    return LocalNetwork(
        blips,
        baseline,
        start.variances,
        settings.penalty,
        untreated_baseline=settings.untreated_baseline,
        weighted=settings.weighted,
        anchor=(ANCHOR_STEPS / steps) ** 2,
        regression_share=min(MAX_REGRESSION_SHARE, (REGRESSION_STEPS / steps) ** 0.5),
    )
