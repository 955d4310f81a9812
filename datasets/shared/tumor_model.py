"""The tumour model of the Causal Transformer's benchmark: its patients, its dynamics and its policies."""

import numpy as np
from scipy.special import expit
from scipy.stats import truncnorm

from ..core.panel import Array
from ..core.world import State
from .tumor_growth import (
    ASSIGNMENT_WINDOW,
    BETA_C,
    CAPACITY,
    CHEMO_DOSE,
    FATAL_DIAMETER,
    FATAL_VOLUME,
    NOISE,
    TYPE_BONUS,
    Normal,
    diameter,
    draw_first_volumes,
    draw_rho_and_alpha,
    radio_kill,
)

DAYS = 59  # transitions, between 60 volumes
PROJECTION = 5  # the days of a multi-step test plan after its first, factual one
CELL_DENSITY = 5.8e8
# The growth rate and the sensitivity to radiotherapy, before draws below zero are rejected.
RHO = Normal(7e-5, 7.23e-3)
ALPHA = Normal(0.0398, 0.168)
# Stages I, II, IIIA, IIIB and IV: weight; mu and sigma of the log diameter; bounds in cm.
STAGES = np.array(
    [
        [1432, 1.72, 4.70, 0.3, 5],
        [128, 1.96, 1.63, 0.3, 13],
        [1306, 1.91, 9.40, 0.3, 13],
        [7248, 2.76, 6.87, 0.3, 13],
        [12840, 3.86, 8.82, 0.3, 13],
    ]
)


def draw(patients: int, rng: np.random.Generator) -> State:
    """All the randomness. The parameters are columns of [patients, 1], so that they apply to every origin."""
    types = rng.integers(1, 4, size=patients)
    rho, alpha = draw_rho_and_alpha(patients, rng, RHO, ALPHA)
    alpha = alpha + TYPE_BONUS * ALPHA.mean * (types == 1)
    mean, deviation = BETA_C
    beta_c = truncnorm.ppf(rng.random(patients), a=-mean / deviation, b=np.inf, loc=mean, scale=deviation)
    beta_c = beta_c + TYPE_BONUS * mean * (types == 3)
    return {
        "type": types[:, None],
        "rho": rho[:, None],
        # The share of the volume that one dose of radiotherapy, and one unit of concentration, removes.
        "radio": radio_kill(alpha)[:, None],
        "chemo": beta_c[:, None],
        "first_volume": draw_first_volumes(patients, rng, STAGES),
        "noise": rng.normal(0, NOISE, (patients, DAYS + PROJECTION)),
        "treatment_draws": rng.random((patients, DAYS, 2)),
        "recovery_draws": rng.random((patients, DAYS)),
    }


def grow(
    patients: State,
    volume: Array,
    concentration: Array,
    treatments: Array,
    noise: Array,
    *,
    guard: float = 0.0,
) -> tuple[Array, Array]:
    """The next volume, without bounds, and the concentration. The volume after a negative one is NaN.

    `guard` is a small number that the published multi-step protocol adds within the logarithm.
    """
    concentration = concentration / 2 + CHEMO_DOSE * treatments[..., 0]
    nonzero_volume = np.where(volume + guard == 0, 1.0, volume + guard)
    with np.errstate(invalid="ignore"):
        growth = patients["rho"] * np.log(CAPACITY / nonzero_volume + guard)
    killed = patients["chemo"] * concentration + patients["radio"] * treatments[..., 1]
    return volume * (1 + growth - killed + noise), concentration


def mean_diameter(volumes: Array, day: int, *, with_today: bool) -> Array:
    """The mean over the 15 days before `day`, and perhaps that day too. A negative volume makes it NaN."""
    end = day + 1 if with_today else day
    window = volumes[:, max(0, day - ASSIGNMENT_WINDOW) : end]
    return np.where(window < 0, np.nan, diameter(window)).mean(axis=1)


def trajectories(patients: State, gamma: float, *, test: bool, borrowed: Array | None = None) -> State:
    """The patients with their `volumes`, `concentrations` before each day, `treatments` and `lengths`.

    In training nobody is treated on day 0, and the policy does not see the day's own volume. With
    `borrowed` [patients, days], it reads those mean diameters in place of the patient's own.
    """
    count = len(patients["type"])
    volumes = np.zeros((count, DAYS + 1))
    concentrations = np.zeros((count, DAYS + 1))
    treatments = np.zeros((count, DAYS, 2))
    lengths = np.full(count, DAYS)
    volumes[:, 0] = patients["first_volume"]
    for day in range(DAYS):
        if test or day > 0:
            size = mean_diameter(volumes, day, with_today=test) if borrowed is None else borrowed[:, day]
            chance = expit(gamma / FATAL_DIAMETER * (size - FATAL_DIAMETER / 2))
            treatments[:, day] = patients["treatment_draws"][:, day] < chance[:, None]
        today = [day]  # As a list, it selects a column of [patients, 1], as the parameters are.
        grown, concentration = grow(
            patients,
            volumes[:, today],
            concentrations[:, today],
            treatments[:, today],
            patients["noise"][:, today],
        )
        concentrations[:, day + 1] = concentration[:, 0]
        volume = grown[:, 0].clip(0, FATAL_VOLUME)
        recovered = patients["recovery_draws"][:, day] < np.exp(-CELL_DENSITY * volume)
        is_zero = day >= lengths
        if not test:  # A test patient who recovers keeps their last volume.
            is_zero |= recovered
        volumes[:, day + 1] = np.where(is_zero, 0.0, volume)
        ends = recovered | (volume == FATAL_VOLUME)
        lengths = np.where(ends, np.minimum(lengths, day + 1), lengths)
    return patients | {
        "volumes": volumes,
        "concentrations": concentrations,
        "treatments": treatments,
        "lengths": lengths,
    }


def replay(states: State, plan: Array) -> Array:
    """[patients, days]: the last volume, under each patient's own noise. Death and recovery are final."""
    volume = states["volumes"][:, :DAYS]
    concentration = states["concentrations"][:, :DAYS]
    noise = np.pad(states["noise"], ((0, 0), (0, len(plan))))
    for k, treatments in enumerate(plan):
        grown, concentration = grow(states, volume, concentration, treatments, noise[:, k : k + DAYS])
        volume = np.where(volume == FATAL_VOLUME, volume, grown.clip(0, FATAL_VOLUME))
    return volume
