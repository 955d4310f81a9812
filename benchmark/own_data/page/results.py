"""The page's sections on one plan: who benefits, the effects for single patients, and the fragility."""

from collections.abc import Iterator

from ...report.render.html import drawn, element, folded_away
from ...report.render.report_table import ReportTable
from ..diagnostics import FEW_PATIENTS, MeanEffect
from ..facts import Facts
from .answer import Scale
from .charts import calibration_plot, forest_plot


def who_benefits(facts: Facts, row: MeanEffect) -> Iterator[str]:
    groups = [group for group in facts.findings.subgroups if group.plan == row.plan]
    if not groups:
        yield element("p", f"No column has a subgroup of at least {FEW_PATIENTS} patients.")
        return
    scale = Scale(facts, row)
    outcome = facts.layout.outcome.name
    apart = [f"{own.column} {own.group}" for own in groups if not own.low <= row.effect <= own.high]
    if apart:
        finding = f"The interval excludes the effect in all patients for: {'; '.join(apart)}."
    else:
        finding = "No subgroup clearly differs from all patients."
    yield element("p", f"{finding} By chance alone, about one subgroup in twenty would seem to differ.")
    description = (
        "The mean effect in each subgroup, with its 95% interval. The dotted line is the effect in all "
        f"patients. Left of 0 the plan lowers {outcome}, and right of 0 it raises it."
    )
    yield drawn(forest_plot(row, groups, scale, outcome), description)
    if not facts.findings.subgroups_were_named:
        yield element(
            "p",
            "These columns were not chosen in advance: they are those with which the predicted effects vary "
            "most. Take a difference as a lead for another study. The option --by names the columns.",
        )
    cells = [
        [
            f"{own.column}: {own.group}",
            f"{own.patients:,}",
            scale.change(own.effect),
            scale.interval(own.low, own.high),
        ]
        for own in groups
    ]
    caption = (
        "A subgroup goes by the value at the start of a window, so a patient can be in several. Those of "
        f"fewer than {FEW_PATIENTS} patients are left out."
    )
    table = ReportTable(caption, ["subgroup", "patients", "effect", "95% interval"], cells)
    yield folded_away("The numbers", table.html())


def single_patients(facts: Facts, row: MeanEffect, method: str) -> Iterator[str]:
    for own in facts.findings.calibration:
        if own.plan != row.plan:
            continue
        yield f"<p>{element('b', own.verdict.capitalize() + '.')} {element('span', own.reason)}</p>"
        advice = "" if own.verdict == "yes" else " Do not rank patients by them."
        yield element(
            "p",
            "This is about the effects that 'predict' writes for each row, which come from the method "
            f"{method}. The answer above does not depend on them.{advice}",
        )
        if own.slope is None:
            continue
        quartiles = [quartile for quartile in facts.findings.quartiles if quartile.plan == row.plan]
        description = (
            f"The {own.patients:,} patients who were held out of training, in quarters by their predicted "
            "effect, with 95% intervals. Right predictions lie on the dashed line. The slope of the found on "
            f"the predicted effects is {own.slope:.2f} ({own.low:.2f} to {own.high:.2f}). It is 1 if the "
            "predicted differences are right, and 0 if they mean nothing."
        )
        if quartiles:
            yield drawn(
                calibration_plot(quartiles, Scale(facts, row), facts.layout.outcome.name), description
            )
        else:
            yield element("p", description, "note")


def fragility(facts: Facts, row: MeanEffect) -> Iterator[str]:
    rows = [own for own in facts.findings.sensitivity if own.plan == row.plan]
    if not rows:
        return
    whole, *without = rows
    scale = Scale(facts, row)
    yield element(
        "p",
        "A confounder is something that drives both the treatment and the outcome. The answer is biased if "
        "the table lacks one, and no check can rule that out. Small moves below do not show that none is "
        "missing.",
    )
    if without:
        largest = max(without, key=lambda own: abs(own.shift))
        size = abs(largest.shift)
        margin = max(row.low, -row.high, 0.0)
        if size >= abs(row.effect):
            consequence = "could account for the whole estimate"
        elif not margin:
            consequence = "could move it about as far"
        elif size >= margin:
            consequence = "could move the interval to include no effect"
        else:
            consequence = "would not alone move the interval to include no effect"
        caption = (
            f"For a scale, each of the strongest measured confounders was left out in turn. Without "
            f"{largest.without}, the effect moves most: by {scale.change(largest.shift)}{scale.unit}. A "
            f"hidden confounder of that strength could act in either direction, and {consequence}."
        )
        cells = [
            [
                own.without or "(nothing)",
                scale.change(own.effect),
                scale.change(own.shift) if own.without else "",
            ]
            for own in rows
        ]
        yield ReportTable(caption, ["left out", "effect", "moved by"], cells).html()
    if whole.e_value is not None:
        limit = "The interval includes no effect already."
        if whole.e_value_limit and whole.e_value_limit > 1:
            limit = f"To move the interval to include no effect, {whole.e_value_limit:.2f} would do."
        yield element(
            "p",
            f"The E-value is {whole.e_value:.2f}. To explain the estimate away, a hidden confounder would "
            f"need a risk ratio of at least that with both the treatment and the outcome. {limit} The "
            "E-value was derived for a single treatment, so over several steps it is only a guide.",
        )
