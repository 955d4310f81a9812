"""A suite's cells, all checked before any of them trains."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from ..datasets import InputError, Simulator
from ..methods import Method
from ..methods.base import require_windows
from .catalog import Catalog
from .config import Config, build
from .identity import data_digest, digest, method_digest, simulator_digest
from .store import Store
from .suite import Axes, Suite  # noqa: F401 (Axes is importable from here)
from .tuning.tuned import Tuned, dataset_name


@dataclass(frozen=True)
class Cell:
    """One run: a method on a backbone, for one simulated dataset and horizon."""

    run_id: str
    method: str
    backbone: str
    gamma: float
    tau: int
    seed: int
    label: str
    role: str
    settings: Config  # what builds the method, but for the seed and the device
    identity: dict[str, str]  # the fingerprints of the data and of the code
    family: str = ""  # the method that it follows, or its own name
    fit_horizon: int = 0  # the grid's longest tau, for a method that serves all horizons from one fit
    pools_horizons: bool = False  # so that its result depends on `fit_horizon`

    @property
    def horizon(self) -> int:
        return max(self.tau, self.fit_horizon)

    @property
    def name(self) -> str:
        return run_name(self.method, self.backbone, self.gamma, self.tau, self.seed)

    def build(self, device: str) -> Method:
        return build({**self.settings, "seed": self.seed, "device": device}, Method, f"method.{self.method}")


@dataclass(frozen=True)
class Grid:
    suite: str
    dataset: Config
    simulator: Simulator
    cells: list[Cell]  # those of one simulated dataset are adjacent
    notes: list[str] = field(default_factory=list)  # on the settings that were tuned

    @cached_property
    def data_columns(self) -> dict[str, str]:
        """How the result table names this data. Rows with different `data_id`s are never pooled."""
        identity, name = self.simulator.identity(), type(self.simulator).__name__.lower()
        details = ", ".join(f"{key} {value}" for key, value in identity.items() if key != "source")
        return {
            "dataset": name,
            "source": identity["source"],
            "data": f"{self.simulator.describe()}; {details}",
            "data_id": digest([name, identity, simulator_digest(self.simulator)]),
        }


def run_name(method: str, backbone: str, gamma: float, tau: int, seed: int) -> str:
    return f"{method} {backbone} gamma={gamma:g} tau={tau} seed={seed}"


def plan_grid(catalog: Catalog, suite: str, overrides: Sequence[str], store: Store | None = None) -> Grid:
    """The cells take the settings that were tuned in `store`, if there are any."""
    plan = Suite(catalog, suite, overrides)
    axes, simulator = plan.axes, plan.simulator
    tuned = Tuned(store, dataset_name(simulator)) if store and plan.config["tuned"] else None
    methods = {}
    notes: list[str] = []
    for backbone, name in itertools.product(axes.backbones, axes.methods):
        entry = plan.method_settings(name, backbone)
        method = build(entry, Method, f"method.{name}")
        if tuned and (values := tuned.values(plan, name, backbone)):
            try:
                entry = plan.method_settings(name, backbone, values)
                method = build(entry, Method, f"method.{name}")
            except InputError as error:
                raise InputError(
                    f"{error} It is tuned in {tuned.file}: mend that, or add tuned=false."
                ) from error
            notes = notes or tuned.notes(plan)
        methods[backbone, name] = entry, method, method_digest(entry)

    cells, checked = [], store.run_ids() if store else set()
    for seed, gamma in itertools.product(axes.seeds, axes.gammas):
        split = simulator.split(gamma, seed)
        data = data_digest(split)
        for tau in axes.taus:
            split.test.truth.check_horizon(tau)
            for (backbone, name), (entry, method, code) in methods.items():
                horizon = max(axes.taus) if method.supports.all_horizons else tau
                pooled = [horizon] if method.supports.pools_horizons else []
                run_id = digest([name, backbone, gamma, tau, seed, entry, data, code, *pooled])
                if run_id not in checked:
                    method.check(split.train.panel, split.val.panel, tau)
                shown = (plan.labels[name], "ablation") if name in plan.labels else (method.name, method.role)
                identity = {"data_fingerprint": data, "code_fingerprint": code}
                place = name, backbone, gamma, tau, seed
                cells.append(
                    Cell(run_id, *place, *shown, entry, identity, plan.family(name), horizon, bool(pooled))
                )
            require_windows(split.test.panel, tau, "test")
    return Grid(suite, plan.config["dataset"], simulator, cells, notes)
