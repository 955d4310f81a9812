"""How fragile the mean effect is: how far it moves without a measured confounder, and the E-value."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....datasets.core.panel import Array
from ....datasets.core.rules import Rule
from ....datasets.tables.columns import Column
from ....methods.population.follow_up import FollowUp
from ....methods.population.regimes import Regime, plan_regime, rule_regime
from ....methods.population.sequential import SequentialEstimator
from ..fit.population_means import Population, mean_effects
from ..table.trajectories import Trajectories
from .findings import Sensitivity
from .grouping import Grouping

CONFOUNDERS = 3
# In a larger table, the moves are measured on random clusters or patients with about this many steps in all.
# Most of the sampling error cancels in a move, as both of its estimates are from the same patients.
MAX_STEPS = 5000
MIN_CLUSTERS = 300
MIN_OUTCOMES = 500  # of the rarer value of a binary outcome
MAX_SHARE = 0.7  # A sample needs one more fit, so a larger one saves no time.


def strongest_confounders(groupings: dict[str, Grouping], follow_up: FollowUp) -> list[str]:
    """The columns that best tell both a treatment and the outcome at the origin's step, or soon after."""
    patients = follow_up.patients
    treatments = follow_up.panel.treatments[patients, follow_up.at]
    # Each window takes the first outcome that was measured from its origin on, or else the stay's last one.
    steps = np.arange(follow_up.panel.steps)
    measured_steps = np.where(follow_up.measured, steps, follow_up.panel.lengths[:, None] - 1)
    next_measured = np.minimum.accumulate(measured_steps[:, ::-1], axis=1)[:, ::-1]
    outcomes = follow_up.panel.outcomes[patients, next_measured[patients, follow_up.at]]
    strengths = {
        name: own.explained(outcomes) * max(map(own.explained, treatments.T))
        for name, own in groupings.items()
    }
    return sorted(strengths, key=lambda name: -strengths[name])


def sensitivity(
    population: Population, data: Trajectories, plans: Sequence[Array | Rule], confounders: Sequence[str]
) -> list[Sensitivity]:
    """For each plan, the estimate with every column, and without each of the first few `confounders`.

    `plans` are in the method's terms. A column that a rule reads is not left out.
    """
    columns = {column.name: column for _, column in data.layout.parts}
    sources = dict.fromkeys(columns[name].origin for name in confounders)
    free = [source for source in sources if not any(_reads(plan, source) for plan in plans)]
    follow_up = population.estimator.windows
    patients = _sampled_patients(follow_up)

    def effects(source: str) -> Array:
        own = follow_up.on(_without(data, source).panel(patients), patients)
        estimator = SequentialEstimator(own)
        regimes = [
            _regime(own, plan, is_weighted=bool(compared.regime.ratios))
            for plan, compared in zip(plans, population.plans, strict=True)
        ]
        rows = mean_effects(estimator, population.plans, estimator.totals(regimes), population.method_means)
        return np.array([row.effect for row in rows])

    wholes = _with_every_column(population)
    is_sample = len(patients) < len(data)
    start = effects("") if is_sample and free else np.array([whole.effect for whole in wholes])
    shifts = {source: (effects(source) - start).tolist() for source in free[:CONFOUNDERS]}
    found = []
    for i, whole in enumerate(wholes):
        found.append(whole)
        found += [
            Sensitivity(whole.plan, name, whole.effect + own[i], own[i]) for name, own in shifts.items()
        ]
    return found


def _sampled_patients(follow_up: FollowUp) -> Array:
    clusters = follow_up.clusters.max() + 1
    share = MAX_STEPS / follow_up.panel.usable.sum()
    if follow_up.binary:
        share = max(share, MIN_OUTCOMES / max(1, follow_up.rarer_outcomes))
    if share > MAX_SHARE:
        return np.arange(len(follow_up.panel))
    count = max(MIN_CLUSTERS, round(share * clusters))
    drawn = np.random.default_rng(follow_up.seed).permutation(clusters)[:count]
    return np.flatnonzero(np.isin(follow_up.clusters, drawn))


def e_value(risk_ratio: float) -> float:
    """The E-value of VanderWeele and Ding (2017)."""
    ratio = max(risk_ratio, 1 / risk_ratio)
    return float(ratio + np.sqrt(ratio * (ratio - 1)))


def _reads(plan: Array | Rule, name: str) -> bool:
    """A function may read any column."""
    return isinstance(plan, Rule) and (callable(plan.source) or name.casefold() in plan.source.casefold())


def _without(data: Trajectories, source: str) -> Trajectories:
    def others(columns: Sequence[Column]) -> tuple[Column, ...]:
        return tuple(column for column in columns if column.origin != source)

    layout = data.layout
    return replace(
        data, layout=replace(layout, covariates=others(layout.covariates), static=others(layout.static))
    )


def _regime(follow_up: FollowUp, plan: Array | Rule, *, is_weighted: bool) -> Regime:
    if not isinstance(plan, Rule):
        return plan_regime(follow_up, plan, is_weighted)
    regime = rule_regime(follow_up, plan)
    return regime if is_weighted else regime._replace(ratios=None)


def _with_every_column(population: Population) -> list[Sensitivity]:
    estimator = population.estimator
    totals = population.totals
    found = []
    for i, row in enumerate(mean_effects(estimator, population.plans, totals, population.method_means)):
        own = Sensitivity(row.plan, without="", effect=row.effect, shift=0.0)
        if estimator.windows.binary and min(row.plan_mean, row.baseline_mean) > 0:
            # By the delta method, the log of the ratio has the error of the difference of these shares.
            relative = estimator.estimate(totals[:, i] / row.plan_mean - totals[:, -1] / row.baseline_mean)
            log_ratio = abs(np.log(row.plan_mean / row.baseline_mean))
            nearer_end = max(0.0, log_ratio - (relative.high - relative.mean))
            own = replace(own, e_value=e_value(np.exp(log_ratio)), e_value_limit=e_value(np.exp(nearer_end)))
        found.append(own)
    return found
