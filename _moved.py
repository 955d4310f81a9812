"""The released names of modules that have moved, and the import hook that keeps them working.

An old name gives the very same module as the new one, and only when it is imported.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

PACKAGE = __name__.partition(".")[0]
_WITHIN_PACKAGE = {
    "methods.base": "methods.core.base",
    "methods.blip": "methods.core.blip",
    "methods.context": "methods.core.context",
    "methods.oracle": "methods.core.oracle",
    "methods.plans": "methods.core.plans",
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
    "methods.crossfit": "methods.causal.crossfit",
    "methods.features": "methods.causal.features",
    "methods.intervals": "methods.causal.intervals",
    "methods.iterated": "methods.causal.iterated",
    "methods.lasso": "methods.causal.lasso",
    "methods.moments": "methods.causal.moments",
    "methods.nuisance": "methods.causal.stage1",
    "methods.propensity": "methods.causal.classifiers",
    "methods.treatment_means": "methods.causal.propensities",
    "methods.lags": "methods.plus.equations",
    "methods.local_blips": "methods.plus.local_blips",
    "methods.projection": "methods.plus.projection",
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
    "benchmark.identity": "benchmark.engine.identity",
    "benchmark.progress": "benchmark.engine.progress",
    "benchmark.runner": "benchmark.engine.runner",
    "benchmark.scoring": "benchmark.engine.scoring",
    "benchmark.workers": "benchmark.engine.workers",
    "benchmark.files": "benchmark.storage.files",
    "benchmark.store": "benchmark.storage.store",
    "benchmark.text": "benchmark.storage.text",
    "benchmark.tracking": "benchmark.storage.tracking",
    "benchmark.own_data.files": "benchmark.storage.files",
    "benchmark.own_data.planning": "benchmark.own_data.best_plans",
    "benchmark.own_data.plans": "benchmark.own_data.plan_text",
    "benchmark.tuning.plan": "benchmark.tuning.agenda",
}
MOVED = {f"{PACKAGE}.{old}": f"{PACKAGE}.{new}" for old, new in _WITHIN_PACKAGE.items()}
_RELEASED = {new: old for old, new in reversed(MOVED.items())}


def current_name(module: str) -> str:
    """The name under which this module's file is found."""
    return MOVED.get(module, module)


def released_name(module: str) -> str:
    """The name that stored settings and saved models use for this module, wherever it lies now."""
    return _RELEASED.get(module, module)


class _Aliases:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """The default blank module will do, because `exec_module` replaces it."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install() -> None:
    # First in line, so that a file that an upgrade left behind at an old path is not imported.
    sys.meta_path.insert(0, _Aliases())
