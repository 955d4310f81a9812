"""What `fit` estimates for the whole population, by cross-fitted regressions and without the method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....datasets.core.panel import Array
from ....datasets.core.rules import Rule
from ....datasets.tables.table import quoted
from ....methods import Method
from ....methods.population.follow_up import FollowUp
from ....methods.population.intervals import Estimate
from ....methods.population.regimes import Regime, followers, plan_regime, rule_regime
from ....methods.population.sequential import Chain, SequentialEstimator
from ..checks.grouping import origin_rows
from ..diagnostics import FEW_FOLLOWERS, FEW_PATIENTS, Diagnostics, MeanBlip, MeanEffect, Risk
from ..plan_text import encode_plan, for_method, plan_text
from ..predict.row_estimates import row_effects
from ..support import Support
from ..table.layout import Layout
from ..table.trajectories import Trajectories
from .method_choice import method_cautions
from .origins import Windows
from .overlap import overlaps
from .rule_support import rule_warnings

FEW_CLUSTERS = 15
CURVE_POINTS = 12  # A risk curve has at most this many, because each costs a chain of regressions.
# A warning is given if the mean effects by the method and by the regressions differ by more than both limits.
HALF_WIDTHS = 1.3  # in half-widths of the interval; above 1, because the method has an error of its own
NEGLIGIBLE = 0.05  # as a share of the standard deviation of the outcome


class ComparedPlan(NamedTuple):
    """A plan or a rule whose mean outcome is estimated, with what the table shows of it."""

    text: str
    regime: Regime
    followers: int
    treated: float  # the share of steps at which it gives any treatment
    warnings: list[str]


class Population(NamedTuple):
    """The regressions under each plan, beside the method's effects. The last plan is the baseline."""

    estimator: SequentialEstimator
    plans: list[ComparedPlan]
    chain: Chain
    totals: Array  # [patients, plans]
    method_effects: list[Array]  # for each plan but the baseline, [windows]
    method_means: list[float]


def fit_population(
    method: Method, data: Trajectories, follow_up: FollowUp, plans: Sequence[Array | Rule], support: Support
) -> Population:
    """The last of the `plans` is the baseline. The fitted `method` is only compared with the estimates."""
    estimator = SequentialEstimator(follow_up)
    compared = [_compared_plan(plan, data.layout, estimator, support) for plan in plans]
    chain = estimator.chain([plan.regime for plan in compared])
    inputs = [for_method(plan, data.layout.treatments) for plan in plans]
    effects = window_effects(method, data, follow_up, inputs)
    weights = follow_up.weights[follow_up.is_origin]
    means = [float(np.average(own, weights=weights)) for own in effects]
    return Population(estimator, compared, chain, estimator.totals_of(chain), effects, means)


def describe(
    population: Population, method: Method, data: Trajectories, windows: Windows, warnings: Sequence[str]
) -> Diagnostics:
    layout = data.layout
    estimator = population.estimator
    follow_up = estimator.windows
    compared = population.plans
    effects = mean_effects(estimator, compared, population.totals, population.method_means)
    cautions = [
        *warnings,
        *_table_cautions(windows, data),
        *(warning for plan in compared for warning in plan.warnings),
        *method_cautions(method, windows, follow_up),
        *method.log.warnings,
        *disagreements(effects, follow_up, method),
    ]
    blips = mean_blips(layout, estimator, windows)
    return Diagnostics(
        overlap=overlaps(layout, follow_up, windows),
        mean_blips=blips,
        mean_effects=effects,
        risks=_risks(estimator, compared, population.totals) if follow_up.event else [],
        cautions=cautions,
        learners=_learners(follow_up),
        scope=_scope(data),
        horizon=follow_up.horizon,
        contradicted=[row.plan for row in effects if _is_supported(row) and not _agrees(row, follow_up)],
    )


def window_effects(
    method: Method, data: Trajectories, follow_up: FollowUp, plans: Sequence[Array | Rule]
) -> list[Array]:
    """[windows] for each plan: the method's effects against the last. The `plans` are in its terms."""
    *others, baseline = plans
    rows = origin_rows(data, follow_up)
    return [row_effects(method, data, plan, baseline)[rows] for plan in others]


def _compared_plan(
    plan: Array | Rule, layout: Layout, estimator: SequentialEstimator, support: Support
) -> ComparedPlan:
    """The plan as a regime, with the number of patients who followed it.

    If few did, it gets no inverse-probability weights, which would add noise and not correct the regressions.
    """
    follow_up = estimator.windows
    text = plan_text(plan, layout.treatments)
    if isinstance(plan, Rule):
        regime = rule_regime(follow_up, plan)
        count = followers(follow_up, regime)
        warnings = rule_warnings(layout, follow_up, plan, regime, count)
        if count < FEW_FOLLOWERS:
            regime = regime._replace(ratios=None)
        treated = estimator.treated_share(regime)
    else:
        inputs = encode_plan(plan, layout.treatments)
        count = support.followed_by(inputs)
        regime = plan_regime(follow_up, inputs, count >= FEW_FOLLOWERS)
        treated = float(inputs.any(axis=1).mean())
        warnings = []
    return ComparedPlan(text=text, regime=regime, followers=count, treated=treated, warnings=warnings)


def _learners(follow_up: FollowUp) -> dict[str, str]:
    targets = ["outcomes", "propensities"]
    if "losses" in follow_up.flexible:
        targets.append("losses")
    return {target: "flexible" if target in follow_up.flexible else "linear" for target in targets}


