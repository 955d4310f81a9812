"""What `fit` estimates for the whole population, by cross-fitted regressions and without the method."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....datasets.core.panel import Array
from ....datasets.core.rules import Rule
from ....datasets.tables.table import quoted
from ....methods import Method
from ....methods.population.follow_up import FollowUp
from ....methods.population.regimes import Regime, followers, plan_regime, rule_regime
from ....methods.population.sequential import Estimate, SequentialEstimator
from ..diagnostics import FEW_FOLLOWERS, Diagnostics, MeanBlip, MeanEffect, Overlap, Risk, overlap_of
from ..plan_text import encode_plan, for_method, plan_text
from ..predict.row_estimates import row_effects
from ..support import Support
from ..table.layout import Layout
from ..table.trajectories import Trajectories
from .impossible import impossible_rows
from .method_choice import method_cautions
from .origins import Windows
from .rule_support import known_values, rule_warnings

FEW_CLUSTERS = 15
CURVE_POINTS = 12  # each costs a chain of regressions
# The method's mean effect may be this many half-widths of the interval away, or this share of the outcome's
# standard deviation, before it is warned of. The first allows for the method's own error.
HALF_WIDTHS, NEGLIGIBLE = 1.3, 0.05


class ComparedPlan(NamedTuple):
    """A plan or a rule whose mean outcome is estimated, with what the table shows of it."""

    text: str
    regime: Regime
    followers: int
    treated: float
    warnings: list[str]


def estimate(
    method: Method,
    data: Trajectories,
    windows: Windows,
    follow_up: FollowUp,
    plans: Sequence[Array | Rule],
    support: Support,
    warnings: Sequence[str],
) -> Diagnostics:
    """The last of the `plans` is the baseline. The fitted `method` is only compared with the estimates."""
    layout, line = data.layout, data.timeline
    *inputs, baseline = (for_method(plan, layout.treatments) for plan in plans)
    sampled = np.zeros(follow_up.measured.shape, dtype=bool)
    sampled[follow_up.patients, follow_up.at] = True
    rows, estimator = sampled[line.patients, line.steps], SequentialEstimator(follow_up)
    weights = None if data.weights is None else data.weights[rows]
    by_method = [
        float(np.average(row_effects(method, data, plan, baseline)[rows], weights=weights)) for plan in inputs
    ]
    regimes = [_compared_plan(plan, layout, estimator, support) for plan in plans]
    effects, risks = mean_effects(estimator, regimes, by_method)
    cautions = [
        *warnings,
        *_table_cautions(windows, data),
        *(warning for regime in regimes for warning in regime.warnings),
        *method_cautions(method, windows, follow_up),
        *getattr(method.log, "warnings", []),
        *disagreements(effects, follow_up, method),
    ]
    blips = mean_blips(layout, estimator, windows.fixed)
    return Diagnostics(
        overlaps(layout, follow_up), blips, effects, risks, cautions, _learners(follow_up), _scope(data)
    )


def _compared_plan(
    plan: Array | Rule, layout: Layout, estimator: SequentialEstimator, support: Support
) -> ComparedPlan:
    """The weights of a handful of patients would add noise, and could not correct the regressions."""
    windows, text = estimator.windows, plan_text(plan, layout.treatments)
    if not isinstance(plan, Rule):
        inputs = encode_plan(plan, layout.treatments)
        count = support.followed_by(inputs)
        return ComparedPlan(
            text,
            plan_regime(windows, inputs, count >= FEW_FOLLOWERS),
            count,
            float(inputs.any(axis=1).mean()),
            [],
        )
    regime = rule_regime(windows, plan)
    count = followers(windows, regime)
    regime = regime if count >= FEW_FOLLOWERS else regime._replace(ratios=None)
    return ComparedPlan(
        text,
        regime,
        count,
        estimator.treated_share(regime),
        rule_warnings(layout, windows, regime, count, text),
    )


def _learners(follow_up: FollowUp) -> dict[str, str]:
    targets = ["outcomes", "propensities", *({"losses"} & follow_up.flexible)]
    return {target: "flexible" if target in follow_up.flexible else "linear" for target in targets}


def _scope(data: Trajectories) -> list[str]:
    """What the means are means of, where the user had a choice."""
    coding, found = data.layout.coding, []
    if coding and coding.competing:
        found.append(
            "This is the direct effect: the risks are for a world without the competing event, "
            f"{coding.competing}. It assumes that the table holds every common cause of the two events."
            if coding.direct
            else "This is the total effect on the cumulative incidence. A treatment that makes the "
            "competing event, "
            f"{coding.competing}, more likely lowers this risk for that reason alone."
        )
    if data.weights is not None:
        found.append("The means are those of the weighted population.")
    if data.clusters is not None:
        found.append(f"The intervals count {data.clusters.max() + 1:,} independent clusters.")
    return found


def _table_cautions(windows: Windows, data: Trajectories) -> list[str]:
    found = [
        f"{quoted(name)} never changes within a patient, so its steps cannot be told apart. Only plans that "
        "hold it constant from a patient's first step can be compared, and its blips mean nothing alone."
        for name in windows.fixed
    ]
    if data.clusters is not None and data.clusters.max() + 1 < FEW_CLUSTERS:
        found.append(f"With fewer than {FEW_CLUSTERS} clusters, the intervals may be too narrow.")
    if windows.own_ends:
        found.append(
            "The final outcome comes after stays of different lengths, so each window ends at its patient's "
            "last row. The estimates are biased if the treatments change how long a stay lasts."
        )
    return found


def overlaps(layout: Layout, follow_up: FollowUp) -> list[Overlap]:
    panel, (patients, at) = follow_up.panel, (follow_up.patients, follow_up.at)
    given, expected = panel.treatments[patients, at], follow_up.propensities[patients, at]
    known, names = known_values(layout, follow_up, patients, at)
    doses = [column.kind == "continuous" for column in layout.treatments for _ in column.inputs]
    found = []
    for i, (name, is_dose) in enumerate(zip(layout.treatment_names, doses, strict=True)):
        rule, share = impossible_rows(known, names, given[:, i] != 0)
        row = overlap_of(name, given[:, i], given[:, i] - expected[:, i], patients, is_dose)
        found.append(replace(row, impossible=rule, impossible_share=share))
    return found


def mean_blips(layout: Layout, estimator: SequentialEstimator, fixed: Sequence[str]) -> list[MeanBlip]:
    """None for the `fixed` treatments, whose steps cannot be told apart."""
    owners = [column.name for column in layout.treatments for _ in column.inputs]
    shown = [i for i, owner in enumerate(owners) if owner not in fixed or not estimator.windows.horizon]
    if not shown:
        return []
    totals = estimator.blip_totals()
    return [
        MeanBlip(k, layout.treatment_names[i], found.mean, found.low, found.high)
        for k in range(estimator.windows.horizon + 1)
        for i in shown
        for found in [estimator.estimate(totals[:, k, i])]
    ]


def mean_effects(
    estimator: SequentialEstimator, plans: Sequence[ComparedPlan], by_method: Sequence[float]
) -> tuple[list[MeanEffect], list[Risk]]:
    """Of each of the `plans` against the last, and for an event each one's risk up to each step."""
    totals = estimator.totals([plan.regime for plan in plans])
    means, baseline, effects = [_mean(column, estimator) for column in totals.T], plans[-1], []
    for i, (plan, own, method_effect) in enumerate(zip(plans, means, by_method, strict=False)):
        found = estimator.estimate(totals[:, i] - totals[:, -1])
        effect, limit = own.mean - means[-1].mean, 1.0 if estimator.windows.binary else np.inf
        effects.append(
            MeanEffect(
                plan=plan.text,
                baseline=baseline.text,
                plan_mean=own.mean,
                baseline_mean=means[-1].mean,
                effect=effect,
                low=max(-limit, min(found.low, effect)),
                high=min(limit, max(found.high, effect)),
                method_effect=method_effect,
                plan_patients=plan.followers,
                baseline_patients=baseline.followers,
                plan_low=own.low,
                plan_high=own.high,
                baseline_low=means[-1].low,
                baseline_high=means[-1].high,
                plan_treated=plan.treated,
                baseline_treated=baseline.treated,
            )
        )
    return effects, _risks(estimator, plans, means) if estimator.windows.event else []


