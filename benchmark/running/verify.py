"""Compute a sample of a study's cells again, with today's code and their published settings, and compare."""

from collections.abc import Sequence
from dataclasses import dataclass, is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...datasets.core.errors import InputError, unknown
from ...methods import Method
from ..reference.revisions import is_revised
from ..reference.study import Study
from ..storage.names import flatten, run_name
from ..storage.runs_table import CELL_KEYS, setting_columns
from ..suites.building import target_class
from ..suites.catalog import Catalog
from ..suites.grid import plan_grids
from ..suites.identity import method_digest
from ..suites.overrides import PATH_KEY, as_list, parse_overrides
from ..suites.parts import GRID_KEYS
from .execute import execute

# What another processor's rounding does to training is measured in docs/study.md.
SCORES = {"rmse": 1, "bias": 2}  # how many times the tolerance each score may differ by
MIN_SCALE = 0.1  # the tolerance is a share of the published RMSE, or of this if the RMSE is smaller
SELF_CONTAINED = ("simulated", "synthetic")  # the sources that need no file


@dataclass(frozen=True)
class Comparison:
    name: str
    published: dict[str, float]
    found: dict[str, float]
    allowed: dict[str, float]
    error: str = ""

    @property
    def agrees(self) -> bool:
        if self.error:
            return False
        return all(abs(self.found[score] - self.published[score]) <= self.allowed[score] for score in SCORES)

    def __str__(self) -> str:
        if self.error:
            return f"DIFFERS {self.name}: {self.error}"
        scores = ", ".join(
            f"{s} {self.found[s]:.4f} (published {self.published[s]:.4f}, allowed ±{self.allowed[s]:.4f})"
            for s in SCORES
        )
        return f"{'agrees ' if self.agrees else 'DIFFERS'} {self.name}: {scores}"


def candidates(study: Study, suite: str | None, overrides: Sequence[str], max_seconds: float) -> pd.DataFrame:
    """The published runs of estimators that the options select. Those on real vitals need `dataset.path`."""
    if suite is not None and suite not in study.suites():
        raise unknown("published suite", suite, study.suites())
    suites = [suite] if suite else study.suites()
    runs = pd.concat(map(study.table, suites), ignore_index=True).drop_duplicates("run_id")
    runs = runs[(runs["status"] == "ok") & (runs["role"] != "reference")]
    runs = runs[runs["fit_seconds"] + runs["predict_seconds"] <= max_seconds]
    selection = parse_overrides(overrides)
    path = selection.pop(PATH_KEY, None)
    if not path:
        runs = runs[runs["source"].isin(SELF_CONTAINED)]
    for key, value in selection.items():
        if key not in GRID_KEYS:
            raise unknown("key of 'benchmark verify'", key, [*GRID_KEYS, PATH_KEY])
        runs = runs[runs[key.removesuffix("s")].isin(as_list(value))]
    if runs.empty:
        raise InputError(
            "No published run of an estimator fits these options. Raise --max-seconds, select less narrowly, "
            f"or add {PATH_KEY}=FOLDER for the runs on real vitals."
        )
    return runs


def sample(runs: pd.DataFrame, count: int, seed: int) -> list[dict[str, Any]]:
    """A random sample of the runs, which covers every method before it repeats one."""
    shuffled = runs.iloc[np.random.default_rng(seed).permutation(len(runs))]
    turns = shuffled.groupby("method").cumcount().to_numpy()
    return shuffled.iloc[turns.argsort(kind="stable")[:count]].to_dict("records")


def require_known_classes(runs: pd.DataFrame, study: Study, catalog: Catalog) -> None:
    """A study may be someone else's, so only the package's classes and those of --config-dir are built."""
    entries = [
        catalog.entry(group, name) for group in ("method", "backbone") for name in catalog.names(group)
    ]
    packages = {entry["_target_"].partition(".")[0] for entry in entries}
    named = {value for entry in entries for key, value in flatten(entry) if key.endswith("_target_")}
    for method, settings_id in runs[["method", "settings_id"]].drop_duplicates().to_numpy():
        targets = [
            str(value) for key, value in flatten(study.settings.get(settings_id, {})) if "_target_" in key
        ]
        for target in sorted(set(targets) - named):
            is_known = target.partition(".")[0] in packages
            if not is_known or not is_dataclass(target_class({"_target_": target}, object, study.name)):
                raise InputError(
                    f"{method} needs {target}, which is not one of this package's classes. Read its code in "
                    f"{study.code}, and give it with --config-dir. Or choose other methods with methods=."
                )


def changed_since(runs: pd.DataFrame, study: Study) -> pd.Series:
    """For each run, whether its method has been revised, so that its settings give other results now."""
    return is_revised(runs, study, lambda settings: target_class(settings, Method, study.name).revision)


def compare(
    row: dict[str, Any],
    overrides: Sequence[str],
    catalog: Catalog,
    tolerance: float,
    settings: dict[str, Any],
) -> Comparison:
    """Compute a published run again with its published `settings`. `tolerance` is a share of its RMSE."""
    name = f"{row['suite']} {run_name(*(row[key] for key in CELL_KEYS))}"
    published = {score: row[score] for score in SCORES}
    grids = plan_grids(catalog, row["suite"], _overrides_for(row, overrides))
    grid = next((grid for grid in grids if grid.data_columns["data_id"] == row["data_id"]), None)
    if grid is None:
        error = (
            f"the simulator or its input is not the published one. Published: {row['data']}. "
            f"Here: {grids[0].data_columns['data']}."
        )
        return Comparison(name, published, found={}, allowed={}, error=error)
    cell = grid.cells[0]
    identity = cell.identity | {"code_fingerprint": method_digest(settings)}
    cell = replace(cell, fit_horizon=row["fit_horizon"], settings=settings, identity=identity)
    (result,) = execute(grid.simulator, [cell], "cpu")
    allowed = {score: times * tolerance * max(row["rmse"], MIN_SCALE) for score, times in SCORES.items()}
    return Comparison(name, published, found=result.metrics, allowed=allowed, error=result.error)


def _overrides_for(row: dict[str, Any], given: Sequence[str]) -> list[str]:
    """The overrides that reduce the row's suite to its one cell. `given` has the path of any real vitals."""
    keys = {f"{key}s": f"[{row[key]}]" for key in CELL_KEYS}
    keys["dataset"] = row["dataset"]
    # The measures matter, because some methods are fitted for all the plans and rules that are scored.
    measures = [name for name in ("plans", "rules") if _has(row, f"{name}_rmse")]
    keys["measure"] = f"[{','.join(measures)}]"
    if _has(row, "patients"):
        keys["dataset.patients"] = str(int(float(row["patients"])))
    keys |= {key: row[key] for key in setting_columns(row) if key.startswith("dataset.") and _has(row, key)}
    if row["source"] != "simulated":
        keys["dataset.source"] = row["source"]
    if row["source"] not in SELF_CONTAINED:
        keys[PATH_KEY] = f"'{parse_overrides(given)[PATH_KEY]}'"
    return [f"{key}={value}" for key, value in keys.items()]


def _has(row: dict[str, Any], column: str) -> bool:
    return row.get(column, "") != "" and not pd.isna(row[column])
