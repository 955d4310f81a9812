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

_ANY_DATASET = "linear"  # a config must name a dataset, which has no effect on a method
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
    """Build the method that has this name.

    `keys` count as if a suite's file had them. So unlike an override, a common key among them does not
    replace a value that the method has of its own.
    """
    catalog = _NoSuite(keys=keys)
    catalog.require("method", name)
    catalog.require("backbone", backbone)
    _require_prefixes(overrides, ("training.", "method.", "backbone."), example="training.epochs=10")
    config = load_config(catalog, _ANY_DATASET, overrides)
    _refuse_unused_settings(catalog, name, overrides)
    entry = {**config["method"][name], "seed": seed, "device": device}
    if "backbone" in {field.name for field in fields(target_class(entry, Method, f"method.{name}"))}:
        own = dict(flatten(entry.get("backbone", {})))
        entry["backbone"] = config["backbone"][backbone] | own
    return build(entry, Method, f"method.{name}")


def _refuse_unused_settings(catalog: Catalog, name: str, overrides: Sequence[str]) -> None:
    """Refuse an override of another method's key, unless this method takes a setting from that key.

    The key is set to a mark, which then shows in this method's settings if it does.
    """
    for key, _ in flatten(parse_overrides(overrides)):
        if not key.startswith("method.") or key.startswith(f"method.{name}."):
            continue
        marked = load_config(catalog, _ANY_DATASET, [*overrides, f"{key}={_MARK}"])
        if _MARK not in dict(flatten(marked["method"][name])).values():
            other = key.split(".")[1]
            raise UnusedSetting(
                f"'{key}' is a setting of {other}, and has no effect on {name}. Leave it out, or use "
                f"--method {other}. The settings of {name} start with method.{name}."
            )


def configured_simulator(name: str, overrides: Sequence[str], config_dir: Path | None = None) -> Simulator:
    catalog = _NoSuite(config_dir)
    _require_prefixes(overrides, ("dataset.",), example="dataset.patients=500")
    config = load_config(catalog, name, overrides)
    return build_simulator(config["dataset"])


def _require_prefixes(overrides: Sequence[str], prefixes: tuple[str, ...], example: str) -> None:
    for text in overrides:
        if not text.lstrip("+").startswith(prefixes):
            raise InputError(
                f"'{text}' is no setting of this command. A setting starts with {' or '.join(prefixes)}, as "
                f"in {example}. Separate column names with commas, and quote those with spaces."
            )
