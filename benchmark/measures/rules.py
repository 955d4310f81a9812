"""The error of each patient's effect of a rule, against no treatment."""

import numpy as np
import pandas as pd

from ...datasets.core.errors import InputError, unknown
from ...datasets.core.rules import Rule
from ...datasets.core.simulation import Simulator, Split
from ...datasets.core.situation import ColumnRoles
from ...methods.core.base import Method
from . import RULE_KINDS
from .scoring import contrast, effect_rows, finite


def scored_rules(simulator: Simulator, method: Method, split: Split, horizon: int) -> dict[str, str]:
    """The texts of those of the simulator's rules that the method can follow, by kind."""
    if not simulator.rules:
        raise InputError(
            f"There are no rules for {simulator.describe()}. Leave out measure=rules, or use linear, sepsis "
            "or dosing."
        )
    for kind in simulator.rules:
        if kind not in RULE_KINDS:
            raise unknown("kind of rule", kind, RULE_KINDS)
    if not method.supports.rules:
        return {}
    names = ColumnRoles.of(split.train.panel)
    return {
        kind: text
        for kind, text in simulator.rules.items()
        if "observed" not in Rule(text).reads(names, horizon) or method.supports.observed_rules
    }


def rule_rows(method: Method, split: Split, horizon: int, rules: dict[str, str]) -> pd.DataFrame:
    """The `effect_rows` of every rule, whose kind is its `plan`."""
    _, off = contrast(split, horizon)
    origins = split.test.origins(horizon)
    parts = []
    for kind, text in rules.items():
        estimates = finite(method.effect(split.test.panel, Rule(text), off)[origins])
        parts.append(effect_rows(estimates, split, Rule(text), horizon).assign(plan=kind))
    return pd.concat(parts, ignore_index=True)


def score_rules(rows: pd.DataFrame) -> dict[str, float]:
    """`rules_rmse` leaves out the modified rule, which not every method can follow."""
    squares = ((rows["estimate"] - rows["truth"]) ** 2).groupby(rows["plan"]).mean()
    pooled = squares.drop("modified", errors="ignore")
    scores = {f"{kind}_rmse": value for kind, value in squares.items()} | {"rules_rmse": pooled.mean()}
    return {name: float(np.sqrt(value)) for name, value in scores.items() if pd.notna(value)}
