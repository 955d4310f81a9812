"""Any long table of vitals: a row for each stay and hour."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.cohort import MAX_HOURS, MIN_HOURS, Cohort, Roles, build_cohort, require_stays
from ..core.errors import InputError
from ..core.panel import Array
from ..tables.columns import Column, constant_within, type_column
from ..tables.reading import read_table
from ..tables.table import ReadOptions, Table, quoted
from ..tables.timeline import read_ids, read_timeline
from ..tables.values import numbers

VITALS_IN_A_ROLE = 3
ROLE_KEYS = ("outcome_vitals", "treatment_1_vitals", "treatment_2_vitals")


@dataclass(frozen=True)
class CohortColumns:
    """The `dataset.*` keys of this source. What is None is taken from the table."""

    id: str
    time: str
    vitals: tuple[str, ...] | None
    static: tuple[str, ...] | None
    roles: tuple[tuple[str, ...] | None, ...]  # as ROLE_KEYS names them
    file: str | None
    static_file: str | None
    options: ReadOptions


def read(path: Path, patients: int, named: CohortColumns) -> Cohort:
    """The first `patients` long stays by id."""
    if path.is_dir() and not named.file:
        raise InputError(f"{path} is a folder. Set dataset.path to the table, or name it with dataset.file.")
    file = path / named.file if named.file and path.is_dir() else path
    table = read_table(file, (named.id, named.time, *(named.vitals or ())), named.options)
    keys = table.find(named.id, "dataset.id"), table.find(named.time, "dataset.time")
    line = read_timeline(table, *keys)
    long_stays = np.flatnonzero(line.lengths >= MIN_HOURS)
    require_stays(len(long_stays), patients, file)
    stays = long_stays[:patients]
    row_patients, ids = read_ids(table, keys[0])

    given = [
        table.find(name, "one of dataset.static") for name in named.static or () if not named.static_file
    ]
    if named.vitals is None:
        others = [type_column(table, name) for name in table.columns if name not in (*keys, *given)]
        vitals = {
            column.name: values
            for column, values in filter(None, others)
            if not column.levels and not constant_within(values, row_patients)
        }
    else:
        names = [table.find(name, "one of dataset.vitals") for name in named.vitals]
        vitals = {name: numbers(table, name) for name in names}
    roles = _roles(table, vitals, named)

    kept = np.isin(line.patients, stays) & (line.steps < MAX_HOURS)
    grid = np.full((patients, MAX_HOURS, len(vitals)), np.nan)
    rows = np.stack([values[line.order[kept]] for values in vitals.values()], axis=1)
    grid[np.searchsorted(stays, line.patients[kept]), line.steps[kept]] = rows
    if named.static_file:
        table = read_table(file.parent / named.static_file, (named.id, *(named.static or ())), named.options)
    static = _static(table, named, [ids[i] for i in stays], skip={*keys, *vitals})
    cut = [stay[:length] for stay, length in zip(grid, line.lengths[stays], strict=True)]
    return build_cohort(cut, static, list(vitals), roles)


def _roles(table: Table, vitals: dict[str, Array], named: CohortColumns) -> Roles:
    """A role that is not named takes the next three of the vitals, the most often measured first."""
    if not vitals:
        raise InputError(f"{table.name} has no numbers that change within a stay. Check dataset.vitals.")
    ranked = sorted(vitals, key=lambda name: (np.isnan(vitals[name]).sum(), name))
    roles = []
    for i, (key, names) in enumerate(zip(ROLE_KEYS, named.roles, strict=True)):
        turn = [ranked[(VITALS_IN_A_ROLE * i + j) % len(ranked)] for j in range(VITALS_IN_A_ROLE)]
        roles.append(
            tuple(dict.fromkeys(table.find(name, f"one of dataset.{key}") for name in names or turn))
        )
        for name in roles[-1]:
            if name not in vitals:
                raise InputError(
                    f"{quoted(name)} is in dataset.{key}, but is no vital. Add it to dataset.vitals."
                )
    return Roles(roles[0], (roles[1], roles[2]))


def _static(table: Table, named: CohortColumns, stays: list[str], skip: set[str]) -> pd.DataFrame:
    """A row for each of `stays`. A category becomes an indicator for each level."""
    id_name = table.find(named.id, "dataset.id")
    patients, ids = read_ids(table, id_name)
    positions = pd.Index(ids).get_indexer(stays)
    if (positions < 0).any():
        raise InputError(f"{table.name} has no row for stay {quoted(stays[positions.argmin()])}. Add one.")
    found: list[tuple[Column, Array] | None]
    if named.static is None:
        found = [type_column(table, name) for name in table.columns if name not in {id_name, *skip}]
    else:
        found = [
            type_column(table, table.find(n, "one of dataset.static"), needed=True) for n in named.static
        ]
    features: dict[str, Array] = {}
    for column, values in filter(None, found):
        if constant_within(values, patients):
            first = pd.Series(values).groupby(patients).first().to_numpy()[positions]
            encoded = np.where(np.isnan(first)[:, None], np.nan, column.encode(first))
            features.update(zip(column.inputs, encoded.T, strict=True))
        elif named.static is not None:
            raise InputError(f"{quoted(column.name)} changes within a stay. Remove it from dataset.static.")
    return pd.DataFrame(features, index=range(len(stays)))
