"""The released names of modules that have moved, and the import hook that keeps them working.

An old name gives the very same module as the new one, and only when it is imported.
"""

import re
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from types import ModuleType

PACKAGE = __name__.partition(".")[0]
_WITHIN_PACKAGE = {
    "methods.base": "methods.core.base",
    "methods.blip": "methods.core.blip",
    "methods.context": "methods.core.context",
    "methods.oracle": "methods.core.oracle",
    "methods.plans": "methods.planning.plans",
    "methods.plugin": "methods.core.plug_in_estimators",
    "methods.saving": "methods.core.saving",
    "methods.two_stage": "methods.core.two_stage",
    "methods.batches": "methods.nn.batches",
    "methods.decoder": "methods.nn.decoder",
    "methods.layers": "methods.nn.layers",
    "methods.one_step": "methods.nn.one_step",
    "methods.optimizer": "methods.nn.optimizer",
    "methods.regression": "methods.nn.regression",
    "methods.sparse": "methods.nn.sparse",
    "methods.training": "methods.nn.training",
    "methods.windows": "methods.nn.windows",
    "methods.crossfit": "methods.nuisances.crossfit",
    "methods.features": "methods.blips.features",
    "methods.intervals": "_compat.intervals",
    "methods.iterated": "_compat.first_networks",
    "methods.lasso": "methods.nuisances.lasso",
    "methods.moments": "methods.blips.moments",
    "methods.nuisance": "methods.blips.stage1",
    "methods.propensity": "methods.nuisances.classifiers",
    "methods.treatment_means": "methods.nuisances.propensities",
    "methods.lags": "methods.blips.equations",
    "methods.local_blips": "methods.blips.local_blips",
    "methods.projection": "methods.blips.projection",
    "datasets.cohort": "datasets.core.cohort",
    "datasets.errors": "datasets.core.errors",
    "datasets.panel": "datasets.core.panel",
    "datasets.paths": "datasets.core.paths",
    "datasets.settings": "datasets.core.settings",
    "datasets.simulation": "datasets.core.simulation",
    "datasets.truth": "datasets.core.truth",
    "benchmark.listing": "benchmark.commands.listing",
    "benchmark.options": "benchmark.commands.options",
    "benchmark.ui": "benchmark.commands.ui",
    "benchmark.own_data.commands": "benchmark.commands.own_data",
    "benchmark.own_data.download": "benchmark.commands.download",
    "benchmark.own_data.export": "benchmark.commands.export",
    "benchmark.reference.commands": "benchmark.commands.reference",
    "benchmark.catalog": "benchmark.suites.catalog",
    "benchmark.config": "benchmark.suites.config",
    "benchmark.declarations": "benchmark.suites.declarations",
    "benchmark.grid": "benchmark.suites.grid",
    "benchmark.overrides": "benchmark.suites.overrides",
    "benchmark.parts": "benchmark.suites.parts",
    "benchmark.suite": "benchmark.suites.suite",
    "benchmark.own_data.configured": "benchmark.suites.configured",
    "benchmark.execute": "benchmark.engine.execute",
    "benchmark.identity": "benchmark.suites.identity",
    "benchmark.progress": "benchmark.sweeps.progress",
    "benchmark.runner": "benchmark.sweeps.runner",
    "benchmark.scoring": "benchmark.measures.scoring",
    "benchmark.workers": "benchmark.engine.workers",
    "benchmark.files": "benchmark.storage.files",
    "benchmark.store": "benchmark.storage.store",
    "benchmark.text": "benchmark.storage.text",
    "benchmark.tracking": "benchmark.storage.tracking",
    "benchmark.own_data.files": "benchmark.storage.files",
    "benchmark.own_data.planning": "benchmark.own_data.best_plans",
    "benchmark.own_data.plans": "benchmark.own_data.plan_text",
    "benchmark.tuning.plan": "benchmark.tuning.agenda",
    # The names of d82e0ea
    "methods.causal.stage1": "methods.blips.stage1",
    "methods.causal.moments": "methods.blips.moments",
    "methods.causal.features": "methods.blips.features",
    "methods.plus.equations": "methods.blips.equations",
    "methods.plus.local_blips": "methods.blips.local_blips",
    "methods.plus.projection": "methods.blips.projection",
    "methods.causal.crossfit": "methods.nuisances.crossfit",
    "methods.causal.classifiers": "methods.nuisances.classifiers",
    "methods.causal.propensities": "methods.nuisances.propensities",
    "methods.causal.lasso": "methods.nuisances.lasso",
    "methods.core.plans": "methods.planning.plans",
    "methods.causal.intervals": "_compat.intervals",
    "methods.causal.iterated": "_compat.first_networks",
    "benchmark.engine.scoring": "benchmark.measures.scoring",
    "benchmark.engine.identity": "benchmark.suites.identity",
    "benchmark.tuning.tuned": "benchmark.suites.tuned",
    "benchmark.engine.runner": "benchmark.sweeps.runner",
    "benchmark.engine.progress": "benchmark.sweeps.progress",
}
MOVED = {f"{PACKAGE}.{old}": f"{PACKAGE}.{new}" for old, new in _WITHIN_PACKAGE.items()}
_EMPTIED = {f"{PACKAGE}.methods.causal", f"{PACKAGE}.methods.plus"}  # packages whose modules have all moved
# Names that have left a module which is still there. A package that is listed also imports its submodules
# when they are first read as its attributes.
_DEPARTED: dict[str, dict[str, str]] = {
    **{f"{PACKAGE}{name}": {} for name in ("", ".benchmark", ".benchmark.own_data", ".datasets", ".methods")},
    f"{PACKAGE}.datasets.sources": {"READERS": "datasets.sources.readers"},
    f"{PACKAGE}.datasets.tables.layout": {
        **dict.fromkeys(("learn_layout", "MAX_INPUTS", "MAX_TREATMENTS"), "datasets.tables.learning"),
        "MAX_STEPS": "datasets.tables.gaps",
    },
    f"{PACKAGE}.methods.ha": {"WindowRegression": "_compat.first_networks"},
    f"{PACKAGE}.benchmark.own_data.diagnostics": {"diagnose": "_compat.intervals"},
    f"{PACKAGE}.benchmark.suites.config": dict.fromkeys(("build", "invalid"), "benchmark.suites.building"),
}
_RELEASED = {new: old for old, new in reversed(MOVED.items())}


