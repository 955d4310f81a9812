"""A cohort of ICU stays, prepared in the same way whatever its source."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .errors import InputError
from .panel import Array, fingerprint

MIN_HOURS, MAX_HOURS = 50, 100
CLIP = 5.0  # standard deviations


@dataclass(frozen=True)
class Roles:
    """Which vitals drive the outcome, and which confound and modify each treatment."""

    outcome: tuple[str, ...]
    treatments: tuple[tuple[str, ...], tuple[str, ...]]


@dataclass(frozen=True, eq=False)
class Cohort:
    """The vitals and static features of some stays, ready for a simulator."""

    vitals: Array  # [stays, MAX_HOURS, vitals]: filled, standardised and clipped; zero on padding
    static: Array
    lengths: Array
    vital_names: tuple[str, ...]
    static_names: tuple[str, ...]
    roles: Roles
    stays: Sequence[Array]  # each [hours, vitals] as it was read, with NaN for gaps

    @property
    def observed(self) -> Array:
        return np.arange(MAX_HOURS) < self.lengths[:, None]

    @property
    def fingerprint(self) -> str:
        return fingerprint(self.vitals, self.static, self.lengths)

    def columns(self, names: Sequence[str]) -> Array:
        return self.vitals[..., [self.vital_names.index(name) for name in names]]


def on_hourly_grid(hours: Array, values: Array) -> Array:
    """[hours, vitals] from the stay's first hour, cut at MAX_HOURS. An absent row is a gap."""
    offsets = (hours - hours.min()).astype(np.int64)
    grid = np.full((min(offsets.max() + 1, MAX_HOURS), values.shape[1]), np.nan)
    grid[offsets[offsets < MAX_HOURS]] = values[offsets < MAX_HOURS]
    return grid


def require_stays(found: int, wanted: int, where: object) -> None:
    if found < wanted:
        remedy = f"Set dataset.patients={found}, or give more data." if found else "Check dataset.path."
        raise InputError(
            f"{where} has {found} stays of at least {MIN_HOURS} hours, and {wanted} are needed. {remedy}"
        )


def build_cohort(
    stays: Sequence[Array], static: pd.DataFrame, vital_names: Sequence[str], roles: Roles
) -> Cohort:
    """Fill and standardise `stays`, each [hours, vitals] with NaN for gaps. `static` has a row for each."""
    lengths = np.array([len(stay) for stay in stays])
    stay_of_row = np.repeat(np.arange(len(stays)), lengths)
    rows = pd.DataFrame(np.concatenate(stays), columns=list(vital_names))
    rows = rows.groupby(stay_of_row).ffill().groupby(stay_of_row).bfill()
    for name in (*roles.outcome, *roles.treatments[0], *roles.treatments[1]):
        if rows[name].isna().all():
            raise InputError(
                f"'{name}' drives the simulation but is never measured in these {len(stays)} stays. "
                "Raise dataset.patients, or check dataset.path."
            )
    # Constants are found before gaps are filled with the mean, whose rounding would make them vary slightly.
    varies = rows.nunique() > 1
    rows = rows.fillna(rows.mean()).fillna(0.0)
    deviation = rows.std(ddof=0).where(varies, np.inf)
    vitals = np.zeros((len(stays), MAX_HOURS, len(vital_names)))
    vitals[np.arange(MAX_HOURS) < lengths[:, None]] = ((rows - rows.mean()) / deviation).clip(-CLIP, CLIP)
    static = static.astype(float)
    static = static.fillna(static.mean()).fillna(0.0)
    return Cohort(
        vitals=vitals,
        static=static.to_numpy(),
        lengths=lengths,
        vital_names=tuple(vital_names),
        static_names=tuple(static.columns),
        roles=roles,
        stays=stays,
    )
