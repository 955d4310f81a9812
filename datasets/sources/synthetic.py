"""Generated stand-in vitals, for running the ICU benchmark without any file."""

import numpy as np
import pandas as pd

from ..core.cohort import MAX_HOURS, MIN_HOURS, Cohort, Roles, build_cohort

VITAL_SIGNS = 6  # They change quickly.
LABS = 12  # They change slowly.
VITALS = (*(f"vital_{i}" for i in range(VITAL_SIGNS)), *(f"lab_{i}" for i in range(LABS)))
# As in the real sources, the outcome and treatment 1 share two labs, and treatment 2 has a vital sign.
ROLES = Roles(
    outcome=("vital_0", "lab_0", "lab_1"),
    treatments=(("lab_2", "lab_0", "lab_1"), ("vital_1", "lab_3", "lab_4")),
)
PERSISTENCE = np.array([0.8] * VITAL_SIGNS + [0.98] * LABS)
LEVEL_SHARE = 0.5  # the share of each vital's variance that is due to the patient's own level
FACTORS = 3
CORRELATION_SEED = 0


def generate(patients: int, rng: np.random.Generator) -> Cohort:
    """Correlated autoregressive vitals around a level for each patient, for 50 to 100 hours."""
    loadings = np.random.default_rng(CORRELATION_SEED).normal(0, 0.45, (len(VITALS), FACTORS))
    covariance = loadings @ loadings.T + np.eye(len(VITALS))
    shocks = rng.multivariate_normal(
        np.zeros(len(VITALS)), covariance, (patients, MAX_HOURS + 1), method="cholesky"
    )
    level = shocks[:, :1]
    drift = shocks[:, 1:]
    for t in range(1, MAX_HOURS):
        drift[:, t] = PERSISTENCE * drift[:, t - 1] + np.sqrt(1 - PERSISTENCE**2) * drift[:, t]
    vitals = np.sqrt(LEVEL_SHARE) * level + np.sqrt(1 - LEVEL_SHARE) * drift
    lengths = rng.integers(MIN_HOURS, MAX_HOURS + 1, patients)
    ethnicity = rng.choice(4, patients, p=(0.7, 0.1, 0.05, 0.15))
    static = pd.DataFrame(
        {
            "age": rng.normal(64, 16, patients).clip(18, 91),
            "gender": rng.random(patients) < 0.56,
            **{f"ethnicity_{group}": ethnicity == group for group in range(4)},
        }
    )
    stays = [stay[:length] for stay, length in zip(vitals, lengths, strict=True)]
    return build_cohort(stays, static, VITALS, ROLES)
