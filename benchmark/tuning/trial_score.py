"""A trial's score: the method's own error, plus its distance from other methods where it asks for that.

The *free-running error* is that of the outcomes that a method predicts from an origin under the treatments
that were then given, weighted by inverse propensities. `effect_gap.py` defines the *effect gap*.

DeepBlip, Dynamic DML                   the loss of the second stage, with the later blips held constant
DeepBlip+                               the error of the observed outcomes at every lag
DeepBlip-rollout, Neural ICE, ICE, MSM  the free-running error
HA, R-MSN, CRN, CT, G-Net               the free-running error, plus the effect gap
GT                                      the effect gap, plus each regression's distance from the yardstick's
the DR-learners                         the error of the last regression, weighted by its inverse variance
"""

from ...datasets import InputError, Panel
from ...methods import FitContext, Method
from ...methods.core.context import SharedFits
from .effect_gap import effect_gap, head_gap


def trial_score(
    method: Method, train: Panel, val: Panel, horizon: int, *, first_stage: bool, shared: SharedFits
) -> float:
    """Train the method and score it. Lower is better."""
    if type(method).tuning_score is not Method.tuning_score:
        return method.tuning_score(train, val, horizon, first_stage=first_stage, shared=shared)
    terms = method.tuning_terms(train, val, horizon, first_stage=first_stage, shared=shared)
    context = FitContext(
        train, val, horizon, method.plans, method.scaler, method.seed, method.torch_device, shared
    )
    parts = []
    if terms.error is not None:
        parts.append(terms.error)
    if terms.heads is not None:
        parts.append(head_gap(context, terms.heads))
    if terms.effects_of is not None:
        parts.append(effect_gap(context, terms.effects_of))
    if parts:
        return sum(parts)
    if terms.loss is not None:
        return terms.loss
    if first_stage:
        raise InputError(f"{method.name}'s first stage logs no validation score. Define its `tuning_score`.")
    return effect_gap(context, method)
