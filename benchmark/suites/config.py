"""A suite's whole config: the classes' defaults, then the YAML files, then the user's overrides.

Every default stays in its class. It is copied into the config here, so that it can be overridden and logged.
"""

import inspect
import re
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from importlib import import_module
from typing import Any, NamedTuple

from hydra.utils import get_class
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ...datasets import InputError, Simulator
from ...datasets.core.errors import unknown
from ...datasets.core.harder import KEYS as HARDER_KEYS
from ...methods import Backbone, Method, Training
from ..storage.names import flatten as flatten
from .building import Config, first_line, target_class
from .catalog import NAME, Catalog
from .overrides import PATH_KEY, parse_override
from .parts import GRID_KEYS, compose_part

Flat = dict[str, Any]  # by dotted key

LINK = re.compile(r"\$\{([\w.-]+)\}")  # a value that is another key's
SET_BY_THE_GRID = ("seed", "device", "backbone")


class Layers(NamedTuple):
    config: Config  # resolved
    unresolved: Flat  # with "${other.key}" where a setting follows another
    overridden: set[str]  # the keys that the user set
    leaders: dict[str, str]  # the method that each follower takes its settings from
    labels: dict[str, str]  # of the suite's variants


def load_config(catalog: Catalog, suite: str, overrides: Sequence[str]) -> Config:
    """The resolved config, as plain dictionaries."""
    return load_layers(catalog, suite, overrides).config


