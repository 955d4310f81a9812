"""A suite's cells, all checked before any of them trains."""

import inspect
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

from pydantic import Field, NonNegativeFloat, NonNegativeInt, ValidationError

from ..datasets import InputError, Simulator
from ..datasets.settings import settings
from ..methods import Backbone, Method, Training
from ..methods.base import require_windows
from .catalog import Catalog
from .config import GRID_KEYS, Config, build, invalid, load_config, target_class
from .identity import data_digest, digest, method_digest, simulator_digest


@settings
class Axes:
    methods: Annotated[list[str], Field(min_length=1)]
    backbones: Annotated[list[str], Field(min_length=1)]
    gammas: Annotated[list[NonNegativeFloat], Field(min_length=1)]
    taus: Annotated[list[NonNegativeInt], Field(min_length=1)]
    seeds: Annotated[list[NonNegativeInt], Field(min_length=1)]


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


def plan_grid(catalog: Catalog, suite: str, overrides: Sequence[str]) -> Grid:
    config = load_config(catalog, suite, overrides)
    axes = _axes(config, catalog)
    build(config["training"], Training, "training")
    for name, entry in config["backbone"].items():
        build(entry, Backbone, f"backbone.{name}")
    methods = {}
    for backbone, name in itertools.product(axes.backbones, axes.methods):
        entry = _method_settings(config, name, backbone)
        method = build(entry, Method, f"method.{name}")
        code = method_digest(entry)
        methods[backbone, name] = entry, method, code

    simulator = build(config["dataset"], Simulator, "dataset")
    cells = []
    for seed, gamma in itertools.product(axes.seeds, axes.gammas):
        split = simulator.split(gamma, seed)
        data = data_digest(split)
        for tau in axes.taus:
            split.test.truth.check_horizon(tau)
            for (backbone, name), (entry, method, code) in methods.items():
                method.check(split.train.panel, split.val.panel, tau)
                run_id = digest([name, backbone, gamma, tau, seed, entry, data, code])
                identity = {"data_fingerprint": data, "code_fingerprint": code}
                cells.append(
                    Cell(run_id, name, backbone, gamma, tau, seed, method.name, method.role, entry, identity)
                )
            require_windows(split.test.panel, tau, "test")
    return Grid(suite, config["dataset"], simulator, cells)


def _axes(config: Config, catalog: Catalog) -> Axes:
    lists = {key: config[key] if isinstance(config[key], list) else [config[key]] for key in GRID_KEYS}
    for group in ("method", "backbone"):
        for name in lists[f"{group}s"]:
            catalog.require(group, name)
    try:
        axes = Axes(**lists)
    except ValidationError as error:
        raise invalid(error, "The grid") from None
    return Axes(**{key: list(dict.fromkeys(getattr(axes, key))) for key in GRID_KEYS})


def _method_settings(config: Config, name: str, backbone: str) -> Config:
    entry = config["method"][name]
    parameters = inspect.signature(target_class(entry, Method, f"method.{name}")).parameters
    if not {"seed", "device"} <= set(parameters):
        raise InputError(
            f"{entry['_target_']} must take `seed` and `device`. Decorate it with @configurable."
        )
    return {**entry, "backbone": config["backbone"][backbone]} if "backbone" in parameters else entry
