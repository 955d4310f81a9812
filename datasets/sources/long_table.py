"""Any long table of vitals: a row for each stay and hour."""

from dataclasses import dataclass
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.cohort import MAX_HOURS, MIN_HOURS, Cohort, Roles, build_cohort, require_stays
from ..core.errors import InputError
from ..core.panel import Array
from ..tables.columns import constant_within, type_column
from ..tables.ids import read_ids
from ..tables.reading import read_table
from ..tables.table import ReadOptions, Table, quoted
from ..tables.timeline import Timeline, read_timeline
from ..tables.values import numbers

VITALS_IN_A_ROLE = 3
ROLE_KEYS = ("outcome_vitals", "treatment_1_vitals", "treatment_2_vitals")


@dataclass(frozen=True)
class TableSettings:
    """The `dataset.*` keys of this source. What is None is taken from the table."""

    id: str
    time: str
    vitals: tuple[str, ...] | None
    static: tuple[str, ...] | None
    roles: dict[str, tuple[str, ...] | None]  # the vitals for each of ROLE_KEYS
    file: str | None
    static_file: str | None
    options: ReadOptions


def read(path: Path, patients: int, settings: TableSettings) -> Cohort:
    """The first `patients` long stays by id."""
    file = _table_file(path, settings.file)
    table = read_table(file, (settings.id, settings.time, *(settings.vitals or ())), settings.options)
    id_name = table.find(settings.id, "dataset.id")
    time_name = table.find(settings.time, "dataset.time")
    timeline = read_timeline(table, id_name, time_name)
    long_stays = np.flatnonzero(timeline.lengths >= MIN_HOURS)
    require_stays(len(long_stays), patients, file)
    stays = long_stays[:patients]
    patient_of_row, ids = read_ids(table, id_name)

    not_vitals = {id_name, time_name}
    if settings.static and not settings.static_file:
        not_vitals.update(table.find(name, "one of dataset.static") for name in settings.static)
    if settings.vitals is None:
        vitals = _changing_numbers(table, patient_of_row, skip=not_vitals)
    else:
        names = [table.find(name, "one of dataset.vitals") for name in settings.vitals]
        vitals = {name: numbers(table, name) for name in names}
    roles = _roles(table, vitals, settings)

    static_table = table
    if settings.static_file:
        expected = settings.id, *(settings.static or ())
        static_table = read_table(file.parent / settings.static_file, expected, settings.options)
    static = _static(static_table, settings, [ids[i] for i in stays], skip={id_name, time_name, *vitals})
    return build_cohort(_hourly_vitals(vitals, timeline, stays), static, list(vitals), roles)


def _table_file(path: Path, name: str | None) -> Path:
    if not path.is_dir():
        return path
    if not name:
        raise InputError(f"{path} is a folder. Set dataset.path to the table, or name it with dataset.file.")
    return path / name


def _changing_numbers(table: Table, patient_of_row: Array, skip: set[str]) -> dict[str, Array]:
    """The numeric columns that change within a stay."""
    typed = [type_column(table, name) for name in table.columns if name not in skip]
    return {
        column.name: values
        for column, values in filter(None, typed)
        if not column.levels and not constant_within(values, patient_of_row)
    }


def _hourly_vitals(vitals: dict[str, Array], timeline: Timeline, stays: Array) -> list[Array]:
    """For each of the `stays`, [hours, vitals] with NaN for gaps."""
    kept = np.isin(timeline.patients, stays) & (timeline.steps < MAX_HOURS)
    rows = np.stack([values[timeline.order[kept]] for values in vitals.values()], axis=1)
    grid = np.full((len(stays), MAX_HOURS, len(vitals)), np.nan)
    grid[np.searchsorted(stays, timeline.patients[kept]), timeline.steps[kept]] = rows
    return [stay[:length] for stay, length in zip(grid, timeline.lengths[stays], strict=True)]


def _roles(table: Table, vitals: dict[str, Array], settings: TableSettings) -> Roles:
    """A role that is not named takes the next three of the vitals, the most often measured first."""
    if not vitals:
        raise InputError(f"{table.name} has no numbers that change within a stay. Check dataset.vitals.")
    ranked = cycle(sorted(vitals, key=lambda name: (np.isnan(vitals[name]).sum(), name)))
    roles = []
    for key in ROLE_KEYS:
        default = list(islice(ranked, VITALS_IN_A_ROLE))
        names = [table.find(name, f"one of dataset.{key}") for name in settings.roles[key] or default]
        for name in names:
            if name not in vitals:
                raise InputError(
                    f"{quoted(name)} is in dataset.{key}, but is no vital. Add it to dataset.vitals."
                )
        roles.append(tuple(dict.fromkeys(names)))
    outcome, treatment_1, treatment_2 = roles
    return Roles(outcome, treatments=(treatment_1, treatment_2))


def _static(table: Table, settings: TableSettings, stays: list[str], skip: set[str]) -> pd.DataFrame:
    """A row for each of `stays`. A category becomes an indicator for each level."""
    id_name = table.find(settings.id, "dataset.id")
    patients, ids = read_ids(table, id_name)
    positions = pd.Index(ids).get_indexer(stays)
    if (positions < 0).any():
        raise InputError(f"{table.name} has no row for stay {quoted(stays[positions.argmin()])}. Add one.")
    if settings.static is None:
        typed = [type_column(table, name) for name in table.columns if name not in {id_name, *skip}]
    else:
        typed = [
            type_column(table, table.find(name, "one of dataset.static"), needed=True)
            for name in settings.static
        ]
    features: dict[str, Array] = {}
    for column, values in filter(None, typed):
        if constant_within(values, patients):
            first = pd.Series(values).groupby(patients).first().to_numpy()[positions]
            encoded = np.where(np.isnan(first)[:, None], np.nan, column.encode(first))
            features.update(zip(column.inputs, encoded.T, strict=True))
        elif settings.static is not None:
            raise InputError(f"{quoted(column.name)} changes within a stay. Remove it from dataset.static.")
    return pd.DataFrame(features, index=range(len(stays)))
