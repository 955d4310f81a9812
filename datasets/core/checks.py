"""What any simulator's truth must satisfy before a method is trained on its data."""

from collections.abc import Iterable

import numpy as np

from .errors import InputError
from .panel import Array
from .simulation import Simulation

CHECKED_PATIENTS, CHECKED_TREATMENTS, LEAST_STEPS = 300, 4, 30
LIMIT = 6.0  # standard errors, which chance alone all but never reaches


def check_effects(simulation: Simulation, plans: Iterable[Array]) -> None:
    """Each plan's effect against no treatment is a finite number at every origin that is scored."""
    shape = simulation.panel.outcomes.shape
    for plan in plans:
        simulation.truth.check_horizon(horizon := len(plan) - 1)
        origins = simulation.truth.origins(horizon)
        try:
            effect = simulation.truth.effect(plan, np.zeros_like(plan))
        except InputError:
            raise
        except Exception as error:  # a simulator's author may raise anything
            raise InputError(
                f"The simulator's truth fails on a plan of shape {plan.shape}: {type(error).__name__}: "
                f"{error}. Check the shapes of its arrays."
            ) from error
        if not effect.shape == origins.shape == shape:
            raise InputError(
                f"The simulator's truth has shape {effect.shape}, and its panel {shape}. Give both the same "
                "patients and steps."
            )
        if not np.isfinite(effect[origins]).all():
            raise InputError("The simulator's true effects have missing or infinite values. Mend its truth.")
        if not origins.any():
            raise InputError(
                f"No test patient has an origin that is scored at tau {horizon} (the longest has "
                f"{simulation.panel.lengths.max()} steps). Choose a smaller tau, or use more patients."
            )


def check_factual(simulation: Simulation) -> None:
    """Under the treatments that were given, the truth differs from the observed outcome by noise alone."""
    if not simulation.truth.has_outcomes:
        return
    sample = simulation.select(slice(CHECKED_PATIENTS))
    panel, origins = sample.panel, sample.origins(0)
    given, counts = np.unique(panel.treatments[origins], axis=0, return_counts=True)
    for treatments in given[counts >= LEAST_STEPS][:CHECKED_TREATMENTS]:
        steps = origins & (panel.treatments == treatments).all(axis=-1)
        gaps = (panel.outcomes - sample.truth.outcome([treatments]))[steps]
        explained = LIMIT * gaps.std() / np.sqrt(len(gaps)) + 0.05 * panel.outcomes[origins].std()
        if abs(gaps.mean()) > explained:
            raise InputError(
                f"The simulator's replay does not reproduce its own trajectory: where the treatments were "
                f"{treatments.tolist()}, the observed outcomes differ from the replayed ones by "
                f"{gaps.mean():+.3g} on average. Make the replay take the same step as the simulation."
            )
