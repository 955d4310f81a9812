"""A method fitted to a table, which predicts for other tables in their own terms."""

import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from ...datasets.core.errors import InputError
from ...datasets.core.panel import Array
from ...datasets.core.paths import expand_home
from ...datasets.core.rules import Rule, is_same
from ...datasets.tables.reading import Source, read_table
from ...datasets.tables.table import ReadOptions, quoted
from ...methods import Method
from ...methods.nn.devices import one_thread
from ...methods.saving.state import method_state, restore_method
from .arguments import Say
from .checks.findings import Calibration, Sensitivity, Subgroup
from .facts import Facts
from .model_file import read_model_file, unusable, write_model_file
from .page.answer import answer
from .plan_text import Plan, for_method, names_of, plan_text, read_plan_or_rule
from .predict import drift, results
from .predict.planning import Planner, Planning
from .predict.row_estimates import predict_rows
from .support import previous_treatments
from .table.layout import Layout
from .table.outcomes import at_risk
from .table.trajectories import Trajectories


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A method fitted to a table, as `fit` and `load` give it.

    `predict` gives each row's effect for any table with the same columns, and `save` writes one file.
    `mean_effect`, `subgroups`, `calibration`, `sensitivity`, `risk_curves`, `mean_blips`, `overlap` and
    `warnings` describe the fit, and `write_page` explains them in one HTML file.
    """

    method: Method
    facts: Facts

    def __repr__(self) -> str:
        title = f"Model of {self.layout.outcome.name}, by {self.method.name} at horizon {self.method.horizon}"
        answers = [answer(self.facts, row) for row in self.facts.diagnostics.mean_effects]
        return "\n".join([title, *answers, f"Warnings: {len(self.warnings)}. `.warnings` lists them."])

    def _repr_html_(self) -> str:
        from .page.writing import summary

        return summary(self.facts)

    @property
    def layout(self) -> Layout:
        return self.facts.layout

    @property
    def mean_effect(self) -> pd.DataFrame:
        """A row for each plan of the fit: the population's mean outcome under it and under the baseline.

        Their difference, `effect`, has the 95% interval `low` to `high`. These are doubly robust estimates
        that do not use the method, whose own mean is `method_effect`. `plan_treated` is the share of steps
        at which the plan gives any treatment.
        """
        return pd.DataFrame(self.facts.diagnostics.mean_effects)

    @property
    def subgroups(self) -> pd.DataFrame:
        """A row for each plan and subgroup: its mean `effect`, with the 95% interval `low` to `high`."""
        return _frame(self.facts.findings.subgroups, Subgroup)

    @property
    def calibration(self) -> pd.DataFrame:
        """A row for each plan: whether the effects that `predict` gives hold in held-out patients.

        The `slope` of their estimated on their predicted effects is 1 for right predictions, and 0 for those
        that do not tell who benefits. `low` to `high` is its 95% interval, and `verdict` says what follows.
        """
        return _frame(self.facts.findings.calibration, Calibration)

    @property
    def sensitivity(self) -> pd.DataFrame:
        """For each plan, the mean effect with all columns, and `without` each of the strongest confounders.

        For a risk, it also has the E-values of the estimate and of its interval.
        """
        return _frame(self.facts.findings.sensitivity, Sensitivity)

    @property
    def risk_curves(self) -> pd.DataFrame:
        """For an event, a row for each plan and step: the risk by that step, with its 95% interval."""
        return pd.DataFrame(self.facts.diagnostics.risks)

    @property
    def warnings(self) -> list[str]:
        """What the fit found doubtful about overlap, the table or the method."""
        return self.facts.diagnostics.warnings

    @property
    def learners(self) -> dict[str, str]:
        """For the mean effect's models, whether cross-validation chose the "linear" or the "flexible" one."""
        return dict(self.facts.diagnostics.learners)

    @property
    def mean_blips(self) -> pd.DataFrame:
        """A row for each step and treatment, with its 95% interval. It does not depend on the method."""
        return pd.DataFrame(self.facts.diagnostics.mean_blips)

    @property
    def overlap(self) -> pd.DataFrame:
        """A row for each step and treatment: how well the history predicts it, and its propensities."""
        return pd.DataFrame(self.facts.diagnostics.overlap)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file, which `load` opens. It holds no patient's row or label."""
        if any(isinstance(plan, Rule) and callable(plan.source) for plan in self.facts.plans):
            raise InputError(
                "A rule that is a function cannot be saved, since loading runs no code. Write it as text."
            )
        tree, arrays = method_state(self.method)
        facts = TypeAdapter(Facts).dump_python(self.facts)
        write_model_file(Path(path), {"facts": facts, "method": tree}, arrays)

    def write_page(self, path: str | os.PathLike[str], command: str = "") -> None:
        """Write an HTML page that explains the fit. It needs no network, and holds no patient's row.

        `command` is shown as the way in which the fit was made.
        """
        from .page.writing import write_page  # It loads Matplotlib, for which `predict` should not wait.

        method = self.method
        in_python = f"deepblip.fit(..., method={method.name!r}, horizon={method.horizon}, seed={method.seed})"
        write_page(Path(path), self.facts, method.label, command or in_python)

    def predict(
        self,
        table: Source,
        plan: Plan | None = None,
        baseline: Plan | None = None,
        *,
        planning: Planning | None = None,
        options: ReadOptions | None = None,
        say: Say = print,
        extrapolate: bool = False,
    ) -> pd.DataFrame:
        """A row for each of the table's, by patient and time. Each uses only what was known by then.

        The results are empty after a patient's event, and where a final outcome is not `horizon` steps away.
        Best plans are given only with a `planning`, which says whether a lower or a higher outcome is better.

        A column that lies outside training as a whole is refused. A single row that does, and its patient's
        later rows, are left empty, and a last column `outside_training` says why. With `extrapolate`, all of
        these get estimates.
        """
        layout = self.layout
        plan_values = self._read_plan(plan, self.facts.plans[0], "The plan", say)
        baseline_values = self._read_plan(baseline, self.facts.plans[-1], "The baseline", say)
        self.facts.require_answer(plan_values, baseline_values, wants_best=planning is not None)
        planner = self._planner(planning, say)
        source = read_table(table, layout.names, options)
        data = Trajectories(layout, *layout.read(source))
        for note in source.notes:
            say(f"Note: {note}")
        outside = drift.find_drift(self.facts.spreads, self.facts.rare_shares, data)
        reasons = drift.reasons(outside, data)
        if not extrapolate:
            drift.refuse_whole_columns(outside, source.name)
            data = drift.without_far_values(outside, data)
        for column in outside:
            say(f"Warning: {quoted(column.name)} {column.description}")

        order = data.timeline.order
        say(f"Predicting {len(order):,} rows with {self.method.name}...")
        with one_thread():
            found = predict_rows(
                self.method,
                data,
                plan=for_method(plan_values, layout.treatments),
                baseline=for_method(baseline_values, layout.treatments),
                planner=planner,
            )
        defined, typical = self._defined_and_typical_rows(data)
        withheld = defined & (reasons != "") & (not extrapolate)
        estimated = defined & ~withheld
        results.require_finite(found, estimated, source, order)
        for step, i in self.facts.unlearned:
            if found.blips is not None:
                found.blips[:, step, i] = np.nan

        previous = previous_treatments(data)
        judged = previous[typical if typical.any() else defined]
        warnings = [
            *self.warnings,
            *self._doubts(plan_values, baseline_values),
            *self.facts.plan_warnings(plan_values, judged, "The plan"),
            *self.facts.plan_warnings(baseline_values, judged, "The baseline"),
        ]
        support = self.facts.support
        if support and found.best is not None:
            warnings += support.best_plan_warnings(
                found.best[estimated], layout.treatments, previous[estimated]
            )
        for warning in warnings:
            say(f"Warning: {warning}")
        say(results.summary(found.effect, defined, typical, withheld))

        keys = results.key_columns(table, source, layout, order)
        result = pd.concat([keys, results.result_columns(found, layout, estimated)], axis=1)
        if outside:
            result[drift.DRIFT_COLUMN] = pd.Series(reasons).where(reasons != "")
        # A row with a stop lasts several steps, and is predicted at the first.
        is_first_step = np.diff(order, prepend=-1) != 0
        return result[is_first_step].reset_index(drop=True)

    def _doubts(self, plan: Array | Rule, baseline: Array | Rule) -> list[str]:
        """The fit's verdict on these effects, unless it was yes."""
        is_as_fitted = is_same(baseline, _from_stored(self.facts.plans[-1]))
        return self.facts.findings.doubts(plan_text(plan, self.layout.treatments) if is_as_fitted else "")

    def _defined_and_typical_rows(self, data: Trajectories) -> tuple[Array, Array]:
        """The rows that have an effect, and those of them that are like the training windows' origins."""
        timeline = data.timeline
        kind = self.layout.outcome_kind
        defined = np.ones(len(timeline.steps), dtype=bool)
        if kind == "event":
            defined = at_risk(data.values[self.layout.outcome.name], timeline)
        if self.facts.origin_steps is not None:
            typical = np.isin(timeline.steps, self.facts.origin_steps)
            if kind == "final":  # The study ends at one step, and only windows that end there have an effect.
                defined = typical
        elif kind == "final":
            typical = timeline.steps + self.method.horizon + 1 == timeline.lengths[timeline.patients]
        else:
            typical = defined
        return defined, typical & defined

    def _read_plan(
        self, plan: Plan | None, default: list[list[float]] | Rule, what: str, say: Say
    ) -> Array | Rule:
        """The plan's column values, or its rule. It is refused if the method cannot predict under it."""
        method = self.method
        treatments = self.layout.treatments
        if plan is None:
            values = _from_stored(default)
        else:
            values = read_plan_or_rule(plan, self.layout, method.horizon, what)
        if isinstance(values, Rule):
            method.check_rule(values, names_of(self.layout), method.horizon)
            kind = "rule"
            takes_any = method.supports.new_rules
        else:
            kind = "plan"
            takes_any = method.supports.new_plans
        fitted = [_from_stored(one) for one in self.facts.plans]
        if not takes_any and not any(is_same(values, one) for one in fitted):
            known = " and ".join(f"'{plan_text(one, treatments)}'" for one in fitted)
            raise InputError(
                f"{method.name} trains for each {kind}, and this model was fitted for {known}. "
                f"Use those, or fit again with --plan {shlex.quote(plan_text(values, treatments))}."
            )
        say(f"{what}: {plan_text(values, treatments)}")
        return values

    def _planner(self, planning: Planning | None, say: Say) -> Planner | None:
        if planning is None:
            return None
        if not self.method.supports.new_plans:
            raise InputError(
                f"{self.method.name} trains for each plan, so it gives no best plan. Leave out the "
                "direction, costs, limits and bounds, or fit another method."
            )
        planner = Planner(
            planning,
            self.layout.treatments,
            self.facts.ranges,
            self.facts.support,
            additive=self.method.effects_add_up,
        )
        say(f"The best plan takes a {planning.better} {self.layout.outcome.name} to be better.")
        extremes = [decision.extremes for decision in planner.decisions]
        for warning in self.facts.range_warnings(extremes, "the best plan"):
            say(f"Warning: {warning}")
        return planner


def _frame(rows: Sequence[Any], kind: type) -> pd.DataFrame:
    """It has its columns even without a row, and NaN for a missing number."""
    frame = pd.DataFrame(rows, columns=[field.name for field in fields(kind)])
    return frame.astype({field.name: float for field in fields(kind) if field.type == float | None})


def _from_stored(plan: list[list[float]] | Rule) -> Array | Rule:
    return plan if isinstance(plan, Rule) else np.array(plan)


def load(path: str | os.PathLike[str], device: str = "auto") -> Model:
    """Open a model that `Model.save` or `benchmark fit` wrote, with this release or an earlier one.

    `device` is "cpu", "cuda", or "auto" for a GPU if there is one. Nothing in the file is run as code.
    """
    file = expand_home(Path(path))
    content, arrays = read_model_file(file)
    try:
        facts = TypeAdapter(Facts).validate_python(content["facts"])
        return Model(restore_method(content["method"], arrays, device), facts)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise unusable(file, str(error).partition("\n")[0]) from error