def _scope(data: Trajectories) -> list[str]:
    """Sentences that say which effect and which population the means describe, if the user had a choice."""
    coding = data.layout.coding
    found = []
    if coding and coding.competing and coding.direct:
        found.append(
            "This is the direct effect: the risks are for a world without the competing event, "
            f"{coding.competing}. It assumes that the table holds every common cause of the two events."
        )
    elif coding and coding.competing:
        found.append(
            "This is the total effect on the cumulative incidence. A treatment that makes the "
            f"competing event, {coding.competing}, more likely lowers this risk for that reason alone."
        )
    if data.layout.outcome_ends_stay:
        found.append(
            "A plan holds from a patient's first row until the window or the stay ends, whichever comes "
            "first. After the window, the treatments are as usual."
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
    return found


def mean_blips(layout: Layout, estimator: SequentialEstimator, windows: Windows) -> list[MeanBlip]:
    """Without those that cannot be learned, and those of a treatment whose steps cannot be told apart."""
    horizon = estimator.windows.horizon
    owners = [column.name for column in layout.treatments for _ in column.inputs]
    shown = [i for i, owner in enumerate(owners) if owner not in windows.fixed or horizon == 0]
    if not shown:
        return []
    totals = estimator.blip_totals()
    blips = []
    for k in range(horizon + 1):
        for i in shown:
            if (k, i) in windows.unlearned:
                continue
            found = estimator.estimate(totals[:, k, i])
            blips.append(MeanBlip(k, layout.treatment_names[i], found.mean, found.low, found.high))
    return blips


def mean_effects(
    estimator: SequentialEstimator, plans: Sequence[ComparedPlan], totals: Array, by_method: Sequence[float]
) -> list[MeanEffect]:
    """The effect of each of the `plans` against the last."""
    means = [_mean(column, estimator) for column in totals.T]
    baseline = plans[-1]
    baseline_mean = means[-1]
    limit = 1.0 if estimator.windows.binary else np.inf
    effects = []
    for i, plan in enumerate(plans[:-1]):
        difference = estimator.estimate(totals[:, i] - totals[:, -1])
        # The means of a binary outcome are clipped, so the interval is widened to hold their difference.
        effect = means[i].mean - baseline_mean.mean
        effects.append(
            MeanEffect(
                plan=plan.text,
                baseline=baseline.text,
                plan_mean=means[i].mean,
                baseline_mean=baseline_mean.mean,
                effect=effect,
                low=max(-limit, min(difference.low, effect)),
                high=min(limit, max(difference.high, effect)),
                method_effect=by_method[i],
                plan_patients=plan.followers,
                baseline_patients=baseline.followers,
                plan_low=means[i].low,
                plan_high=means[i].high,
                baseline_low=baseline_mean.low,
                baseline_high=baseline_mean.high,
                plan_treated=plan.treated,
                baseline_treated=baseline.treated,
            )
        )
    return effects


def disagreements(effects: Sequence[MeanEffect], follow_up: FollowUp, method: Method) -> list[str]:
    """A warning for each plan whose mean effect by the method is far from the doubly robust estimate."""
    is_linear = not method.traits.neural and getattr(method, "regressor", None) is None
    if is_linear and "outcomes" in follow_up.flexible:
        verdict = (
            f"The outcome's relation to the history is curved, and {method.name} is linear, so its effects "
            "are the more doubtful. Compare with a neural method."
        )
    else:
        verdict = "Either may be wrong. Compare with another method before you rely on one of them."
    found = []
    for row in effects:
        if not _agrees(row, follow_up):
            found.append(
                f"{method.name} disagrees with the doubly robust estimate for '{row.plan}': its mean effect "
                f"is {row.method_effect:+.3g}, against {row.effect:+.3g} ({row.low:+.3g} to "
                f"{row.high:+.3g}). {verdict}"
            )
    return found


def _agrees(row: MeanEffect, follow_up: FollowUp) -> bool:
    negligible = NEGLIGIBLE * float(follow_up.design.outcome.deviation)
    allowed = max(HALF_WIDTHS * (row.high - row.low) / 2, negligible)
    return abs(row.method_effect - row.effect) <= allowed  # false for NaN too


def _is_supported(row: MeanEffect) -> bool:
    return min(row.plan_patients, row.baseline_patients) >= FEW_PATIENTS


def _mean(totals: Array, estimator: SequentialEstimator) -> Estimate:
    found = estimator.estimate(totals)
    return Estimate(*np.clip(found, 0, 1).tolist()) if estimator.windows.binary else found


def _risks(estimator: SequentialEstimator, plans: Sequence[ComparedPlan], last: Array) -> list[Risk]:
    """Each plan's risk curve, which ends at the estimate from its totals in `last`.

    The earlier steps take ridge regressions, which are quicker. A risk is lowered to any later step's that
    is smaller, so that the curve never falls.
    """
    steps = np.unique(np.linspace(0, estimator.windows.horizon, CURVE_POINTS).round().astype(int)).tolist()
    earlier_totals = [
        estimator.totals([plan.regime.until(step) for plan in plans], linear=True) for step in steps[:-1]
    ]
    found = []
    for i, plan in enumerate(plans):
        curve = [_mean(totals[:, i], estimator) for totals in earlier_totals]
        curve.append(_mean(last[:, i], estimator))
        rising = np.minimum.accumulate([point.mean for point in reversed(curve)])[::-1].tolist()
        for step, point, risk in zip(steps, curve, rising, strict=True):
            found.append(Risk(plan.text, step, risk, low=min(risk, point.low), high=point.high))
    return found
