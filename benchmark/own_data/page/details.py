"""The page's later sections: each plan's mean, the overlap, the columns and the assumptions."""

from collections.abc import Iterator
from dataclasses import asdict

import pandas as pd

from ...report.render.html import bullets, drawn, element, folded_away
from ...report.render.report_table import ReportTable
from ..diagnostics import EXTREME, MeanEffect, Overlap
from ..facts import Facts
from ..fit.figure import risk_figure
from .answer import Scale, outcome_name, plan_name
from .charts import WIDTH

ASSUMPTIONS = (
    "The table holds everything that drives both a treatment and later outcomes.",
    "In each row the covariates were known before the treatments, and the outcome came after them.",
    "Each treatment could have been given, or not, after any history.",
    "Dropout and missing values depend only on what was observed before them.",
    "The intervals cover chance alone, and no failure of these assumptions.",
)


def plan_means(facts: Facts) -> Iterator[str]:
    diagnostics = facts.diagnostics
    effects = diagnostics.mean_effects
    if not effects:
        return
    rows = [_mean_row(facts, row, "plan") for row in effects]
    rows.append(_mean_row(facts, effects[0], "baseline"))
    header = ["plan", "estimate", "95% interval", "followed by", "steps treated"]
    caption = f"If everyone followed a plan, this would be {outcome_name(facts)}."
    notes = [
        f"For {plan_name(facts, row.plan)}, the method's effects for single patients average "
        f"{Scale(facts, row).change(row.method_effect)}, where the mean effect is "
        f"{Scale(facts, row).change(row.effect)}. Two estimates can differ by about the width of the "
        "interval."
        for row in effects
    ]
    notes.append("The intervals do not know the outcome's natural limits, and a wide one may pass them.")
    yield ReportTable(caption, header, rows, notes).html()
    if diagnostics.risks:
        curves = pd.DataFrame(diagnostics.risks)
        curves["plan"] = [plan_name(facts, text) for text in curves["plan"]]
        figure = risk_figure(curves, facts.layout.outcome.name, width=WIDTH)
        yield drawn(figure, "The risk by the end of each step of a window, which starts at step t.")
    if diagnostics.mean_blips:
        scale = Scale(facts, effects[0])
        cells = [
            [blip.treatment, _step(blip.step), scale.change(blip.mean), scale.interval(blip.low, blip.high)]
            for blip in diagnostics.mean_blips
        ]
        caption = (
            f"The effect on {outcome_name(facts)} of one unit of a treatment at one step, with no other "
            "treatment. It relies more on the form of the regressions than the answer above does."
        )
        table = ReportTable(caption, ["treatment", "step", "effect", "95% interval"], cells)
        yield folded_away("The effect of each single step", table.html())


def _step(step: int) -> str:
    return f"t+{step}" if step else "t"


def _mean_row(facts: Facts, effect: MeanEffect, role: str) -> list[str]:
    """`role` is "plan" or "baseline". An earlier release's model lacks the interval and the share."""
    fields = asdict(effect)
    scale = Scale(facts, effect)
    low, high, treated = (fields[f"{role}_{name}"] for name in ("low", "high", "treated"))
    return [
        plan_name(facts, fields[role]),
        scale.level(fields[f"{role}_mean"]),
        "" if low is None else f"{scale.level(low)} to {scale.level(high)}",
        format(fields[f"{role}_patients"], ","),
        "" if treated is None else f"{treated:.0%}",
    ]


def overlap(facts: Facts) -> str:
    caption = (
        "Plans can be compared only where similar patients were treated differently. The chance of a "
        f"treatment given the history should stay away from 0% and 100%, and is extreme within {EXTREME:.0%} "
        "of either."
    )
    header = [
        "treatment",
        "step",
        "mean",
        "explained by the history",
        "chance, 5th to 95th percentile",
        "extreme",
    ]
    return ReportTable(caption, header, [_overlap_row(row) for row in facts.diagnostics.overlap]).html()


def _overlap_row(row: Overlap) -> list[str]:
    start = [row.treatment, _step(row.step)]
    explained = f"{max(0.0, 1 - row.unexplained):.0%}"
    if row.extreme_share is None:
        return [*start, f"{row.mean:.3g}", explained, "", ""]
    chances = f"{row.propensity_5:.0%} to {row.propensity_95:.0%}"
    return [*start, f"{row.mean:.0%}", explained, chances, f"{row.extreme_share:.0%}"]


def columns(facts: Facts) -> str:
    rows = facts.columns or [(column.name, part) for part, column in facts.layout.parts]
    caption = (
        "The estimates adjust for the covariates, which change over time, for the static columns, and for "
        "the earlier treatments and outcomes."
    )
    return ReportTable(caption, ["column", "taken for"], list(map(list, rows)), prose={1: 0.6}).html()


def assumptions(facts: Facts) -> Iterator[str]:
    yield bullets(ASSUMPTIONS)
    chosen = [f"{kind} for the {target}" for target, kind in facts.diagnostics.learners.items()]
    method = (
        "The mean effects come from regressions of the outcome, corrected by the inverse chance of following "
        "the plan. They are right if either the regressions or those chances are."
    )
    if chosen:
        method += f" Cross-validation chose models that are {', and '.join(chosen)}."
    yield element("p", method)
