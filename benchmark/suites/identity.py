"""What makes two runs the same run, and what a run records about where it ran.

A run is identified by its settings, its data and its code. Its code is `running/execute.py`, which fits and
scores it, the modules of the classes that its settings name, and what those import from this package or the
user's folder. Comments, docstrings and layout do not count.
"""

import os
import platform
import re
import subprocess
import sys
from dataclasses import is_dataclass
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
from ..storage.names import digest, flatten
from . import notebook
from .source import PACKAGE, ROOT, code_digest, file_digest, users_source

PACKAGES = ("torch", "pytorch-lightning", "numpy", "scipy", "pandas", "scikit-learn", "hydra-core", "mlflow")


def data_digest(split: Split) -> str:
    """A hash of one seed's data and truth, which another machine's rounding does not change."""
    return digest([[panel_summary(part.panel), _summary(_true_values(part))] for part in split])


def simulator_digest(simulator: Simulator) -> str:
    """A hash of what a simulator does. It is rounded, so that it is the same on every machine."""
    gamma = float(np.clip(1.0, *simulator.gamma_range))
    simulation = simulator.simulate(gamma, np.random.default_rng(0))
    arrays = _arrays(simulation.panel, extra=_true_values(simulation))
    return digest([f"{np.square(array).sum():.6g}" for array in arrays])


def _true_values(simulation: Simulation) -> Array:
    """The lagged effects or, for a truth that is replayed, a few patients' outcomes under one plan."""
    truth = simulation.truth
    if isinstance(truth, Truth):
        return truth.lagged_effects
    plan = np.repeat([[1.0], [0.0], [1.0]], len(simulation.panel.treatment_names), axis=1)
    steps = simulation.panel.steps
    if truth.max_horizon is not None:
        steps = min(steps, truth.max_horizon + 1)
    return truth.select(slice(16)).outcome(plan[:steps])


def panel_summary(panel: Panel) -> list[Any]:
    return [_summary(array) for array in _arrays(panel, extra=panel.windows(0))]


def _arrays(panel: Panel, extra: Array) -> list[Array]:
    """The panel's arrays and one more. Stored hashes depend on this order."""
    arrays = [panel.static, panel.covariates, panel.treatments, panel.outcomes, extra]
    if panel.initial_outcomes is not None:
        arrays.append(panel.initial_outcomes)
    return arrays


def _summary(array: Array) -> list[Any]:
    """The shape, and two sums that depend on every value and on its position, rounded to nine digits.

    Processors and BLAS kernels differ in about the fifteenth digit. No term is negative, so there is no
    cancellation that would magnify such a difference.
    """
    values = np.ravel(array).astype(np.float64)
    weights = np.arange(len(values)) * 40_503 % 65_521 + 65_521.0  # scrambled, and within a factor of two
    sizes = (weights * abs(values)).sum()
    positives = (weights * (abs(values) + values)).sum()
    return [array.shape, f"{sizes:.9g}", f"{positives:.9g}"]


def method_digest(config: dict[str, Any]) -> str:
    """A hash of the code that computes and scores the method that `config` builds."""
    # The imports of execute.py are left out, because the pools and the store change no result.
    fitting = file_digest(ROOT / "benchmark/running/execute.py")
    modules = code_digest(scoring.__name__, foresight.__name__, *_modules(_targets(config)))
    return digest([fitting, modules, *_notebook_sources(config)])


def method_source(config: dict[str, Any]) -> str:
    """The user's own code of the method that `config` builds. It is empty for a built-in one."""
    # A library's class among the settings, such as a regressor, is not the user's code.
    own = [target for target in _targets(config) if is_dataclass(target)]
    return users_source(*_modules(own)) + "".join(_notebook_sources(config))


@cache
def measures_digest(measures: tuple[str, ...]) -> list[str]:
    """A hash of each measure's code."""
    return [code_digest(import_module(f"..measures.{name}", __package__).__name__) for name in measures]


def _targets(config: dict[str, Any]) -> list[Any]:
    return [get_object(value) for key, value in flatten(config) if key.endswith("_target_")]


def _modules(targets: list[Any]) -> list[str]:
    """A notebook's class has no module of its own, so those of its importable bases count."""
    modules = []
    for target in targets:
        is_notebooks = bool(notebook.source_of(target))
        classes = (
            [base for base in target.__mro__ if not notebook.is_local(base)] if is_notebooks else [target]
        )
        modules += [cls.__module__ for cls in classes if cls.__module__ not in sys.stdlib_module_names]
    return modules


def _notebook_sources(config: dict[str, Any]) -> list[str]:
    return list(filter(None, map(notebook.source_of, _targets(config))))


@cache
def provenance() -> dict[str, Any]:
    versions = {PACKAGE: __version__, "python": platform.python_version()}
    versions |= {package: version(package) for package in PACKAGES}
    return {"versions": versions, "commit": _commit(), "hardware": _hardware()}


def _hardware() -> str:
    processor = platform.processor()
    details = Path("/proc/cpuinfo")
    if details.exists() and (model := re.search(r"^model name\s*:(.*)", details.read_text(), re.MULTILINE)):
        processor = model[1]
    memory = round(psutil.virtual_memory().total / 2**30)
    machine = f"{platform.system()} {platform.machine()}"
    return f"{processor.strip() or 'unknown processor'}, {os.cpu_count()} cores, {memory} GiB, {machine}"


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


def _commit() -> str:
    """The checkout's commit. It is empty for an installed package, which may lie in another repository."""
    if not (ROOT / ".git").exists():
        return ""
    command = ["git", "-C", str(ROOT), "describe", "--always", "--dirty", "--abbrev=12", "--exclude=*"]
    try:
        return subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()
    except OSError:
        return ""
