"""What the ICU simulators share: the settings that say where their vitals come from."""

from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, PositiveInt

from ..core.cohort import Cohort
from ..core.errors import InputError, unknown
from ..core.paths import download_folder, expand_home
from ..core.settings import settings
from ..core.simulation import Simulator
from ..sources import DESCRIPTIONS, long_table, synthetic
from ..sources.readers import READERS
from ..tables.table import ReadOptions

COMMON_KEYS = ("source", "path", "patients")


def _listed(names: object) -> object:
    return [names] if isinstance(names, str) else names


ColumnRoles = Annotated[tuple[str, ...] | None, BeforeValidator(_listed)]


@settings
class OnVitals(Simulator):
    """A simulator of treatments and an outcome on a cohort of vitals. `Mimic` describes the settings."""

    source: str = "synthetic"
    path: Path | None = None
    patients: PositiveInt = 1000
    # The rest is for the source "table". Columns that are not named are taken from the table.
    id: str | None = None
    time: str | None = None
    vitals: ColumnRoles = None
    static: ColumnRoles = None
    outcome_vitals: ColumnRoles = None
    treatment_1_vitals: ColumnRoles = None
    treatment_2_vitals: ColumnRoles = None
    file: str | None = None  # the table, if `path` is its folder
    static_file: str | None = None  # a row for each stay, beside the table
    credit: str | None = None  # names the vitals in captions
    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None
    sheet: str | None = None
    step: str | float | None = None

    def __post_init__(self) -> None:
        if self.source not in DESCRIPTIONS:
            raise unknown("dataset.source", self.source, DESCRIPTIONS)
        if self.source == "physionet2019" and self.path is None:
            if not download_folder(self.source).is_dir():
                raise InputError(
                    "The source 'physionet2019' has not been downloaded. Run 'benchmark download "
                    "physionet2019', or name your files with dataset.path=PATH."
                )
        elif self.source != "synthetic" and self.path is None:
            raise InputError(
                f"The source '{self.source}' reads your files. Name them with dataset.path=PATH."
            )
        if self.source == "synthetic" and self.path is not None:
            raise InputError(
                f"dataset.path is set, but the source '{self.source}' reads no file. "
                f"Set dataset.source to {', '.join(READERS)} or table."
            )
        if self.source == "table" and not (self.id and self.time):
            raise InputError("The source 'table' needs its columns. Set dataset.id and dataset.time.")
        table_keys = [field.name for field in fields(OnVitals) if field.name not in COMMON_KEYS]
        for key in table_keys:
            if self.source != "table" and getattr(self, key) is not None:
                raise InputError(f"dataset.{key} is for a long table. Unset it, or set dataset.source=table.")

    @cached_property
    def real_cohort(self) -> Cohort | None:
        if self.source == "synthetic":
            return None
        path = download_folder(self.source) if self.path is None else expand_home(self.path)
        try:
            path.stat()
            if self.source == "table":
                return long_table.read(path, self.patients, self._table_settings())
            return READERS[self.source](path, self.patients)
        except OSError as error:
            where = error.filename or path
            raise InputError(f"Cannot read {where}: {error.strerror}. Check dataset.path.") from error

    def _table_settings(self) -> long_table.TableSettings:
        step = None if self.step is None else str(self.step)
        options = ReadOptions(
            encoding=self.encoding, decimal=self.decimal, dates=self.dates, sheet=self.sheet, step=step
        )
        return long_table.TableSettings(
            id=str(self.id),
            time=str(self.time),
            vitals=self.vitals,
            static=self.static,
            roles={key: getattr(self, key) for key in long_table.ROLE_KEYS},
            file=self.file,
            static_file=self.static_file,
            options=options,
        )

    def describe(self) -> str:
        return f"{self.credit or DESCRIPTIONS[self.source]}, simulated treatments and outcome"

    def identity(self) -> dict[str, Any]:
        identity: dict[str, Any] = {"source": self.source, "patients": self.patients}
        cohort = self.real_cohort
        if cohort is None:
            return identity
        # The files' content stands in for their path, so that moving them changes nothing.
        identity["cohort"] = cohort.fingerprint
        if self.source == "table":
            roles = cohort.roles.outcome, *cohort.roles.treatments
            identity["roles"] = " / ".join(" ".join(names) for names in roles)
        return identity

    def _cohort(self, rng: np.random.Generator) -> Cohort:
        return self.real_cohort or synthetic.generate(self.patients, rng)
