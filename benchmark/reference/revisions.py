"""Which of a study's runs are of methods or simulators that have been revised since."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from ...datasets.core.errors import InputError
from ..suites.catalog import Catalog
from ..suites.declarations import declarations
from .study import DIAGNOSTIC, REMEDY, SETTINGS_FILE, Study


def is_revised(runs: pd.DataFrame, study: Study, revision: Callable[[dict[str, Any]], int]) -> pd.Series:
    """Whether each run's method has been revised. `revision` gives today's revision from its settings."""
    if lacking := set(runs["settings_id"]) - set(study.settings):
        raise InputError(f"{study.root / SETTINGS_FILE} lacks the settings {min(lacking)}. {REMEDY}")
    recorded = runs.get(f"{DIAGNOSTIC}revision", pd.Series(1, runs.index))
    today = {key: revision(study.settings[key]) for key in set(runs["settings_id"])}
    return runs["settings_id"].map(today) != pd.to_numeric(recorded, errors="coerce").fillna(1)


def has_revised_data(runs: pd.DataFrame) -> pd.Series:
    """For each run, whether its simulator is a built-in one that gives other data now."""
    catalog = Catalog()
    today = {
        name: _declared_revision(catalog.entry("dataset", name))
        for name in set(runs["dataset"]) & set(catalog.names("dataset"))
    }
    recorded = pd.to_numeric(runs["data"].str.extract(r", revision (\d+)", expand=False)).fillna(1)
    return runs["dataset"].map(today).fillna(recorded) != recorded


def revised_methods(runs: pd.DataFrame, study: Study) -> list[str]:
    """The built-in methods that have been revised since these runs.

    Other methods are left out, so that reading a study imports no foreign class that it names.
    """
    built_in = [
        settings_id
        for settings_id, settings in study.settings.items()
        if str(settings.get("_target_")).startswith("deepblip.methods.")
    ]
    runs = runs[runs["settings_id"].isin(built_in) & (runs["status"] == "ok")]
    return sorted(set(runs.loc[is_revised(runs, study, _declared_revision), "method"]))


def _declared_revision(entry: dict[str, Any]) -> int:
    return declarations(entry["_target_"], ["revision"])["revision"]
