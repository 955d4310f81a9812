"""What makes two runs the same run, and what a run records about where it ran.

A run is identified by its settings, its data and its code. Its code is the engine that fits and scores it,
the modules of the classes that its settings name, and what those import from this package or the user's
folder. Comments, docstrings and layout do not count.
"""

import os
import platform
import re
import subprocess
from datetime import UTC, datetime
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from hydra.utils import get_object

from ... import __version__
from ...datasets import Panel, Simulation, Simulator, Split, Truth
from ...datasets.core.panel import Array
from ..measures import foresight, scoring
from ..storage.names import digest as digest
from .source import PACKAGE, ROOT, code_digest, file_digest

PACKAGES = ("torch", "pytorch-lightning", "numpy", "scipy", "pandas", "scikit-learn", "hydra-core", "mlflow")


def data_digest(split: Split) -> str:
    """A hash of one seed's data and truth, which another machine's rounding does not change."""
    return digest([[panel_summary(part.panel), _summary(_true_values(part))] for part in split])


def simulator_digest(simulator: Simulator) -> str:
    """A hash of what a simulator does. It is rounded, so that it is the same on every machine."""
    simulation = simulator.simulate(float(np.clip(1.0, *simulator.gamma_range)), np.random.default_rng(0))
    panel = simulation.panel
    arrays = panel.static, panel.covariates, panel.treatments, panel.outcomes, _true_values(simulation)
    return digest([f"{np.square(array).sum():.6g}" for array in (*arrays, *_initial_outcomes(panel))])


def _true_values(simulation: Simulation) -> Array:
    """The lagged effects, or else a few patients' outcomes under one plan, which show what a replay does."""
    if isinstance(truth := simulation.truth, Truth):
        return truth.lagged_effects
    steps = min(3, simulation.panel.steps, 3 if truth.max_horizon is None else truth.max_horizon + 1)
    plan = np.repeat([[1.0], [0.0], [1.0]], len(simulation.panel.treatment_names), axis=1)
    return truth.select(slice(16)).outcome(plan[:steps])


def panel_summary(panel: Panel) -> list[Any]:
    arrays = panel.static, panel.covariates, panel.treatments, panel.outcomes, panel.windows(0)
    return [_summary(array) for array in (*arrays, *_initial_outcomes(panel))]


def _initial_outcomes(panel: Panel) -> list[Array]:
    return [] if panel.initial_outcomes is None else [panel.initial_outcomes]


def _summary(array: Array) -> list[Any]:
    """Two sums that depend on every value and on its place, to nine digits.

    Processors and BLAS kernels differ in about the fifteenth. No term is negative, so none cancels another.
    """
    values = np.ravel(array).astype(np.float64)
    weights = np.arange(len(values)) * 40_503 % 65_521 + 65_521.0
    return [array.shape, *(f"{(weights * part).sum():.9g}" for part in (abs(values), abs(values) + values))]


def method_digest(config: dict[str, Any]) -> str:
    """A hash of the code that computes and scores the method that `config` builds."""
    fitting = file_digest(ROOT / "benchmark/running/execute.py")  # not its imports: pools change no result
    return digest([fitting, code_digest(scoring.__name__, foresight.__name__, *_target_modules(config))])


@cache
def measures_digest(measures: tuple[str, ...]) -> list[str]:
    """A hash of the code of each."""
    return [code_digest(import_module(f"..measures.{name}", __package__).__name__) for name in measures]


def _target_modules(config: Any) -> list[str]:
    if not isinstance(config, dict):
        return []
    own = [get_object(config["_target_"]).__module__] if "_target_" in config else []
    return own + [module for value in config.values() for module in _target_modules(value)]


@cache
def provenance() -> dict[str, Any]:
    versions = {
        PACKAGE: __version__,
        "python": platform.python_version(),
        **{p: version(p) for p in PACKAGES},
    }
    return {"versions": versions, "commit": _commit(), "hardware": _hardware()}


def _hardware() -> str:
    processor, details = platform.processor(), Path("/proc/cpuinfo")
    if details.exists() and (model := re.search(r"^model name\s*:(.*)", details.read_text(), re.MULTILINE)):
        processor = model[1]
    memory = round(psutil.virtual_memory().total / 2**30)
    machine = " ".join([platform.system(), platform.machine()])
    return f"{processor.strip() or 'unknown processor'}, {os.cpu_count()} cores, {memory} GiB, {machine}"


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


def _commit() -> str:
    """Empty for an installed package, which may well lie inside someone else's repository."""
    if not (ROOT / ".git").exists():
        return ""
    command = ["git", "-C", str(ROOT), "describe", "--always", "--dirty", "--abbrev=12", "--exclude=*"]
    try:
        return subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()
    except OSError:
        return ""
