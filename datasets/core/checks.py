"""What any simulator's truth must satisfy before a method is trained on its data."""

from collections.abc import Iterable

import numpy as np

from .errors import InputError
from .panel import Array
from .simulation import Simulation

CHECKED_PATIENTS = 300
CHECKED_TREATMENTS = 4  # combinations of treatments
MIN_STEPS = 30  # A combination that was given at fewer steps is not checked.
MAX_STANDARD_ERRORS = 6.0  # Chance alone almost never gives a larger gap.


def check_effects(simulation: Simulation, plans: Iterable[Array]) -> None:
    """Each plan's effect against no treatment is a finite number at every origin that is scored."""
    shape = simulation.panel.outcomes.shape
    for plan in plans:
        horizon = len(plan) - 1
        simulation.truth.check_horizon(horizon)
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
    panel = sample.panel
    origins = sample.origins(0)
    given, counts = np.unique(panel.treatments[origins], axis=0, return_counts=True)
    for treatments in given[counts >= MIN_STEPS][:CHECKED_TREATMENTS]:
        steps = origins & (panel.treatments == treatments).all(axis=-1)
        gaps = (panel.outcomes - sample.truth.outcome([treatments]))[steps]
        sampling_error = MAX_STANDARD_ERRORS * gaps.std() / np.sqrt(len(gaps))
        if abs(gaps.mean()) > sampling_error + 0.05 * panel.outcomes[origins].std():
            raise InputError(
                f"The simulator's replay does not reproduce its own trajectory: where the treatments were "
                f"{treatments.tolist()}, the observed outcomes differ from the replayed ones by "
                f"{gaps.mean():+.3g} on average. Make the replay take the same step as the simulation."
            )
