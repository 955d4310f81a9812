"""What makes two runs the same run, and what a run records about where it ran."""

import ast
import os
import platform
import re
import subprocess
import sys
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import cache
from importlib import import_module
from importlib.metadata import version
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from hydra.utils import get_object

from ... import __version__
from ..._compat.moved import current_name
from ..._lazy import lazy_homes
from ...datasets import Panel, Simulation, Simulator, Split, Truth
from ...datasets.core.panel import Array
from ..measures import scoring
from ..storage.names import digest as digest
from .source import canonical

ROOT = Path(__file__).resolve().parents[2]
PACKAGE = __name__.partition(".")[0]
PACKAGES = ("torch", "pytorch-lightning", "numpy", "scipy", "pandas", "scikit-learn", "hydra-core", "mlflow")
_FITTING, _FITTING_FILE = f"{PACKAGE}.benchmark.engine.execute", ROOT / "benchmark/engine/execute.py"
# A process keeps running the code that it imported, whatever is edited later. A cluster's worker lives long.
_AS_IMPORTED = {
    file: file.read_bytes()
    for folder in ("methods", "datasets", "benchmark/engine", "benchmark/measures")
    for file in (ROOT / folder).rglob("*.py")
}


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
    fitting, _ = _read_module(_FITTING, _FITTING_FILE)  # alone: it imports the pools, which change no result
    return digest([fitting, code_digest(scoring.__name__, *_target_modules(config))])


def measures_digest(measures: Sequence[str]) -> list[str]:
    """A hash of the code of each."""
    return [code_digest(import_module(f"..measures.{name}", __package__).__name__) for name in measures]


def _target_modules(config: Any) -> list[str]:
    if not isinstance(config, dict):
        return []
    own = [get_object(config["_target_"]).__module__] if "_target_" in config else []
    return own + [module for value in config.values() for module in _target_modules(value)]


def code_digest(*modules: str) -> str:
    """A hash of these modules and of the project's or the user's modules that they import.

    Comments, docstrings, layout, the wording of errors and Python's version do not count, and neither does
    an edit to another method.
    """
    sources: dict[str, str] = {}
    files = {name: getattr(sys.modules[name], "__file__", None) or "" for name in modules}
    pending = [(name, Path(file)) for name, file in files.items() if file.endswith(".py")]
    while pending:
        name, file = pending.pop()
        if name not in sources:
            sources[name], imported = _read_module(name, file)
            pending += imported
    return digest(sources)


@cache
def _read_module(name: str, file: Path) -> tuple[str, list[tuple[str, Path]]]:
    """What the source does, and the own modules that it imports, in functions too."""
    is_package = file.stem == "__init__"
    home = file.parents[name.count(".") + is_package]
    own_top = name.partition(".")[0]
    # A user's loose module may import its neighbours. An installed package's neighbours are libraries.
    has_neighbours = own_top != PACKAGE and not home.name.endswith("-packages")
    tree, imported = ast.parse(_AS_IMPORTED.get(file) or file.read_bytes()), []

    def find(other: str) -> Path | None:
        top, *rest = current_name(other).split(".")
        if top not in (PACKAGE, own_top) and not has_neighbours:
            return None
        path = (ROOT if top == PACKAGE else home / top).joinpath(*rest)
        return next((p for p in (path / "__init__.py", path.with_suffix(".py")) if p.is_file()), None)

    def homes(module: str, names: list[str]) -> list[str]:
        """A package of lazy exports stands for the modules that define these names, and for no others."""
        path = find(module) if module.partition(".")[0] == PACKAGE else None
        if not (path and path.stem == "__init__" and (exported := lazy_homes(str(path)))):
            return [module]
        names = list(exported) if names == ["*"] else names
        found = [(resolve_name(exported[n], module), n) for n in names if n in exported]
        parts = [part for n in names if n.islower() and find(part := f"{module}.{n}")]
        return [home for other, n in found for home in homes(other, [n])] + [
            home for part in parts for home in homes(part, attributes)
        ]

    attributes = sorted({node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)})
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imported += [home for alias in node.names for home in homes(alias.name, attributes)]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name(
                "." * node.level + (node.module or ""), name if is_package else name.rpartition(".")[0]
            )
            # Lower case only: some file systems would take the class LSTM for lstm.py.
            for alias in node.names:
                is_module = alias.name.islower() and find(other := f"{base}.{alias.name}")
                imported += homes(other, attributes) if is_module else homes(base, [alias.name])
    return canonical(tree), [(current_name(other), path) for other in imported if (path := find(other))]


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
