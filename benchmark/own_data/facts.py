"""What a model keeps beside its method."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from ...datasets.core.panel import Array
from ...datasets.core.rules import Rule
from ...datasets.tables.table import quoted
from .diagnostics import Diagnostics
from .predict.drift import Spread
from .support import Support
from .table.layout import Layout


@dataclass(frozen=True)
class Facts:
    layout: Layout
    ranges: list[
        tuple[float, float]
    ]  # the lowest and highest value of each treatment that several patients had
    plans: list[list[list[float]] | Rule]  # of the fit: the default plan, any others, and the baseline
    diagnostics: Diagnostics
    # An earlier release's model lacks the rest.
    support: Support | None = None
    origin_steps: list[int] | None = None  # where windows began, or None if each ended with its stay
    spreads: dict[str, Spread] = field(default_factory=dict)
    rare_shares: dict[str, float] = field(default_factory=dict)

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
