"""Fit a method to the user's long table."""

from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from ....datasets.core.errors import InputError
from ....datasets.core.rules import Rule
from ....datasets.tables.reading import Source
from ....datasets.tables.table import ReadOptions
from ...suites.catalog import Catalog
from ..arguments import ColumnNames, Say, listed_names
from ..defaults import DEFAULT_BACKBONE
from ..drift import find_spreads
from ..plan_text import Plan, for_method, plan_text, read_plan_or_rule
from ..table.codings import Events
from ..table.layout import Named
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
        covariates, static: columns that change, and that do not. By default all others are one of the two.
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
        cluster: the column of the sites or families whose patients are not independent.
        no_time_adjustment: do not adjust for the time column.

    Returns a `Model`. Bad input raises an `InputError` that names the cause and the remedy.
    """
    for what, value, least in (
        ("horizon", horizon, 0),
        ("max_steps", 1 if max_steps is None else max_steps, 1),
    ):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"The {what} must be a whole number, {least} or more, not {value!r}.")

    if isinstance(method, str):
        Catalog().require("method", method)
    if method is None or isinstance(method, str):
        Catalog().require("backbone", backbone)
    chosen = [None if names is None else listed_names(names) for names in (covariates, static)]
    ids = (listed_names(id) or [""]) if isinstance(id, list | tuple) else [str(id)]
    named = Named(
        ids[0],
        str(time),
        str(outcome),
        listed_names(treatments),
        chosen[0],
        chosen[1],
        listed_names(categorical),
        listed_names(ignore),
        outcome_kind,
        ids[1:],
        stop,
        Events(_values(event), _values(competing), competing_effect),
        weights,
        cluster,
        not no_time_adjustment,
    )
    data, warnings = read_trajectories(table, named, options, max_steps, say)
    layout, windows = data.layout, find_windows(data, horizon)
    wanted = [plans] if isinstance(plans, str | dict | Rule) or callable(plans) else list(plans) or ["on"]
    roles = [*["plan"] * len(wanted), "baseline"]
    values = [
        read_plan_or_rule(plan, layout, horizon, f"The {role}")
        for plan, role in zip([*wanted, baseline], roles, strict=True)
    ]
    rules = [plan for plan in values if isinstance(plan, Rule)]

    # These load torch, for which the refusal of a bad table should not wait.
    from ..model import Facts, Model
    from ..support import find_support, previous_treatments
    from . import method_training, population_means
    from .method_choice import MethodChoice

    choice = MethodChoice(method, backbone, getattr(method, "seed", seed), device, overrides)
    # The regressions are many and small, so BLAS threads wait for each other, and most on a busy machine.
    with threadpool_limits(limits=1, user_api="blas"):
        follow_up = method_training.follow_windows(data, windows, horizon, choice.seed)
        estimator = method_training.choose_method(choice, data, windows, follow_up, rules, say)
        inputs = [for_method(plan, layout.treatments) for plan in values]
        method_training.train(estimator, data, follow_up, windows, inputs, say)

        say("Estimating the population's means by cross-fitted regressions...")
        if len(follow_up) < windows.origins.sum():
            say(f"They use a random {len(follow_up):,} of the {windows.origins.sum():,} windows.")
        support = find_support(data, windows.origins, horizon, follow_up.bands)
        diagnostics = population_means.estimate(
            estimator, data, windows, follow_up, values, support, warnings
        )
    say(f"\n{diagnostics.text(layout.outcome.name)}")

    columns = (data.values[column.name] for column in layout.treatments)
    ranges = [(float(np.nanmin(column)), float(np.nanmax(column))) for column in columns]
    steps = None if windows.own_ends else np.unique(data.timeline.steps[windows.origins]).tolist()
    kept = [plan if isinstance(plan, Rule) else plan.tolist() for plan in values]
    facts = Facts(layout, ranges, kept, diagnostics, support.common(), steps, find_spreads(data))
    previous = previous_treatments(data)[windows.origins]
    for role, plan in zip(roles, values, strict=True):
        for warning in facts.plan_warnings(
            plan, previous, f"The {role} '{plan_text(plan, layout.treatments)}'"
        ):
            say(f"\nWarning: {warning}")
    return Model(estimator, facts)


def _values(given: object) -> list[str]:
    if given is None:
        return []
    return listed_names(given if isinstance(given, str | list | tuple) else [str(given)])
