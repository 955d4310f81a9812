"""What `fit` estimates for the whole population, by cross-fitted regressions and without the method."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...datasets.core.panel import Array
from ...datasets.tables.layout import Layout
from ...datasets.tables.table import quoted
from ...datasets.tables.trajectories import Trajectories
from ...methods import Method
from ...methods.gformula.followed import FollowedWindows
from ...methods.gformula.sequential import Estimate, SequentialEstimator
from .choice import method_cautions
from .diagnostics import FEW_FOLLOWERS, Diagnostics, MeanBlip, MeanEffect, Overlap, Risk, overlap_of
from .impossible import impossible_rows
from .plan_text import encode_plan, plan_text
from .predictions import row_effects
from .windows import Windows

FEW_CLUSTERS = 15
CURVE_POINTS = 12  # each costs a chain of regressions
# The method's mean effect may be this many half-widths of the interval away, or this share of the outcome's
# standard deviation, before it is warned of. The first allows for the method's own error.
HALF_WIDTHS, NEGLIGIBLE = 1.3, 0.05


def estimate(
    method: Method,
    data: Trajectories,
    windows: Windows,
    followed: FollowedWindows,
    plans: Array,
    followers: Sequence[int],
    warnings: Sequence[str],
) -> Diagnostics:
    """The last of the `plans` is the baseline. The fitted `method` is only compared with the estimates."""
    layout, line, inputs = data.layout, data.timeline, encode_plan(plans, data.layout.treatments)
    sampled = np.zeros(followed.measured.shape, dtype=bool)
    sampled[followed.patients, followed.at] = True
    rows, estimator = sampled[line.patients, line.steps], SequentialEstimator(followed)
    weights = None if data.weights is None else data.weights[rows]
    by_method = [
        float(np.average(row_effects(method, data, plan, inputs[-1])[rows], weights=weights))
        for plan in inputs[:-1]
    ]
    effects, risks = mean_effects(layout, estimator, plans, followers, by_method)
    cautions = [
        *warnings,
        *_table_cautions(windows, data),
        *method_cautions(method, windows, followed),
        *getattr(method.log, "warnings", []),
        *disagreements(effects, followed, method),
    ]
    blips = mean_blips(layout, estimator, windows.fixed)
    return Diagnostics(
        overlaps(layout, followed), blips, effects, risks, cautions, _learners(followed), _scope(data)
    )


def _learners(followed: FollowedWindows) -> dict[str, str]:
    targets = ["outcomes", "propensities", *({"losses"} & followed.flexible)]
    return {target: "flexible" if target in followed.flexible else "linear" for target in targets}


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


def overlaps(layout: Layout, followed: FollowedWindows) -> list[Overlap]:
    panel, (patients, at) = followed.panel, (followed.patients, followed.at)
    given, expected = panel.treatments[patients, at], followed.propensities[patients, at]
    values = [panel.static[patients], panel.covariates[patients, at], at[:, None]]
    names = [*panel.static_names, *panel.covariate_names, "the step"]
    if layout.outcome_kind == "each":
        values.append(panel.outcomes[patients, np.maximum(at - 1, 0)][:, None])
        values[-1][at == 0] = layout.outcome.fill
        names.append(f"the previous {layout.outcome.name}")
    doses = [column.kind == "continuous" for column in layout.treatments for _ in column.inputs]
    found, known = [], np.hstack(values)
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
    layout: Layout,
    estimator: SequentialEstimator,
    plans: Array,
    followers: Sequence[int],
    by_method: Sequence[float],
) -> tuple[list[MeanEffect], list[Risk]]:
    """Of each of the `plans` against the last, and for an event each one's risk up to each step."""
    inputs, texts = encode_plan(plans, layout.treatments), [plan_text(p, layout.treatments) for p in plans]
    # The weights of a handful of patients would add noise, and could not correct the regressions.
    weighted = [count >= FEW_FOLLOWERS for count in followers]
    totals = estimator.totals(inputs, weighted=weighted)
    means = [_mean(column, estimator) for column in totals.T]
    effects = []
    for i, method_effect in enumerate(by_method):
        found = estimator.estimate(totals[:, i] - totals[:, -1])
        effect, limit = means[i].mean - means[-1].mean, 1.0 if estimator.windows.binary else np.inf
        low, high = max(-limit, min(found.low, effect)), min(limit, max(found.high, effect))
        counts = followers[i], followers[-1]
        effects.append(
            MeanEffect(
                texts[i], texts[-1], means[i].mean, means[-1].mean, effect, low, high, method_effect, *counts
            )
        )
    return effects, _risks(estimator, inputs, weighted, texts, means) if estimator.windows.event else []


def disagreements(effects: Sequence[MeanEffect], followed: FollowedWindows, method: Method) -> list[str]:
    negligible = NEGLIGIBLE * float(followed.design.outcome.deviation)
    verdict = "Either may be wrong. Compare with another method before you rely on one of them."
    if (
        "outcomes" in followed.flexible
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


def _risks(
    estimator: SequentialEstimator,
    inputs: Array,
    weighted: list[bool],
    texts: list[str],
    last: list[Estimate],
) -> list[Risk]:
    """The earlier steps take ridge regressions, which are quicker, and none exceeds a later step's risk."""
    steps = np.unique(np.linspace(0, estimator.windows.horizon, CURVE_POINTS).round().astype(int)).tolist()
    points = [estimator.totals(inputs[:, : step + 1], weighted=weighted, linear=True) for step in steps[:-1]]
    found = []
    for i, text in enumerate(texts):
        curve = [*(_mean(totals[:, i], estimator) for totals in points), last[i]]
        rising = np.minimum.accumulate([point.mean for point in curve][::-1])[::-1].tolist()
        for step, point, risk in zip(steps, curve, rising, strict=True):
            found.append(Risk(text, step, risk, min(risk, point.low), point.high))
    return found
