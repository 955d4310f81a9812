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
from ..storage.names import flatten
from ..storage.store import Store
from .building import Config, build
from .config import Flat
from .suite import Suite

FORMAT = 1
PACKAGED = Path(configs.__file__).parent / "tuned"
# A method is tuned in parts. A part is named after its backbone, or else is one of these two.
FIRST_STAGE = "first_stage"
NO_BACKBONE = "any"
WITH_PATH = "-direct_path"
HEADER = "# Written by 'benchmark tune', and read by 'benchmark run'. Overrides win over these settings.\n"


class Choice(TypedDict):
    settings: dict[str, bool | int | float | str]


def dataset_name(simulator: Simulator) -> str:
    """Settings are tuned once for each simulator and source of vitals."""
    identity = simulator.identity()
    source = identity["source"]
    if source == "table":  # this source reads any hospital's table, so the cohort tells them apart
        source = f"table-{identity['cohort']}"
    return simulator.name_in_results if source == "simulated" else f"{simulator.name_in_results}-{source}"


def tuned_name(suite: Suite) -> str:
    """The name of the suite's file of tuned settings. A suite with the direct path is tuned separately."""
    name = dataset_name(suite.simulator)
    return name + WITH_PATH if suite.direct_path else name


def _packaged_file(simulator: Simulator, direct_path: bool) -> Path:
    """The package's file for a simulator, which serves every source of vitals."""
    name = simulator.name_in_results + WITH_PATH if direct_path else simulator.name_in_results
    return PACKAGED / f"{name}.yaml"


def part_of(suite: Suite, method: str, backbone: str) -> str:
    return backbone if suite.has_backbone(method) else NO_BACKBONE


class Tuned:
    """By method and then by part: the chosen `settings`, and how they were chosen.

    `methods` holds the store's choices. Where it has none, the package's choices for `simulator` are used.
    """

    def __init__(self, store: Store | None, dataset: str, simulator: Simulator | None = None) -> None:
        self.store = store
        self.file = (store.tuning if store else PACKAGED) / f"{dataset}.yaml"
        self.methods = _read(self.file) if store else {}
        self.packaged = {}
        if simulator:
            self.packaged = _read(_packaged_file(simulator, direct_path=dataset.endswith(WITH_PATH)))

    @property
    def origin(self) -> str:
        origins = []
        if self.methods:
            origins.append(str(self.file))
        if self.packaged:
            origins.append("the package")
        return " and ".join(origins)

    def values(self, suite: Suite, method: str, backbone: str) -> Flat:
        """The method's tuned settings. A follower takes its leader's, except where it has its own."""

        def settings(name: str, parts: dict[str, Any]) -> Flat:
            chosen = [parts[part] for part in (FIRST_STAGE, part_of(suite, name, backbone)) if part in parts]
            return {key: value for choice in chosen for key, value in choice["settings"].items()}

        def from_store(name: str) -> Flat:
            return settings(name, self.methods.get(name, {}))

        def from_package(name: str) -> Flat:
            # A search starts from the classes' defaults, so its winner is never mixed with the package's.
            searched = self.methods.get(name, {})
            if part_of(suite, name, backbone) in searched:
                return {}
            parts = self.packaged.get(name, {})
            return settings(name, {part: choice for part, choice in parts.items() if part not in searched})

        known = dict(flatten(suite.method_settings(method, backbone)))
        packaged = {
            key: value
            for key, value in suite.gathered(method, backbone, from_package).items()
            if key in known and not suite.is_stated(method, backbone, key)
        }
        return packaged | suite.gathered(method, backbone, from_store)

    def budget(self, suite: Suite, method: str, backbone: str) -> str:
        """How the method, or else the method that it follows, was tuned on this backbone."""
        for name, methods in itertools.product((method, suite.family(method)), (self.methods, self.packaged)):
            if choice := methods.get(name, {}).get(part_of(suite, name, backbone)):
                # A search that ran out of candidates had the same budget as the others.
                trials = choice.get("budget", choice.get("trials", "?"))
                return f"{trials} trials in '{choice.get('space', '?')}'"
        return "not tuned"

    def notes(self, parts: list[Suite]) -> list[str]:
        """What a user must know about the settings of a suite's parts, if any of them were tuned."""
        runs = [
            (part, name, backbone)
            for part in parts
            for backbone in part.axes.backbones
            for name in part.axes.methods
        ]
        if not any(self.values(part, name, backbone) for part, name, backbone in runs):
            return []
        has_several_backbones = len({backbone for _, _, backbone in runs}) > 1
        by_budget: dict[str, list[str]] = {}
        for part, name, backbone in runs:
            if part.method_class(name).role == "reference":
                continue
            labels = by_budget.setdefault(self.budget(part, name, backbone), [])
            label = f"{name} ({backbone})" if has_several_backbones else name
            if label not in labels:
                labels.append(label)
        groups = "; ".join(f"{budget}: {', '.join(labels)}" for budget, labels in by_budget.items())
        notes = [f"Tuned settings from {self.origin} ({groups})."]
        if len(by_budget) > 1:
            notes.append(
                "Warning: The tuning budgets differ, so the comparison is not fair. Tune the methods alike."
            )
        return notes

    def save(self, method: str, part: str, choice: dict[str, Any]) -> None:
        assert self.store, "the package's settings are only read"
        with self.store.lock:
            self.methods = _read(self.file)
            self.methods.setdefault(method, {})[part] = choice
            content = {"format": FORMAT, "methods": self.methods}
            replace_text(self.file, HEADER + yaml.safe_dump(content, sort_keys=False))


def tuned_for(suite: Suite, store: Store | None) -> Tuned | None:
    """The suite's tuned settings, or None if it has `tuned: false`."""
    return Tuned(store, tuned_name(suite), suite.simulator) if suite.config["tuned"] else None


def tuned_settings(suite: Suite, tuned: Tuned | None, name: str, backbone: str) -> tuple[Config, Method]:
    """What builds the method in this suite, and the method that it builds."""
    settings = suite.method_settings(name, backbone)
    method = build(settings, Method, f"method.{name}")
    if tuned is None:
        return settings, method
    values = tuned.values(suite, name, backbone)
    if not values:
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
        # Unlike PyYAML, OmegaConf reads 1e-3 as a number.
        content: Any = OmegaConf.to_container(OmegaConf.load(file))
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
