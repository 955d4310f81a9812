"""Fit a method to the user's long table."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, cast

import numpy as np

from ....datasets.core.errors import InputError
from ....datasets.core.rules import Rule
from ....datasets.tables.reading import Source
from ....datasets.tables.table import ReadOptions
from ...suites.catalog import Catalog
from ..arguments import ColumnNames, Say, listed_names
from ..defaults import DEFAULT_BACKBONE
from ..plan_text import Plan, for_method, plan_text, position, read_plan_or_rule
from ..predict.drift import find_rare_shares, find_spreads
from ..table.codings import Events
from ..table.layout import Layout, Named
from .default_plans import require_usual_doses
from .intake import read_trajectories
from .origins import find_windows

if TYPE_CHECKING:
    from ....methods import Method
    from ..model import Model


def fit(
    table: Source,
    *,
    id: ColumnNames,
    time: str,
    outcome: str,
    treatments: ColumnNames,
    horizon: int,
    method: "str | Method | None" = None,
    outcome_kind: str | None = None,
    covariates: ColumnNames | None = None,
    static: ColumnNames | None = None,
    categorical: ColumnNames = (),
    ignore: ColumnNames = (),
    plans: Sequence[Plan] = (),
    baseline: Plan = "off",
    max_steps: int | None = None,
    backbone: str = DEFAULT_BACKBONE,
    seed: int = 0,
    device: str = "auto",
    overrides: Sequence[str] = (),
    options: ReadOptions | None = None,
    say: Say = print,
    stop: str | None = None,
    event: object = None,
    competing: object = None,
    competing_effect: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    no_time_adjustment: bool = False,
    by: ColumnNames = (),
) -> "Model":
    """Fit an estimator of treatment effects to a long table, which has a row for each patient and step.

    Within a row the covariates come first, then the treatments, then the outcome. The estimates assume
    that the table holds everything that drives both a treatment and later outcomes.

    Arguments:
        table: a data frame, or the path of a file.
        id, time, outcome, treatments: the names of those columns. An id may have several.
        horizon: the treatments at t to t + horizon act on the outcome at t + horizon.
        method: a name from `benchmark list`, or a `Method`, which keeps its own settings and seed. By
            default it depends on the table, and is one that handles its outcome and its dropout.
        outcome_kind: "each" for an outcome after every step, "final" for one that is measured once at the
            end, or "event". By default it is detected, and a table that leaves it in doubt is refused.
        covariates, static: columns that change, and that do not, which are known before the treatments. By
            default every other column is screened, and `fit` stops to ask about any that may tell the future.
        categorical: columns whose numbers are codes of categories.
        ignore: columns to leave out, such as any that tell the future.
        plans, baseline: what to compare, as "on", "off", "drug=1,1,0", a `Rule`, or a rule's text such as
            "drug = cd4 < 350". `Model.predict` takes the first plan by default.
        max_steps: use only this many of each patient's first steps.
        backbone, seed, device, overrides: the settings of a method that is given by name. An override is a
            text such as "training.epochs=40". A setting of another method is refused.
        options: how to read a file that leaves its encoding, decimal mark or dates in doubt.
        say: takes each line that would be printed.
        stop: the column in which each row's interval ends. The rows are then expanded to steps.
        event: the outcome's value, or values, that stand for the event.
        competing: the outcome's value for an event that rules it out, or the column that holds that one.
        competing_effect: "total" (the default) for the risk as it occurs beside the competing event, or
            "direct" for the risk in a world without it.
        weights: the column of sampling weights. The mean effect is then that of the weighted population.
        cluster: the column of the sites or families whose patients are not independent. It is adjusted for.
        no_time_adjustment: do not adjust for the time column.
        by: the columns whose subgroups get a mean effect each. By default a few are picked.

    Returns a `Model`. Bad input raises an `InputError` that names the cause and the remedy.
    """
    _require_whole_number("horizon", horizon, least=0)
    if max_steps is not None:
        _require_whole_number("max_steps", max_steps, least=1)
    if isinstance(method, str):
        Catalog().require("method", method)
    if method is None or isinstance(method, str):
        Catalog().require("backbone", backbone)

    first_id, *more_ids = _id_names(id)
    named = Named(
        id=first_id,
        more_ids=more_ids,
        time=str(time),
        outcome=str(outcome),
        treatments=listed_names(treatments),
        covariates=None if covariates is None else listed_names(covariates),
        static=None if static is None else listed_names(static),
        categorical=listed_names(categorical),
        ignore=listed_names(ignore),
        outcome_kind=outcome_kind,
        stop=stop,
        events=Events(_event_values(event), _event_values(competing), competing_effect),
        weights=weights,
        cluster=cluster,
        adjusts_time=not no_time_adjustment,
    )
    data, columns, table_warnings = read_trajectories(table, named, options, max_steps, say)
    layout = data.layout
    subgroup_columns = _subgroup_columns(listed_names(by), layout)
    windows = find_windows(data, horizon)
    named_plans = _listed_plans(plans)
    require_usual_doses(data, has_plan=bool(named_plans), has_baseline=not _is_off(baseline))
    asked = [("The plan", plan) for plan in named_plans or ["on"]]
    asked.append(("The baseline", baseline))
    compared = [read_plan_or_rule(plan, layout, horizon, role) for role, plan in asked]
    rules = [plan for plan in compared if isinstance(plan, Rule)]

    # These load torch, for which the refusal of a bad table should not wait.
    from ....methods.nn.devices import one_thread
    from ..checks.checking import check
    from ..facts import Facts
    from ..model import Model
    from ..page.answer import terminal_lines
    from ..support import find_support, previous_treatments, treatment_ranges
    from . import method_training, population_means
    from .method_choice import MethodChoice
    from .variation import find_unlearned

    seed = getattr(method, "seed", seed)  # A method that is given as an object keeps its own.
    choice = MethodChoice(method=method, backbone=backbone, seed=seed, device=device, overrides=overrides)
    with one_thread():
        inputs = [for_method(plan, layout.treatments) for plan in compared]
        follow_up = method_training.follow_windows(data, windows, horizon, choice.seed, inputs)
        windows = windows._replace(unlearned=find_unlearned(layout, follow_up, inputs))
        estimator = method_training.choose_method(choice, data, windows, follow_up, rules, say)
        held_out = method_training.train(estimator, data, follow_up, windows, inputs, say)

        if len(follow_up) < windows.origins.sum():
            say(f"The mean effect uses a random {len(follow_up):,} of the {windows.origins.sum():,} windows.")
        support = find_support(data, windows.origins, horizon, follow_up.bands)
        population = population_means.fit_population(estimator, data, follow_up, compared, support)
        diagnostics = population_means.describe(population, estimator, data, windows, table_warnings)
        findings = check(
            estimator, held_out, data, population, diagnostics, plans=inputs, by=subgroup_columns
        )

    origin_steps = np.unique(data.timeline.steps[windows.origins]).tolist()
    facts = Facts(
        layout=layout,
        ranges=treatment_ranges(data),
        plans=[plan if isinstance(plan, Rule) else plan.tolist() for plan in compared],
        diagnostics=diagnostics,
        support=support.common(data),
        origin_steps=origin_steps,
        unlearned=list(windows.unlearned),
        is_default_method=method is None,
        spreads=find_spreads(data),
        rare_shares=find_rare_shares(data),
        findings=findings,
        columns=columns,
        patients=len(data),
    )
    previous = previous_treatments(data)[windows.origins]
    unsupported = []
    for (role, _), values in zip(asked, compared, strict=True):
        unsupported += facts.plan_warnings(
            values, previous, f"{role} '{plan_text(values, layout.treatments)}'"
        )
    facts = replace(facts, support_warnings=unsupported)
    for line in terminal_lines(facts):
        say(line)
    return Model(estimator, facts)


def _require_whole_number(what: str, value: int, *, least: int) -> None:
    if not isinstance(value, Integral) or value < least:
        raise InputError(f"The {what} must be a whole number, {least} or more, not {value!r}.")


def _subgroup_columns(names: Sequence[str], layout: Layout) -> list[str]:
    known = [column.name for column in (*layout.covariates, *layout.static) if not column.source]
    kind = "covariate or static column for --by"
    return list(dict.fromkeys(known[position(name, known, kind)] for name in names))


def _id_names(given: ColumnNames) -> list[str]:
    """One text is not split at its commas yet, because the table may have a column of just that name."""
    if isinstance(given, list | tuple):
        return listed_names(given) or [""]
    return [str(given)]


def _listed_plans(plans: Sequence[Plan]) -> list[Plan]:
    """One plan may be given without a list around it."""
    if isinstance(plans, str | dict | Rule) or callable(plans):
        return [cast(Plan, plans)]
    return list(plans)


def _is_off(plan: Plan) -> bool:
    return isinstance(plan, str) and plan == "off"


def _event_values(given: object) -> list[str]:
    if given is None:
        return []
    return listed_names(given if isinstance(given, str | list | tuple) else [str(given)])
