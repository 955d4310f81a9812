"""Running the checks of a fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....datasets.core.errors import InputError
from ....datasets.core.panel import Array
from ....datasets.core.rules import Rule
from ....methods import Method
from ..diagnostics import Diagnostics
from ..fit.method_training import held_out_patients, quiet_fit
from ..fit.population_means import Population, window_effects
from ..table.trajectories import Trajectories
from .calibration import calibrate
from .findings import Findings
from .grouping import grouping, origin_rows
from .sensitivity import sensitivity, strongest_confounders
from .subgroups import most_telling, subgroups

# A method that was trained on everyone is fitted again to half of the patients, or to this many steps.
MAX_REFITTED_STEPS = 10_000
CONTRADICTED = "Their mean is far from the mean effect, which many patients support."


def check(
    method: Method,
    held_out: Array,
    data: Trajectories,
    population: Population,
    diagnostics: Diagnostics,
    *,
    plans: Sequence[Array | Rule],
    by: Sequence[str],
) -> Findings:
    """`plans` are in the method's terms, and it was not trained on the patients who are `held_out`."""
    follow_up = population.estimator.windows
    rows = origin_rows(data, follow_up)
    columns = [*data.layout.covariates, *data.layout.static]
    groupings = {column.name: grouping(column, data.values[column.name][rows]) for column in columns}
    as_given = {column.name: groupings[column.name] for column in columns if not column.source}

    predicted = population.method_effects
    if not len(held_out):
        held_out, predicted = _refitted(method, data, population, plans)
    scores = population.estimator.window_scores(population.chain)
    calibration = []
    quartiles = []
    for i, effects in enumerate(predicted):
        row, own_quartiles = calibrate(population, scores, i, effects, np.isin(follow_up.patients, held_out))
        if row.plan in diagnostics.contradicted:
            row = replace(row, verdict="no", reason=CONTRADICTED)
        calibration.append(row)
        quartiles += own_quartiles
    return Findings(
        subgroups=subgroups(
            population, groupings, by or most_telling(as_given, population.method_effects[0])
        ),
        subgroups_were_named=bool(by),
        calibration=calibration,
        quartiles=quartiles,
        sensitivity=sensitivity(population, data, plans, strongest_confounders(groupings, follow_up)),
    )


def _refitted(
    method: Method, data: Trajectories, population: Population, plans: Sequence[Array | Rule]
) -> tuple[Array, list[Array]]:
    """The patients whom a second fit leaves out, and its effects. If it cannot be fitted, there are none."""
    follow_up = population.estimator.windows
    steps = follow_up.panel.usable.sum(axis=1)
    share = max(0.5, 1 - MAX_REFITTED_STEPS / steps.sum())
    training, held_out = held_out_patients(steps, method.seed, share)
    second = replace(method)
    try:
        panel = data.panel(training)
        quiet_fit(second, panel, panel, follow_up.horizon, plans)
    except InputError:
        return np.zeros(0, dtype=int), population.method_effects
    return held_out, window_effects(second, data, follow_up, plans)
