"""The truth of a rule: the mean of replays in which it sees only what methods see."""

import math
from dataclasses import replace

import numpy as np

from .panel import Array, Panel
from .rules import Rule
from .situation import ColumnRoles, Situation
from .world import State, World

ROWS_AT_ONCE = 40_000


def mean_under_rule(
    world: World, states: State, panel: Panel, origins: Array, rule: Rule, horizon: int, untreated: Array
) -> Array:
    """[origins]: the mean outcome `horizon` steps later. `untreated` is the same without any treatment.

    Each replay is repeated without treatment, on the same random numbers. That outcome minus `untreated` is
    noise with mean zero, which serves as a control variate.
    """
    reads_observed = "observed" in rule.reads(ColumnRoles.of(panel), horizon)
    copies = int(np.clip(ROWS_AT_ONCE // max(1, len(untreated)), 1, world.replays))
    batches = math.ceil(world.replays / copies)
    patients, steps = (np.tile(indices, copies) for indices in np.nonzero(origins))
    first_row = Situation.at(panel, patients, steps, 0)
    first_state = {name: array[patients, steps] for name, array in states.items()}

    def replay(batch: int) -> tuple[Array, Array]:
        """The last outcomes under the rule, and those without treatment."""
        row = first_row
        state = control_state = first_state
        for step in range(horizon + 1):
            seed = [world.seed, batch, step]
            natural = world.assign(state, np.random.default_rng([*seed, 1])) if reads_observed else None
            given = rule(replace(row, natural=natural))
            state, outcomes = world.step(state, given, np.random.default_rng(seed))
            control_state, controls = world.step(control_state, 0 * given, np.random.default_rng(seed))
            if step < horizon:
                row = Situation(
                    names=row.names,
                    step=step + 1,
                    static=row.static,
                    covariates=world.covariates(state),
                    covariates_before=row.covariates,
                    treatments_before=given,
                    outcomes_before=outcomes,
                )
        return outcomes, controls

    sums = np.zeros((4, len(untreated)))
    for batch in range(batches):
        outcomes, controls = replay(batch)
        noise = controls - np.tile(untreated, copies)
        sums += np.reshape([outcomes, noise, outcomes * noise, noise**2], (4, copies, -1)).sum(axis=1)
    mean_outcome, mean_noise, mean_product, mean_square = sums / (batches * copies)
    covariance = (mean_product - mean_outcome * mean_noise).sum()
    variance = (mean_square - mean_noise**2).sum()
    slope = np.clip(covariance / max(variance, 1e-300), 0, 1)
    return np.asarray(mean_outcome - slope * mean_noise)
