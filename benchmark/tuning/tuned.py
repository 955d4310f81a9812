"""The file of chosen settings that `tune` writes and `run` reads."""

import itertools
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from pydantic import TypeAdapter, ValidationError
from typing_extensions import TypedDict

from ...datasets import InputError, Simulator
from ..config import Flat
from ..files import replace_text
from ..store import Store
from ..suite import Suite

FORMAT = 1
FIRST_STAGE, NO_BACKBONE = "first_stage", "any"  # parts of a method, beside the backbones' names
HEADER = "# Written by 'benchmark tune', and read by 'benchmark run'. Overrides win over these settings.\n"


class Choice(TypedDict):
    settings: dict[str, bool | int | float | str]


def dataset_name(simulator: Simulator) -> str:
    """Settings are tuned once for each simulator and source of vitals."""
    name, identity = type(simulator).__name__.lower(), simulator.identity()
    # One source reads any hospital's table.
    source = f"table-{identity['cohort']}" if identity["source"] == "table" else identity["source"]
    return name if source == "simulated" else f"{name}-{source}"


def part_of(suite: Suite, method: str, backbone: str) -> str:
    return backbone if suite.has_backbone(method) else NO_BACKBONE


class Tuned:
    """By method and then by part: the chosen `settings`, and how they were chosen."""

    def __init__(self, store: Store, dataset: str) -> None:
        self.store, self.file = store, store.tuning / f"{dataset}.yaml"
        self.methods = _read(self.file)

    def values(self, suite: Suite, method: str, backbone: str) -> Flat:
        """A follower takes its leader's, except where it has settings of its own."""

        def own(name: str) -> Flat:
            parts = self.methods.get(name, {})
            chosen = [parts[part] for part in (FIRST_STAGE, part_of(suite, name, backbone)) if part in parts]
            return {key: value for choice in chosen for key, value in choice["settings"].items()}

        return suite.gathered(method, backbone, own)

    def budget(self, suite: Suite, method: str, backbone: str) -> str:
        """How the method was tuned on this backbone, or else the one that it follows."""
        for name in (method, suite.family(method)):
            if choice := self.methods.get(name, {}).get(part_of(suite, name, backbone)):
                return f"{choice.get('trials', '?')} trials in '{choice.get('space', '?')}'"
        return "not tuned"

    def notes(self, suite: Suite) -> list[str]:
        """What a user must know about the suite's settings, if any of them were tuned."""
        budgets: dict[str, list[str]] = {}
        for backbone, name in itertools.product(suite.axes.backbones, suite.axes.methods):
            if suite.method_class(name).role != "reference":
                shown = f"{name} ({backbone})" if suite.axes.backbones[1:] else name
                budgets.setdefault(self.budget(suite, name, backbone), []).append(shown)
        groups = "; ".join(f"{budget}: {', '.join(names)}" for budget, names in budgets.items())
        warning = "Warning: The tuning budgets differ, so the comparison is not fair. Tune the methods alike."
        return [f"Tuned settings from {self.file} ({groups}).", *[warning] * (len(budgets) > 1)]

    def save(self, method: str, part: str, choice: dict[str, Any]) -> None:
        with self.store.lock:
            self.methods = _read(self.file)
            self.methods.setdefault(method, {})[part] = choice
            content = {"format": FORMAT, "methods": self.methods}
            replace_text(self.file, HEADER + yaml.safe_dump(content, sort_keys=False))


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