def load_layers(catalog: Catalog, suite: str, overrides: Sequence[str], part: Config | None = None) -> Layers:
    """`part` is one of the suite's `parts`."""
    layers = unresolved_layers(catalog, suite, overrides, part)
    flat, typed = layers.unresolved, PATH_KEY in layers.overridden
    try:
        tree = OmegaConf.create(_nested(_linked(flat | ({PATH_KEY: None} if typed else {}))))
        config: Any = OmegaConf.to_container(tree, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise InputError(f"Cannot resolve '{error.full_key}': {first_line(error)}. Set it.") from error
    if typed:
        config["dataset"]["path"] = flat[PATH_KEY]
    return layers._replace(config=config)


def unresolved_layers(catalog: Catalog, suite: str, overrides: Sequence[str], part: Config | None) -> Layers:
    """The same, without the `config`."""
    changes = dict(map(parse_override, overrides))
    dataset = changes.pop("dataset") if isinstance(changes.get("dataset"), str) else None
    composed = compose_part(catalog, suite, part or {}, dataset)
    entries = {name: catalog.entry("method", name) for name in catalog.names("method")}
    labels = _add_variants(entries, composed.pop("variants", {}), catalog.files["suite"][suite])
    leaders = _leaders(entries)
    own = [
        (f"method.{name}.{key}", value)
        for name, entry in entries.items()
        for key, value in _own_backbone(entry)
    ]
    flat = _defaults(catalog, composed["dataset"], entries, leaders)
    known = {*flat, *_optional_keys(flat, entries)}
    for key, value in [*own, *flatten(composed), *flatten(changes)]:
        if key not in known:
            raise _unknown_key(key, known, entries)
        flat[key] = value
    overridden = set(dict(flatten(changes)))
    return Layers({}, flat | _following(flat, overridden), overridden, leaders, labels)


def _own_backbone(entry: Config) -> list[tuple[str, Any]]:
    """Takes out of a method's entry what is no argument of its class, and gives its backbone's settings."""
    entry.pop("search", None)
    return list(flatten({"backbone": entry.pop("backbone")})) if "backbone" in entry else []


def _optional_keys(flat: Flat, entries: dict[str, Config]) -> list[str]:
    """Those that are in a config only where they are set: one method's backbone, and harder data."""
    settings = {key.split(".", 2)[2] for key in flat if key.startswith("backbone.")} - {"_target_"}
    neural = [
        name
        for name, entry in entries.items()
        if "backbone" in inspect.signature(get_class(entry["_target_"])).parameters
    ]
    return [f"method.{name}.backbone.{key}" for name in neural for key in settings] + [
        f"dataset.harder.{key}" for key in HARDER_KEYS
    ]


def _unknown_key(key: str, known: set[str], entries: dict[str, Config]) -> InputError:
    """For a method that exists, it suggests only that method's keys."""
    group, name, *_ = [*key.split("."), ""]
    if group != "method" or name not in entries:
        return unknown("key", key, known)
    prefix = f"method.{name}."
    if not (own := [k for k in known if k.startswith(prefix) and not k.endswith("_target_")]):
        return InputError(f"Unknown key '{key}': {name} has no settings. Leave it out.")
    if key.startswith(f"{prefix}backbone") and not any(k.startswith(f"{prefix}backbone.") for k in own):
        return InputError(f"Unknown key '{key}': {name} has no backbone. Leave it out.")
    return unknown("key", key, own)


def own_backbone(config: Config, leaders: dict[str, str], name: str) -> dict[str, tuple[str, Any]]:
    """By setting of this method's backbone: the method that states it, itself or a leader, and the value."""
    inherited = own_backbone(config, leaders, leaders[name]) if name in leaders else {}
    return inherited | {
        key: (name, value) for key, value in flatten(config["method"][name].get("backbone", {}))
    }


def _following(flat: Flat, overridden: set[str]) -> Flat:
    """Links that make an override of a common key win over the value that a method has of its own."""
    kinds = {key.removesuffix("._target_"): kind for key, kind in flat.items() if key.endswith("._target_")}
    links: Flat = {}
    for key in overridden:
        common, _, setting = key.rpartition(".")
        if common in kinds and common.startswith(("training", "backbone.")) and setting != "_target_":
            groups = (name for name in kinds if name.startswith("method.") and kinds[name] == kinds[common])
            links |= {f"{group}.{setting}": f"${{{key}}}" for group in groups}
    return {
        key: link
        for key, link in links.items()
        if key in flat and key not in overridden and not LINK.fullmatch(str(flat[key]))
    }


def _add_variants(entries: dict[str, Config], variants: Any, file: object) -> dict[str, str]:
    """A suite's variant follows a method but for the settings that it names. Gives the variants' labels."""
    if not isinstance(variants, dict) or not all(isinstance(v, dict) for v in variants.values()):
        raise InputError(f"Write the variants in {file} as 'NAME: {{follows: METHOD, SETTING: VALUE}}'.")
    labels = {}
    for name, variant in variants.items():
        if name in entries or not NAME.fullmatch(str(name)):
            raise InputError(f"Rename the variant '{name}' in {file}: it needs a plain name of its own.")
        if str(leader := variant.get("follows")) not in entries:
            raise unknown(f"method for {name} to follow", leader, entries)
        labels[name] = str(variant.pop("label", name))
        entries[name] = {"_target_": entries[leader]["_target_"], **variant}
    return labels


def _leaders(entries: dict[str, Config]) -> dict[str, str]:
    """Takes `follows` out of the entries."""
    leaders = {name: str(entry.pop("follows")) for name, entry in entries.items() if "follows" in entry}
    for name, leader in leaders.items():
        if leader not in entries:
            raise unknown("method", leader, entries)
        for _ in leaders:
            if leader == name:
                raise InputError(f"The method '{name}' follows itself in the end. Remove one 'follows'.")
            leader = leaders.get(leader, leader)
    return leaders


def _defaults(catalog: Catalog, dataset: Config, entries: dict[str, Config], leaders: dict[str, str]) -> Flat:
    flat: Flat = dict.fromkeys(
        (
            "description",
            "measure",
            "tuned",
            "bootstrap",
            "direct_path",
            "tuning.gamma",
            "tuning.tau",
            "tuning.seed",
            *GRID_KEYS,
        )
    )
    flat |= flatten({"training": _settings(Training(), {})})
    dataset = {key: value for key, value in dataset.items() if key.partition(".")[0] != "harder"}
    flat |= flatten({"dataset": _completed(dataset, Simulator, "dataset", {})})
    # A setting that a method leaves at the common default follows the common key.
    common: dict[Any, str] = {Training(): "training"}
    for name in catalog.names("backbone"):
        entry = _completed(catalog.entry("backbone", name), Backbone, f"backbone.{name}", {})
        flat |= flatten(entry, f"backbone.{name}.")
        common.setdefault(get_class(entry["_target_"])(), f"backbone.{name}")
    for name, entry in entries.items():
        flat |= flatten(_completed(entry, Method, f"method.{name}", common), f"method.{name}.")
    for name, leader in leaders.items():
        prefix, own = f"method.{name}.", dict(flatten(entries[name]))
        for key in [key.removeprefix(prefix) for key in flat if key.startswith(prefix)]:
            if key not in own and f"method.{leader}.{key}" in flat:
                flat[prefix + key] = f"${{method.{leader}.{key}}}"
    return flat


def _completed(entry: Config, kind: type, where: str, common: dict[Any, str]) -> Config:
    """A YAML entry over the defaults of the class that it names."""
    cls: type = target_class(entry, kind, where)
    parameters = {
        name: parameter.default
        for name, parameter in inspect.signature(cls).parameters.items()
        if not (kind is Method and name in SET_BY_THE_GRID)
    }
    for key in entry:
        if key != "_target_" and key not in parameters:
            raise unknown("key", f"{where}.{key}", [f"{where}.{name}" for name in ("_target_", *parameters)])
    plain = (bool, int, float, str, list, tuple, type(None))
    defaults = {
        k: _settings(v, common) for k, v in parameters.items() if is_dataclass(v) or isinstance(v, plain)
    }
    return _merged(defaults, entry)


def _settings(value: Any, common: dict[Any, str]) -> Any:
    """A default as config: a group of settings becomes a dictionary that names its class."""
    if not is_dataclass(value):
        return list(value) if isinstance(value, tuple) else value
    source = next((key for default, key in common.items() if default == value), None)
    settings = {
        f.name: f"${{{source}.{f.name}}}" if source else _settings(getattr(value, f.name), common)
        for f in fields(value)
    }
    return {"_target_": _class_name(type(value)), **settings}


def _class_name(cls: type) -> str:
    """The public name of a class that has one, so that stored settings outlast a move of its module."""
    package = __name__.partition(".")[0]
    if cls.__module__.startswith(f"{package}.") and cls.__name__ in import_module(package).__all__:
        return f"{package}.{cls.__name__}"
    return f"{cls.__module__}.{cls.__qualname__}"


def _merged(base: Any, update: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(update, dict)):
        return update
    if update.get("_target_", base.get("_target_")) != base.get("_target_") and "_target_" in base:
        return update  # another class has other settings
    return base | {key: _merged(base.get(key), value) for key, value in update.items()}


def _linked(flat: Flat) -> Flat:
    """Follows the links that end at a number. There are hundreds, and OmegaConf parses each slowly."""

    def end(value: Any, depth: int = 8) -> Any:
        link = LINK.fullmatch(value) if isinstance(value, str) and depth else None
        return end(flat.get(link[1]), depth - 1) if link else value

    return {
        key: found if isinstance(found := end(value), int | float) else value for key, value in flat.items()
    }


def _nested(flat: Flat) -> Config:
    tree: Config = {}
    for key, value in flat.items():
        *groups, last = key.split(".")
        group = tree
        for name in groups:
            group = group.setdefault(name, {})
        group[last] = value
    return tree
