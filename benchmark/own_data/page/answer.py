"""What a fit found, in plain sentences. The terminal, a notebook and the page all show these."""

import math

import numpy as np

from ....datasets.core.rules import Rule
from ....datasets.tables.columns import Column
from ..checks.findings import verdict_text
from ..diagnostics import FEW_FOLLOWERS, MeanEffect
from ..facts import Facts
from ..plan_text import plan_text


def terminal_lines(facts: Facts) -> list[str]:
    lines = [""]
    for row in facts.diagnostics.mean_effects:
        lines.append(answer(facts, row))
        lines += [verdict_text(own) for own in facts.findings.calibration if own.plan == row.plan]
    lines += facts.diagnostics.scope
    return lines + [f"Warning: {warning}" for warning in facts.warnings]


def answer(facts: Facts, row: MeanEffect) -> str:
    scale = Scale(facts, row)
    plan = plan_name(facts, row.plan)
    baseline = plan_name(facts, row.baseline)
    subject = outcome_name(facts)
    interval = f"95% interval {scale.change(row.low)} to {scale.change(row.high)}"
    means = f"from {scale.level(row.baseline_mean)} to {scale.level(row.plan_mean)}"
    estimate = f"{scale.change(row.effect)}{scale.unit} ({interval}), {means}"
    everyone = f" of {facts.patients:,}" if facts.patients else ""
    followers = f"{row.plan_patients:,}{everyone} patients"
    support = f"{followers} followed the first and {row.baseline_patients:,} the second"
    comparison = f"{plan}, rather than {baseline},"
    if min(row.plan_patients, row.baseline_patients) < FEW_FOLLOWERS:
        return (
            f"The data cannot tell what {comparison} does: only {support}. By extrapolation, it changes "
            f"{subject} by {estimate}, and that interval holds only if the extrapolation does."
        )
    evidence = f"The estimate is {estimate}; {support}."
    if row.low <= 0 <= row.high:
        return f"The data cannot tell whether {comparison} raises or lowers {subject}. {evidence}"
    verb = "raises" if row.effect > 0 else "lowers"
    return f"{comparison[0].upper()}{comparison[1:]} {verb} {subject}. {evidence}"


def is_risk(facts: Facts) -> bool:
    return facts.layout.outcome_kind == "event" or facts.layout.outcome.kind == "binary"


def outcome_name(facts: Facts) -> str:
    """As in "the mean score after 3 steps"."""
    layout = facts.layout
    steps = _steps(facts)
    name = layout.outcome.name
    if layout.outcome_kind == "event":
        return f"the risk of {name} within {steps}"
    subject = f"the mean {name}"
    if is_risk(facts):
        value = layout.outcome.levels[1] if layout.outcome.levels else 1
        subject = f"the chance that {name} is {value}"
    return f"{subject} at the end" if layout.outcome_kind == "final" else f"{subject} after {steps}"


def _steps(facts: Facts) -> str:
    count = facts.horizon + 1
    return "1 step" if count == 1 else f"{count} steps"


def plan_name(facts: Facts, text: str) -> str:
    """A plan in words, from its `plan_text`."""
    treatments = facts.layout.treatments
    for plan in facts.plans:
        if isinstance(plan, Rule) or plan_text(np.array(plan), treatments) != text:
            continue
        values = np.array(plan)
        if np.ptp(values, axis=0).any():
            return f"the plan '{text}'"
        given = [_given(column, value) for column, value in zip(treatments, values[0], strict=True)]
        when = " at every step" if len(values) > 1 and values.any() else ""
        return f"giving {' and '.join(given)}{when}"
    return f"the rule '{text}'"


def _given(column: Column, value: float) -> str:
    if column.levels:
        return f"{column.name} = {column.levels[int(value)]}"
    if column.kind == "binary" and value in (0, 1):
        return column.name if value else f"no {column.name}"
    return f"{column.name} = {value:.12g}"


class Scale:
    """Writes a plan's numbers with the digits that its interval supports, and risks as percentages."""

    def __init__(self, facts: Facts, row: MeanEffect) -> None:
        self.is_risk = is_risk(facts)
        self.factor = 100.0 if self.is_risk else 1.0
        self.unit = " percentage points" if self.is_risk else ""
        half_width = self.factor * (row.high - row.low) / 2
        self.decimals = max(0, 1 - math.floor(math.log10(half_width))) if 0 < half_width < math.inf else 2
        self.decimals = min(self.decimals, 12)

    def change(self, value: float) -> str:
        return f"{self.factor * value:+z,.{self.decimals}f}"

    def level(self, value: float) -> str:
        return f"{self.factor * value:z,.{self.decimals}f}" + ("%" if self.is_risk else "")

    def interval(self, low: float, high: float) -> str:
        return f"{self.change(low)} to {self.change(high)}"
