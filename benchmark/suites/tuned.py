"""The files of chosen settings that `run` reads: the package's, and the one that `tune` writes."""

import itertools
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from pydantic import TypeAdapter, ValidationError
from typing_extensions import TypedDict

from ... import configs
from ...datasets import InputError, Simulator
from ...methods import Method
from ..storage.files import replace_text
from ..storage.store import Store
from .building import Config, build
from .config import Flat, flatten
from .suite import Suite

FORMAT = 1
PACKAGED = Path(configs.__file__).parent / "tuned"
FIRST_STAGE, NO_BACKBONE = "first_stage", "any"  # parts of a method, beside the backbones' names
WITH_PATH = "-direct_path"
HEADER = "# Written by 'benchmark tune', and read by 'benchmark run'. Overrides win over these settings.\n"


class Choice(TypedDict):
    settings: dict[str, bool | int | float | str]


def dataset_name(simulator: Simulator) -> str:
    """Settings are tuned once for each simulator and source of vitals."""
    name, identity = simulator._name, simulator.identity()
    # One source reads any hospital's table.
    source = f"table-{identity['cohort']}" if identity["source"] == "table" else identity["source"]
    return name if source == "simulated" else f"{name}-{source}"


def tuned_name(suite: Suite) -> str:
    """The comparison with the direct path keeps winners of its own."""
    return dataset_name(suite.simulator) + WITH_PATH * bool(suite.direct_path)


def packaged_file(simulator: Simulator, direct_path: bool = False) -> Path:
    """The package's file for a simulator serves every source of vitals."""
    return PACKAGED / f"{simulator._name}{WITH_PATH * direct_path}.yaml"


def part_of(suite: Suite, method: str, backbone: str) -> str:
    return backbone if suite.has_backbone(method) else NO_BACKBONE


class Tuned:
    """By method and then by part: the chosen `settings`, and how they were chosen.

    The store's come first. Those that the package has for `simulator` stand in for the rest.
    """

    def __init__(self, store: Store | None, dataset: str, simulator: Simulator | None = None) -> None:
        self.store, self.file = store, (store.tuning if store else PACKAGED) / f"{dataset}.yaml"
        self.methods = _read(self.file) if store else {}
        self.packaged = _read(packaged_file(simulator, dataset.endswith(WITH_PATH))) if simulator else {}

    @property
    def origin(self) -> str:
        return " and ".join([str(self.file)] * bool(self.methods) + ["the package"] * bool(self.packaged))

    def values(self, suite: Suite, method: str, backbone: str) -> Flat:
        """A follower takes its leader's, except where it has settings of its own."""

        def settings(name: str, parts: dict[str, Any]) -> Flat:
            chosen = [parts[part] for part in (FIRST_STAGE, part_of(suite, name, backbone)) if part in parts]
            return {key: value for choice in chosen for key, value in choice["settings"].items()}

        def packaged(name: str) -> Flat:
            # A search starts from the classes' defaults, so its winner is never mixed with the package's.
            own = self.methods.get(name, {})
            parts = {} if part_of(suite, name, backbone) in own else self.packaged.get(name, {})
            return settings(name, {part: choice for part, choice in parts.items() if part not in own})

        known = dict(flatten(suite.method_settings(method, backbone)))
        defaults = {
            key: value
            for key, value in suite.gathered(method, backbone, packaged).items()
            if key in known and not suite.is_stated(method, backbone, key)
        }
        return defaults | suite.gathered(method, backbone, lambda n: settings(n, self.methods.get(n, {})))

    def budget(self, suite: Suite, method: str, backbone: str) -> str:
        """How the method was tuned on this backbone, or else the one that it follows."""
        for name, methods in itertools.product((method, suite.family(method)), (self.methods, self.packaged)):
            if choice := methods.get(name, {}).get(part_of(suite, name, backbone)):
                # A search that ran out of candidates had the same budget as the others.
                trials = choice.get("budget", choice.get("trials", "?"))
                return f"{trials} trials in '{choice.get('space', '?')}'"
        return "not tuned"

    def notes(self, suite: Suite, *more: Suite) -> list[str]:
        """What a user must know about the settings of a suite's parts, if any of them were tuned."""
        parts = suite, *more
        runs = [
            (p, name, backbone) for p in parts for backbone in p.axes.backbones for name in p.axes.methods
        ]
        if not any(self.values(*run) for run in runs):
            return []
        several = len({backbone for _, _, backbone in runs}) > 1
        budgets: dict[str, dict[str, None]] = {}
        for part, name, backbone in runs:
            if part.method_class(name).role != "reference":
                shown = f"{name} ({backbone})" if several else name
                budgets.setdefault(self.budget(part, name, backbone), {})[shown] = None
        groups = "; ".join(f"{budget}: {', '.join(names)}" for budget, names in budgets.items())
        warning = "Warning: The tuning budgets differ, so the comparison is not fair. Tune the methods alike."
        return [f"Tuned settings from {self.origin} ({groups}).", *[warning] * (len(budgets) > 1)]

    def save(self, method: str, part: str, choice: dict[str, Any]) -> None:
        assert self.store, "the package's settings are only read"
        with self.store.lock:
            self.methods = _read(self.file)
            self.methods.setdefault(method, {})[part] = choice
            content = {"format": FORMAT, "methods": self.methods}
            replace_text(self.file, HEADER + yaml.safe_dump(content, sort_keys=False))


def tuned_for(suite: Suite, store: Store | None) -> Tuned | None:
    """None for a suite that keeps the classes' defaults."""
    return Tuned(store, tuned_name(suite), suite.simulator) if suite.config["tuned"] else None


def tuned_settings(suite: Suite, tuned: Tuned | None, name: str, backbone: str) -> tuple[Config, Method]:
    """What builds the method in this suite, and the method that it builds."""
    settings = suite.method_settings(name, backbone)
    method = build(settings, Method, f"method.{name}")
    if not tuned or not (values := tuned.values(suite, name, backbone)):
        return settings, method
    try:
        settings = suite.method_settings(name, backbone, values)
        return settings, build(settings, Method, f"method.{name}")
    except InputError as error:
        raise InputError(f"{error} It is tuned in {tuned.origin}: mend that, or add tuned=false.") from error


def _read(file: Path) -> dict[str, dict[str, Any]]:
    if not file.exists():
        return {}
    try:
        content: Any = OmegaConf.to_container(
            OmegaConf.load(file)
        )  # unlike PyYAML, it reads 1e-3 as a number
        if content["format"] <= FORMAT:
            TypeAdapter(dict[str, dict[str, Choice]]).validate_python(content["methods"])
            return content["methods"]
    except (
        yaml.YAMLError,
        OmegaConfBaseException,
        ValidationError,
        UnicodeError,
        KeyError,
        TypeError,
    ) as error:
        raise InputError(
            f"{file} is damaged. Move it away: 'benchmark tune' writes it again from its finished trials."
        ) from error
    raise InputError(
        f"{file} has format {content['format']}, and this version reads up to {FORMAT}. Upgrade deepblip."
    )