def current_name(module: str) -> str:
    """The name under which this module's file is found."""
    return MOVED.get(module, module)


def released_name(module: str) -> str:
    """The name that stored settings use for this module, wherever it lies now."""
    return _RELEASED.get(module, module)


def _add_departed(module: ModuleType) -> None:
    current = vars(module).get("__getattr__")

    def attribute(name: str) -> object:
        if home := _DEPARTED[module.__name__].get(name):
            return getattr(import_module(f"{PACKAGE}.{home}"), name)
        inside = f"{module.__name__}.{name}"
        if "__path__" in vars(module) and re.fullmatch(r"[a-z][a-z0-9_]*", name) and find_spec(inside):
            return import_module(inside)
        return current(name) if current else object.__getattribute__(module, name)

    vars(module)["__getattr__"] = attribute


class _WithDeparted(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _add_departed(module)


class _Aliases:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in _DEPARTED and (spec := PathFinder.find_spec(name, path)):
            spec.loader = _WithDeparted(name, str(spec.origin))
            return spec
        if name in MOVED or name in _EMPTIED:
            return ModuleSpec(name, self, is_package=name in _EMPTIED)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """The default blank module will do, because `exec_module` replaces it."""

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in MOVED:
            sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install() -> None:
    # First in line, so that a file that an upgrade left behind at an old path is not imported.
    sys.meta_path.insert(0, _Aliases())
    _add_departed(sys.modules[PACKAGE])
