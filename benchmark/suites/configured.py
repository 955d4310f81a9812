"""A method or a simulator by its name, with the settings and overrides that a suite would take."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from ...datasets import InputError, Simulator
from ...methods import Method
from ..storage.names import flatten
from .building import Config, build, build_simulator, target_class
from .catalog import Catalog
from .config import load_config
from .overrides import parse_overrides

_MARK = "marked_value"


class UnusedSetting(InputError):
    """An override sets something of another method than the one that is built."""


class _NoSuite(Catalog):
    """Stands in for a suite that names a dataset and has these `keys`."""

    def __init__(self, config_dir: Path | None = None, keys: Config | None = None) -> None:
        super().__init__(config_dir)
        self.keys = keys or {}
        self.files["suite"] = self.files["dataset"]

    def suite(self, name: str, overrides: Sequence[str] = ()) -> dict[str, Any]:
        self.require("dataset", name)
        return {"dataset": self.entry("dataset", name), **self.keys}


def configured_method(
    name: str, backbone: str, seed: int, device: str, overrides: Sequence[str], keys: Config | None = None
) -> Method:
    """`keys` count as a suite's do: unlike an override, they leave a method's own values as they are."""
    catalog = _NoSuite(keys=keys)
    catalog.require("method", name)
    catalog.require("backbone", backbone)
    config = _config(
        catalog, "linear", overrides, ("training.", "method.", "backbone."), "training.epochs=10"
    )
    _refuse_unused_settings(catalog, name, overrides)
    entry = {**config["method"][name], "seed": seed, "device": device}
    if "backbone" in {field.name for field in fields(target_class(entry, Method, f"method.{name}"))}:
        own = dict(flatten(entry.get("backbone", {})))
        entry["backbone"] = config["backbone"][backbone] | own
    return build(entry, Method, f"method.{name}")


def _refuse_unused_settings(catalog: Catalog, name: str, overrides: Sequence[str]) -> None:
    """A method may take settings from another that it follows. A marked value shows whether a key does."""
    for key, _ in flatten(parse_overrides(overrides)):
        if not key.startswith("method.") or key.startswith(f"method.{name}."):
            continue
        marked = load_config(catalog, "linear", [*overrides, f"{key}={_MARK}"])
        if _MARK not in dict(flatten(marked["method"][name])).values():
            other = key.split(".")[1]
            raise UnusedSetting(
                f"'{key}' is a setting of {other}, and has no effect on {name}. Leave it out, or use "
                f"--method {other}. The settings of {name} start with method.{name}."
            )


def configured_simulator(name: str, overrides: Sequence[str], config_dir: Path | None = None) -> Simulator:
    config = _config(_NoSuite(config_dir), name, overrides, ("dataset.",), "dataset.patients=500")
    return build_simulator(config["dataset"])


def _config(
    catalog: Catalog, dataset: str, overrides: Sequence[str], prefixes: tuple[str, ...], example: str
) -> Config:
    for text in overrides:
        if not text.lstrip("+").startswith(prefixes):
            raise InputError(
                f"'{text}' is no setting of this command. A setting starts with {' or '.join(prefixes)}, as "
                f"in {example}. Separate column names with commas, and quote those with spaces."
            )
    return load_config(catalog, dataset, overrides)