def disagreements(effects: Sequence[MeanEffect], follow_up: FollowUp, method: Method) -> list[str]:
    negligible = NEGLIGIBLE * float(follow_up.design.outcome.deviation)
    verdict = "Either may be wrong. Compare with another method before you rely on one of them."
    if (
        "outcomes" in follow_up.flexible
        and not method.traits.neural
        and getattr(method, "regressor", None) is None
    ):
        verdict = (
            f"The outcome's relation to the history is curved, and {method.name} is linear, so its effects "
            "are the more doubtful. Compare with a neural method."
        )
    return [
        f"{method.name} disagrees with the doubly robust estimate for '{row.plan}': its mean effect is "
        f"{row.method_effect:+.3g}, against {row.effect:+.3g} ({row.low:+.3g} to {row.high:+.3g}). {verdict}"
        for row in effects
        if not abs(row.method_effect - row.effect) <= max(HALF_WIDTHS * (row.high - row.low) / 2, negligible)
    ]


def _mean(totals: Array, estimator: SequentialEstimator) -> Estimate:
    found = estimator.estimate(totals)
    return Estimate(*np.clip(found, 0, 1).tolist()) if estimator.windows.binary else found


def _risks(estimator: SequentialEstimator, plans: Sequence[ComparedPlan], last: list[Estimate]) -> list[Risk]:
    """The earlier steps take ridge regressions, which are quicker, and none exceeds a later step's risk."""
    steps = np.unique(np.linspace(0, estimator.windows.horizon, CURVE_POINTS).round().astype(int)).tolist()
    points = [
        estimator.totals([plan.regime.until(step) for plan in plans], linear=True) for step in steps[:-1]
    ]
    found = []
    for i, plan in enumerate(plans):
        curve = [*(_mean(totals[:, i], estimator) for totals in points), last[i]]
        rising = np.minimum.accumulate([point.mean for point in curve][::-1])[::-1].tolist()
        for step, point, risk in zip(steps, curve, rising, strict=True):
            found.append(Risk(plan.text, step, risk, min(risk, point.low), point.high))
    return found
