"""Generated stand-in vitals, for running the ICU benchmark without any file."""

import numpy as np
import pandas as pd

from ..core.cohort import MAX_HOURS, MIN_HOURS, Cohort, Roles, build_cohort

QUICK, SLOW = 6, 12
VITALS = (*(f"vital_{i}" for i in range(QUICK)), *(f"lab_{i}" for i in range(SLOW)))
# As in the real sources: one lab has two roles for the outcome and treatment 1, and treatment 2 has a vital.
ROLES = Roles(
    outcome=("vital_0", "lab_0", "lab_1"),
    treatments=(("lab_2", "lab_0", "lab_1"), ("vital_1", "lab_3", "lab_4")),
)
PERSISTENCE = np.array([0.8] * QUICK + [0.98] * SLOW)
LEVEL_SHARE = 0.5  # of each vital's variance is the patient's own level
FACTORS = 3
CORRELATION_SEED = 0


def generate(patients: int, rng: np.random.Generator) -> Cohort:
    """Correlated autoregressive vitals around a level for each patient, for 50 to 100 hours."""
    loadings = np.random.default_rng(CORRELATION_SEED).normal(0, 0.45, (len(VITALS), FACTORS))
    covariance = loadings @ loadings.T + np.eye(len(VITALS))
    shocks = rng.multivariate_normal(
        np.zeros(len(VITALS)), covariance, (patients, MAX_HOURS + 1), method="cholesky"
    )
    level, drift = shocks[:, :1], shocks[:, 1:]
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
    return build_cohort([stay[:n] for stay, n in zip(vitals, lengths, strict=True)], static, VITALS, ROLES)
