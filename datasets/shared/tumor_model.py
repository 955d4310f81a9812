"""The tumour model of the Causal Transformer's benchmark: its patients, its dynamics and its policies."""

import numpy as np
from scipy.special import expit
from scipy.stats import truncnorm

from .. import tumor
from ..core.panel import Array
from ..core.replay import State

DAYS = 59  # transitions, between 60 volumes
PROJECTION = 5  # the days of a multi-step test plan after its first, factual one
FATAL_VOLUME, CAPACITY = (
    float(tumor.volume(tumor.FATAL_DIAMETER)),
    float(tumor.volume(tumor.CAPACITY_DIAMETER)),
)
CELL_DENSITY = 5.8e8
RHO, ALPHA = (7e-5, 7.23e-3), (0.0398, 0.168)  # mean and deviation, before draws below zero are rejected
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
    rho, alpha = tumor._growth_and_radiosensitivity(patients, rng, RHO, ALPHA)
    alpha = alpha + tumor.TYPE_BONUS * ALPHA[0] * (types == 1)
    mean, deviation = tumor.BETA_C
    beta_c = truncnorm.ppf(rng.random(patients), -mean / deviation, np.inf, mean, deviation)
    return {
        "type": types[:, None],
        "rho": rho[:, None],
        # The share of the volume that one dose of radiotherapy, and one unit of concentration, removes.
        "radio": (alpha * tumor.RADIO_DOSE + alpha / 10 * tumor.RADIO_DOSE**2)[:, None],
        "chemo": (beta_c + tumor.TYPE_BONUS * mean * (types == 3))[:, None],
        "first_volume": tumor.volume(tumor._first_diameters(patients, rng, STAGES)),
        "noise": rng.normal(0, tumor.NOISE, (patients, DAYS + PROJECTION)),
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
    """The next volume, without bounds, and the concentration. The volume after a negative one is NaN."""
    concentration = concentration / 2 + tumor.CHEMO_DOSE * treatments[..., 0]
    with np.errstate(invalid="ignore"):
        growth = patients["rho"] * np.log(
            CAPACITY / np.where(volume + guard == 0, 1.0, volume + guard) + guard
        )
    killed = patients["chemo"] * concentration + patients["radio"] * treatments[..., 1]
    return volume * (1 + growth - killed + noise), concentration


def mean_diameter(volumes: Array, day: int, today: bool) -> Array:
    """Over the 15 days before `day`, and that day if `today`. A negative volume makes it NaN."""
    window = volumes[:, max(0, day - tumor.ASSIGNMENT_WINDOW) : day + today]
    return np.where(window < 0, np.nan, tumor.diameter(window)).mean(axis=1)


def trajectories(patients: State, gamma: float, *, test: bool, borrowed: Array | None = None) -> State:
    """The patients with their `volumes`, `concentrations` before each day, `treatments` and `lengths`.

    In training nobody is treated on day 0, and the policy does not see the day's own volume. With
    `borrowed` [patients, days], it reads those mean diameters in place of the patient's own.
    """
    count = len(patients["type"])
    volumes, concentrations = np.zeros((2, count, DAYS + 1))
    treatments, lengths = np.zeros((count, DAYS, 2)), np.full(count, DAYS)
    volumes[:, 0] = patients["first_volume"]
    for day in range(DAYS):
        if test or day:
            size = mean_diameter(volumes, day, test) if borrowed is None else borrowed[:, day]
            chance = expit(gamma / tumor.FATAL_DIAMETER * (size - tumor.FATAL_DIAMETER / 2))
            treatments[:, day] = patients["treatment_draws"][:, day] < chance[:, None]
        today = (array[:, [day]] for array in (volumes, concentrations, treatments, patients["noise"]))
        volume, concentrations[:, day + 1] = (column[:, 0] for column in grow(patients, *today))
        volume = volume.clip(0, FATAL_VOLUME)
        recovered = patients["recovery_draws"][:, day] < np.exp(-CELL_DENSITY * volume)
        volumes[:, day + 1] = np.where((day >= lengths) | (recovered & (not test)), 0.0, volume)
        lengths = np.where(recovered | (volume == FATAL_VOLUME), np.minimum(lengths, day + 1), lengths)
    course = {"volumes": volumes, "concentrations": concentrations, "treatments": treatments}
    return patients | course | {"lengths": lengths}


def replay(states: State, plan: Array) -> Array:
    """[patients, days] under each patient's own noise. Death and recovery last."""
    volume, concentration = states["volumes"][:, :DAYS], states["concentrations"][:, :DAYS]
    noise = np.pad(states["noise"], ((0, 0), (0, len(plan))))
    for k, treatments in enumerate(plan):
        grown, concentration = grow(states, volume, concentration, treatments, noise[:, k : k + DAYS])
        volume = np.where(volume == FATAL_VOLUME, volume, grown.clip(0, FATAL_VOLUME))
    return volume
