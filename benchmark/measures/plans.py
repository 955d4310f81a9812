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
    alone = {name: on * unit for name, unit in zip(train.treatment_names, np.eye(on.shape[1]), strict=True)}
    doses = [name for name, binary in zip(alone, train.binary, strict=True) if not binary]
    named = {
        "all_on": on,
        "all_off": 0 * on,
        **{f"only_{name}": plan for name, plan in alone.items()},
        "first_half": on * early,
        "second_half": on * ~early,
        **{f"half_of_{name}": alone[name] / 2 for name in doses},
    }
    distinct: dict[str, Array] = {}
    for name, plan in named.items():
        if not any(np.array_equal(plan, earlier) for earlier in distinct.values()):
            distinct[name] = plan
    return distinct


def _plans_from_off(split: Split, horizon: int) -> dict[str, Array]:
    """The `scored_plans`, with "all_off" moved to the front, since it is the baseline of the others."""
    plans = scored_plans(split.train.panel, horizon)
    return {"all_off": plans["all_off"]} | plans


def predict_plans(method: Method, split: Split, horizon: int) -> Array:
    """[plans, scored origins], for all off and then the other `scored_plans`.

    A method that trains for each plan needs those in its fit.
    """
    plans = np.stack(list(_plans_from_off(split, horizon).values()))
    panel = split.test.panel
    origins = split.test.origins(horizon)
    if method.supports.outcomes:
        return np.stack([method.outcome(panel, plan)[origins] for plan in plans])
    return method.at_horizon(horizon).plan_values(panel, plans)[:, origins]


def further_rows(values: Array, split: Split, horizon: int) -> list[pd.DataFrame]:
    """The `effect_rows` of each plan but the two of the contrast. `values` are those of `predict_plans`."""
    plans = _plans_from_off(split, horizon)
    return [
        effect_rows(effects, split, plan).assign(plan=name)
        for (name, plan), effects in zip(plans.items(), values - values[0], strict=True)
        if name not in ("all_off", "all_on")
    ]


def score_plans(method: Method, split: Split, horizon: int, values: Array | None = None) -> dict[str, float]:
    """The columns of `measure=plans`. `values` are those of `predict_plans`, if they are at hand."""
    if values is None:
        values = predict_plans(method, split, horizon)
    named = _plans_from_off(split, horizon)
    plans = np.stack(list(named.values()))
    test = split.test
    origins = test.origins(horizon)
    deviation = outcome_deviation(split)
    estimates = finite(values - values[0]) / deviation
    effects = np.stack([test.truth.effect(plan, named["all_off"])[origins] for plan in plans]) / deviation
    scores = {
        "plans_rmse": float(np.sqrt(np.mean((estimates - effects)[1:] ** 2))),
        "regret": regret(estimates, effects, units=plans.sum(axis=(1, 2))),
    }
    if method.supports.outcomes and test.truth.has_outcomes:
        errors = values - np.stack([test.truth.outcome(plan)[origins] for plan in plans])
        scores["outcome_rmse"] = float(np.sqrt(np.mean(errors**2))) / deviation
    return scores | {"on_plan_windows": _on_plan_windows(split, named["all_on"])}


def regret(estimates: Array, effects: Array, units: Array) -> float:
    """The mean loss from choosing by `estimates` [plans, origins], whose first plan gives nothing.

    `units` holds the amount of treatment in each plan. One unit is given the cost at which the best of the
    other plans ties with the first on average, so that the right choice differs between patients.
    """
    costs = units[:, None] * np.max(-effects[1:].mean(axis=1) / units[1:])
    losses = effects + costs
    chosen = (estimates + costs).argmin(axis=0)
    return float(np.mean(losses[chosen, np.arange(len(chosen))] - losses.min(axis=0)))


def _on_plan_windows(split: Split, plan: Array) -> int:
    """The number of training windows in which the plan was followed at every step."""
    panel = split.train.panel
    horizon = len(plan) - 1
    follows = split.train.origins(horizon) & panel.windows(horizon)
    for k, treatments in enumerate(plan):
        follows[:, : panel.steps - k] &= (panel.treatments[:, k:] == treatments).all(axis=-1)
    return int(follows.sum())
