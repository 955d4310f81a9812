"""Compute a sample of a study's cells again, with today's code and their published settings, and compare."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...datasets.core.errors import InputError, unknown
from ...methods import Method
from ..reference.revisions import is_revised
from ..reference.study import Study
from ..storage.store import CELL_KEYS, setting_columns
from ..suites.building import target_class
from ..suites.catalog import Catalog
from ..suites.grid import plan_grids, run_name
from ..suites.identity import method_digest
from ..suites.overrides import PATH_KEY, parse_override
from ..suites.parts import GRID_KEYS
from .execute import execute

# What another processor's rounding does to training is measured in docs/study.md.
SCORES = {"rmse": 1, "bias": 2}  # each one's multiple of the tolerance
LEAST_SCALE = 0.1  # a smaller RMSE moves by no less than this one does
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
        return not self.error and all(
            abs(self.found[s] - self.published[s]) <= self.allowed[s] for s in SCORES
        )

    def __str__(self) -> str:
        if self.error:
            return f"DIFFERS {self.name}: {self.error}"
        scores = ", ".join(
            f"{s} {self.found[s]:.4f} (published {self.published[s]:.4f}, allowed ±{self.allowed[s]:.4f})"
            for s in SCORES
        )
        return f"{'agrees ' if self.agrees else 'DIFFERS'} {self.name}: {scores}"


def candidates(study: Study, suite: str | None, overrides: Sequence[str], max_seconds: float) -> pd.DataFrame:
    """The estimators' runs that the options leave. A grid key selects, and real vitals need their path."""
    if suite is not None and suite not in study.suites():
        raise unknown("published suite", suite, study.suites())
    runs = pd.concat(
        map(study.table, [suite] if suite else study.suites()), ignore_index=True
    ).drop_duplicates("run_id")
    runs = runs[(runs["status"] == "ok") & (runs["role"] != "reference")]
    runs = runs[runs["fit_seconds"] + runs["predict_seconds"] <= max_seconds]
    changes = dict(map(parse_override, overrides))
    if not changes.pop(PATH_KEY, None):
        runs = runs[runs["source"].isin(SELF_CONTAINED)]
    for key, value in changes.items():
        if key not in GRID_KEYS:
            raise unknown("key of 'benchmark verify'", key, [*GRID_KEYS, PATH_KEY])
        runs = runs[runs[key.removesuffix("s")].isin(value if isinstance(value, list) else [value])]
    if runs.empty:
        raise InputError(
            "No published run of an estimator fits these options. Raise --max-seconds, select less narrowly, "
            f"or add {PATH_KEY}=FOLDER for the runs on real vitals."
        )
    return runs


def sample(runs: pd.DataFrame, count: int, seed: int) -> list[dict[str, Any]]:
    """At random, but no method twice before every method once."""
    shuffled = runs.iloc[np.random.default_rng(seed).permutation(len(runs))]
    turns = shuffled.groupby("method").cumcount().to_numpy()
    return shuffled.iloc[turns.argsort(kind="stable")[:count]].to_dict("records")


def changed_since(runs: pd.DataFrame, study: Study) -> pd.Series:
    """For each run, whether its method has been revised, so that its settings give other results now."""
    return is_revised(runs, study, lambda settings: target_class(settings, Method, study.name).revision)


def compare(
    row: dict[str, Any],
    overrides: Sequence[str],
    catalog: Catalog,
    tolerance: float,
    settings: dict[str, Any] | None = None,
) -> Comparison:
    """`tolerance` is a share of the published RMSE. Without `settings` the run takes today's defaults."""
    place = tuple(row[key] for key in CELL_KEYS)
    keys = {f"{key}s": f"[{row[key]}]" for key in CELL_KEYS} | {"dataset": row["dataset"]}
    # Some methods are fitted for all the plans and rules that are scored.
    keys["measure"] = f"[{','.join(name for name in ('plans', 'rules') if _has(row, f'{name}_rmse'))}]"
    if _has(row, "patients"):
        keys["dataset.patients"] = int(float(row["patients"]))
    keys |= {key: row[key] for key in setting_columns(row) if key.startswith("dataset.") and _has(row, key)}
    if row["source"] != "simulated":
        keys["dataset.source"] = row["source"]
    if row["source"] not in SELF_CONTAINED:
        keys[PATH_KEY] = f"'{dict(map(parse_override, overrides))[PATH_KEY]}'"
    grids = plan_grids(catalog, row["suite"], [f"{key}={value}" for key, value in keys.items()])
    grid = next((grid for grid in grids if grid.data_columns["data_id"] == row["data_id"]), grids[0])
    name, published = f"{row['suite']} {run_name(*place)}", {score: row[score] for score in SCORES}
    if grid.data_columns["data_id"] != row["data_id"]:
        error = f"the simulator or its input is not the published one. Published: {row['data']}."
        return Comparison(name, published, {}, {}, f"{error} Here: {grid.data_columns['data']}.")
    cell = replace(grid.cells[0], fit_horizon=row["fit_horizon"])
    if settings is not None:
        cell = replace(
            cell, settings=settings, identity=cell.identity | {"code_fingerprint": method_digest(settings)}
        )
    (outcome,) = execute(grid.simulator, [cell], "cpu")
    allowed = {score: times * tolerance * max(row["rmse"], LEAST_SCALE) for score, times in SCORES.items()}
    return Comparison(name, published, outcome.metrics, allowed, outcome.error)


def _has(row: dict[str, Any], column: str) -> bool:
    return row.get(column, "") != "" and not pd.isna(row[column])
