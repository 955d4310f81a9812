"""A method or a simulator by its name, with the settings and overrides that a suite would take."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from ...datasets import InputError, Simulator
from ...methods import Method
from .catalog import Catalog
from .config import Config, build, load_config, target_class


class _NoSuite(Catalog):
    """Stands in for a suite that names a dataset and changes no setting."""

    def __init__(self, config_dir: Path | None = None) -> None:
        super().__init__(config_dir)
        self.files["suite"] = self.files["dataset"]

    def suite(self, name: str, overrides: Sequence[str] = ()) -> dict[str, Any]:
        self.require("dataset", name)
        return {"dataset": self.entry("dataset", name)}


def configured_method(name: str, backbone: str, seed: int, device: str, overrides: Sequence[str]) -> Method:
    catalog = _NoSuite()
    catalog.require("method", name)
    catalog.require("backbone", backbone)
    config = _config("linear", overrides, ("training.", "method.", "backbone."), "training.epochs=10")
    entry = {**config["method"][name], "seed": seed, "device": device}
    if "backbone" in {field.name for field in fields(target_class(entry, Method, f"method.{name}"))}:
        entry["backbone"] = config["backbone"][backbone]
    return build(entry, Method, f"method.{name}")


def configured_simulator(name: str, overrides: Sequence[str], config_dir: Path | None = None) -> Simulator:
    config = _config(name, overrides, ("dataset.",), "dataset.patients=500", config_dir)
    return build(config["dataset"], Simulator, "dataset")


def _config(
    dataset: str,
    overrides: Sequence[str],
    prefixes: tuple[str, ...],
    example: str,
    folder: Path | None = None,
) -> Config:
    for text in overrides:
        if not text.lstrip("+").startswith(prefixes):
            raise InputError(
                f"'{text}' is no setting of this command. A setting starts with {' or '.join(prefixes)}, as "
                f"in {example}. Separate column names with commas, and quote those with spaces."
            )
    return load_config(_NoSuite(folder), dataset, overrides)
