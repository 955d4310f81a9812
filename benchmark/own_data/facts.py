"""What a model keeps beside its method."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ...datasets.core.errors import InputError
from ...datasets.core.panel import Array
from ...datasets.core.rules import Rule
from ...datasets.tables.table import quoted
from .checks.findings import Findings
from .diagnostics import Diagnostics
from .plan_text import encode_plan, plan_text
from .predict.drift import Spread
from .support import Support
from .table.layout import Layout


@dataclass(frozen=True)
class Facts:
    layout: Layout
    # The lowest and highest value of each treatment that several patients had.
    ranges: list[tuple[float, float]]
    plans: list[list[list[float]] | Rule]  # of the fit: the default plan, any others, and the baseline
    diagnostics: Diagnostics
    # An earlier release's model lacks the rest.
    support: Support | None = None
    origin_steps: list[int] | None = None  # where windows began, or None if an early model counted back
    spreads: dict[str, Spread] = field(default_factory=dict)
    rare_shares: dict[str, float] = field(default_factory=dict)
    unlearned: list[tuple[int, int]] = field(default_factory=list)  # steps and inputs that did not vary
    is_default_method: bool = False
    findings: Findings = field(default_factory=Findings)
    columns: list[tuple[str, str]] = field(default_factory=list)  # each one's name, and what it was taken for
    patients: int = 0
    support_warnings: list[str] = field(default_factory=list)  # the `plan_warnings` of the fit's own plans

    @property
    def warnings(self) -> list[str]:
        return [*self.diagnostics.warnings, *self.support_warnings]

    @property
    def horizon(self) -> int:
        fixed = [len(plan) - 1 for plan in self.plans if not isinstance(plan, Rule)]
        earlier = [blip.step for blip in self.diagnostics.mean_blips]  # An earlier release did not keep it.
        return self.diagnostics.horizon or max([*fixed, *earlier], default=0)

    def require_answer(self, plan: Array | Rule, baseline: Array | Rule, *, wants_best: bool) -> None:
        """Refuse what the fit has shown that the method cannot answer."""
        treatments = self.layout.treatments
        text = plan_text(plan, treatments)
        is_as_fitted = plan_text(baseline, treatments) in (
            row.baseline for row in self.diagnostics.mean_effects
        )
        if self.is_default_method and is_as_fitted and text in self.diagnostics.contradicted:
            row = next(row for row in self.diagnostics.mean_effects if row.plan == text)
            raise InputError(
                f"No effects are written for '{text}'. The default method's effects average "
                f"{row.method_effect:+.3g}, but the mean effect, which many patients support, is "
                f"{row.effect:+.3g} ({row.low:+.3g} to {row.high:+.3g}). Quote the mean effect, or fit again "
                "with a --method of your choice."
            )
        differ = np.zeros(0)
        if not isinstance(plan, Rule) and not isinstance(baseline, Rule):
            differ = encode_plan(plan, treatments) != encode_plan(baseline, treatments)
        fitted = {row.plan for row in self.diagnostics.mean_effects}
        for step, i in self.unlearned:
            cause = (
                f"{quoted(self.layout.treatment_names[i])} did not vary on its own at step {step} in training"
            )
            if wants_best:
                raise InputError(
                    f"{cause}, so no best plan can be found. Leave out --better, and compare plans."
                )
            if differ.size and differ[step, i] and not (is_as_fitted and text in fitted):
                raise InputError(f"{cause}, and the plan and the baseline differ there. Let them agree.")

    def plan_warnings(self, plan: Array | Rule, previous: Array, what: str) -> list[str]:
        """Warnings for a plan that leaves the training data. `previous` holds each row's last treatments."""
        if isinstance(plan, Rule):
            if plan in self.plans:  # Its warnings are among the diagnostics already.
                return []
            return [
                f"{what} is a rule that the fit did not have, so its support is unchecked. To check, fit "
                "again with it as a --plan."
            ]
        outside = self.range_warnings(plan.T, what[0].lower() + what[1:])
        if outside or self.support is None:
            return outside
        return self.support.warnings(plan, self.layout.treatments, previous, what)

    def range_warnings(self, values: Iterable[Array], what: str) -> list[str]:
        """`values` holds what is asked for of each treatment."""
        return [
            f"{quoted(column.name)} was {low:g} to {high:g} in training, so {what} extrapolates."
            for column, (low, high), given in zip(self.layout.treatments, self.ranges, values, strict=True)
            if given.min() < low or given.max() > high
        ]
