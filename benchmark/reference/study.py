"""A published study: tidy results that need no store. The package's own is the reference.

DIR/study.json                   the format version, environments, commits and total times
DIR/settings.json                what builds each method, by `settings_id`, and each dataset, by `data_id`
DIR/<suite>/runs.csv             a row for each cell, whose `seconds` leaves out reused stages
DIR/<suite>/blip_errors.csv      a histogram for each blip of each run, where the suite measures them. Bin i
                                 spans 0.005 i to 0.005 (i + 1), and `counts` starts at `first_bin`
DIR/<suite>/predictions.parquet  250 sampled predictions of each run. Some runs of the ablations have none
DIR/code/<hash>.txt              the source of a user's method, which a run's row names in `code`
DIR/tuning/<data>.csv            a row for each trial
"""

from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ...datasets.core.errors import InputError
from ...datasets.core.paths import expand_home
from ..measures import BLIP_COLUMNS
from ..storage.drafts import is_half_moved
from ..storage.predictions import read_predictions
from ..storage.runs_table import read_table
from ..storage.store import CODE_FOLDER, STUDY_FILE, read_versioned

REFERENCE = Path(__file__).resolve().parents[2] / "results" / "reference"
SETTINGS_FILE = "settings.json"
BLIPS_FILE = "blip_errors.csv"
PREDICTIONS_FILE = "predictions.parquet"
DIAGNOSTIC = "diagnostic."  # starts the name of each diagnostic's column
REMEDY = "Restore it from git, or publish the study again."
# Studies up to 8b629f5 name these classes by modules that no longer exist.
_STORED_NAMES = {
    "deepblip.methods.training.Training": "deepblip.Training",
    "deepblip.methods.crossfit.CrossFitting": "deepblip.CrossFitting",
    "deepblip.methods.treatment_means.Propensities": "deepblip.Propensities",
}


def is_study(folder: Path) -> bool:
    return (expand_home(folder) / STUDY_FILE).is_file() or is_half_moved(expand_home(folder))


class Study:
    def __init__(self, folder: Path = REFERENCE) -> None:
        self.root = expand_home(folder).resolve()
        if is_half_moved(self.root):
            raise InputError(f"Publishing to {self.root} was cut short. Run 'benchmark publish' to it again.")
        if not is_study(self.root):
            raise InputError(
                f"{self.root} has no {STUDY_FILE}. Give a folder that 'benchmark publish' wrote."
            )
        self.facts = read_versioned(self.root / STUDY_FILE, REMEDY, ("environments", "suites", "tuning"))
        if not self.suites():
            raise InputError(f"{self.root} has no suite's runs.csv. {REMEDY}")
        self._samples: dict[str, dict[str, pd.DataFrame]] = {}  # of predictions, by suite and run
        self.is_bundle = False  # true if it is shown beside the reference
        self.code = self.root / CODE_FOLDER
        self.name = "the reference results" if self.root == REFERENCE else f"the study in {self.root.name}"

    def suites(self) -> list[str]:
        return sorted(file.parent.name for file in self.root.glob("*/runs.csv"))

    def table(self, suite: str) -> pd.DataFrame:
        file = self.root / suite / "runs.csv"
        runs = read_table(file, REMEDY)
        try:
            return runs.astype({"fit_horizon": int, "seconds": float, "environment": str, "commit": str})
        except (KeyError, ValueError) as error:
            raise InputError(f"{file} is damaged. {REMEDY}") from error

    def blip_errors(self, suite: str) -> pd.DataFrame:
        file = self.root / suite / BLIPS_FILE
        columns = ["run_id", *BLIP_COLUMNS]
        if not file.exists():
            return pd.DataFrame(columns=columns)
        kinds = dict(zip(columns, (str, int, str, float, float, float, int, str), strict=True))
        try:
            table = pd.read_csv(file, dtype=kinds, keep_default_na=False)[columns]
            if not table["counts"].str.fullmatch(r"\d+( \d+)*").all():
                raise ValueError("the counts are not whole numbers")
        except (KeyError, ValueError) as error:
            raise InputError(f"{file} is damaged. {REMEDY}") from error
        return table

    def predictions(self, suite: str, run_id: str) -> pd.DataFrame | None:
        """The sample of a run's rows, or None for a run that has none."""
        if suite not in self._samples:
            file = self.root / suite / PREDICTIONS_FILE
            by_run = list(read_predictions(file, REMEDY).groupby("run_id")) if file.exists() else []
            self._samples[suite] = dict(by_run)
        rows = self._samples[suite].get(run_id)
        return None if rows is None else rows.drop(columns="run_id").dropna(axis=1, how="all")

    @cached_property
    def datasets(self) -> dict[str, dict[str, Any]]:
        return read_versioned(self.root / SETTINGS_FILE, REMEDY).get("datasets", {})

    @cached_property
    def settings(self) -> dict[str, dict[str, Any]]:
        stored = read_versioned(self.root / SETTINGS_FILE, REMEDY, ("settings",))["settings"]
        return _with_public_names(stored)


def _with_public_names(settings: Any) -> Any:
    if not isinstance(settings, dict):
        return settings
    return {
        key: _STORED_NAMES.get(str(value), value) if key == "_target_" else _with_public_names(value)
        for key, value in settings.items()
    }
