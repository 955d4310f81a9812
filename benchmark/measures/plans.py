"""Scores over several plans: the error of their effects and outcomes, and the regret of a choice."""

import numpy as np
import pandas as pd

from ...datasets.core.panel import Array, Panel
from ...datasets.core.simulation import Split
from ...methods.core.base import Method
from .scoring import effect_rows, finite, outcome_deviation


def scored_plans(train: Panel, horizon: int) -> dict[str, Array]:
    """The plans of `measure=plans` by name, each once. The first two are "all_on" and "all_off"."""
    on = np.ones((horizon + 1, len(train.treatment_names)))
    early = (np.arange(horizon + 1) <= horizon / 2)[:, None]
    alone = dict(zip(train.treatment_names, on * np.eye(on.shape[1])[:, None], strict=True))
    doses = [name for name, binary in zip(alone, train.binary, strict=True) if not binary]
    named = {
        "all_on": on,
        "all_off": 0 * on,
        **{f"only_{name}": plan for name, plan in alone.items()},
        "first_half": on * early,
        "second_half": on * ~early,
        **{f"half_of_{name}": alone[name] / 2 for name in doses},
    }
    first_names = {plan.tobytes(): name for name, plan in reversed(named.items())}
    return {name: plan for name, plan in named.items() if name in first_names.values()}


def predict_plans(method: Method, split: Split, horizon: int) -> Array:
    """[plans, scored origins], for all off and then the other `scored_plans`.

    A method that trains for each plan needs those in its fit.
    """
    on, off, *others = scored_plans(split.train.panel, horizon).values()
    plans, test = np.stack([off, on, *others]), split.test
    if method.supports.outcomes:
        return np.stack([method.outcome(test.panel, plan)[test.origins(horizon)] for plan in plans])
    return method.at_horizon(horizon).plan_values(test.panel, plans)[:, test.origins(horizon)]


def further_rows(values: Array, split: Split, horizon: int) -> list[pd.DataFrame]:
    """The `effect_rows` of each plan but the two of the contrast, from `predict_plans`."""
    _, _, *named = scored_plans(split.train.panel, horizon).items()
    pairs = zip(named, values[2:] - values[0], strict=True)
    return [effect_rows(effects, split, plan).assign(plan=name) for (name, plan), effects in pairs]


def score_plans(method: Method, split: Split, horizon: int, values: Array | None = None) -> dict[str, float]:
    """The columns of `measure=plans`. `values` are those of `predict_plans`, if they are at hand."""
    on, off, *others = scored_plans(split.train.panel, horizon).values()
    plans, test, deviation = np.stack([off, on, *others]), split.test, outcome_deviation(split)
    origins, values = (
        test.origins(horizon),
        predict_plans(method, split, horizon) if values is None else values,
    )
    estimates = finite(values - values[0]) / deviation
    effects = np.stack([test.truth.effect(plan, off)[origins] for plan in plans]) / deviation
    scores = {
        "plans_rmse": float(np.sqrt(np.mean((estimates - effects)[1:] ** 2))),
        "regret": _regret(estimates, effects, plans.sum(axis=(1, 2))),
    }
    if method.supports.outcomes and test.truth.has_outcomes:
        errors = values - np.stack([test.truth.outcome(plan)[origins] for plan in plans])
        scores["outcome_rmse"] = float(np.sqrt(np.mean(errors**2))) / deviation
    return scores | {"on_plan_windows": _on_plan_windows(split, on)}


def _regret(estimates: Array, effects: Array, units: Array) -> float:
    """The mean loss from choosing by `estimates` [plans, origins], whose first plan gives nothing.

    A unit of treatment costs so much that the plan that is then best on average ties with the first.
    """
    costs = units[:, None] * np.max(-effects[1:].mean(axis=1) / units[1:])
    losses, chosen = effects + costs, (estimates + costs).argmin(axis=0)
    return float(np.mean(losses[chosen, np.arange(len(chosen))] - losses.min(axis=0)))


def _on_plan_windows(split: Split, plan: Array) -> int:
    panel, horizon = split.train.panel, len(plan) - 1
    follows = split.train.origins(horizon) & panel.windows(horizon)
    for k, treatments in enumerate(plan):
        follows[:, : panel.steps - k] &= (panel.treatments[:, k:] == treatments).all(axis=-1)
    return int(follows.sum())
