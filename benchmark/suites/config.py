"""A suite's whole config, and which setting wins.

For one setting of one method, the first of these that gives a value wins:

1. `method.NAME.backbone.*`, wherever it is written.
2. The user's overrides. One for the method's own key wins over one for its leader's key or a common key.
3. The suite's `direct_path` switch, unless the suite's file gives that setting itself.
4. The tuned settings in the user's store, except a `direct_path` that the suite's file gives.
5. The suite's part, then the suite's file, then `config.yaml`.
6. The package's tuned settings.
7. The method's, backbone's or dataset's own YAML file, or the suite's definition of a variant.
8. The class's default. It is copied into the config, so that it can be overridden and logged.

`merge_config` merges 8, 7, 5 and 2, which hold for the whole suite. The others depend on the method and its
backbone: `Tuned.values` chooses between 6 and 4, and `Suite.method_settings` applies them with 3 and 1.

A value may be a link, "${other.key}", and then takes that key's final value. Links are how one key reaches
many methods. A group of settings that a class leaves at the common default is linked to the common keys,
`training.*` or `backbone.NAME.*`. A method that `follows` another is linked to that leader. So a common key
in a suite's file does not reach a value that a method has of its own. An override of that key does.
"""

import inspect
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from importlib import import_module
from typing import Any

from hydra.utils import get_class
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ...datasets import InputError, Simulator
from ...datasets.core.errors import unknown
from ...datasets.core.harder import HARDER_KEYS
from ...methods import Backbone, Method, Training
from ..storage.names import flatten
from .building import Config, first_line, target_class
from .catalog import NAME, Catalog
from .limits import GRID_KEYS
from .overrides import PATH_KEY, parse_overrides
from .parts import compose_part

Flat = dict[str, Any]  # by dotted key

_LINK = re.compile(r"\$\{([\w.-]+)\}")
_SET_BY_THE_GRID = ("seed", "device", "backbone")
_SUITE_KEYS = ("description", "measure", "tuned", "bootstrap", "direct_path")
_TUNING_KEYS = ("tuning.gamma", "tuning.tau", "tuning.seed")
_YAML_TYPES = (bool, int, float, str, list, tuple, type(None))


@dataclass(frozen=True)
class MergedConfig:
    """A config whose links are not resolved yet, so that each value can be traced to its source."""

    values: Flat
    overridden: set[str]  # the keys that the user set
    leaders: dict[str, str]  # the method that each follower takes its settings from
    labels: dict[str, str]  # of the suite's variants

    @cached_property
    def links(self) -> dict[str, str]:
        """For each key whose value is a link, the key that it names."""
        matches = {key: _LINK.fullmatch(str(value)) for key, value in self.values.items()}
        return {key: match[1] for key, match in matches.items() if match}

    def sources(self, key: str) -> list[str]:
        """The key itself, and then each key that its links lead to."""
        chain = [key]
        while chain[-1] in self.links and self.links[chain[-1]] not in chain:
            chain.append(self.links[chain[-1]])
        return chain

    def resolved(self) -> Config:
        """The config as nested dictionaries, with each link replaced by its value."""
        values = dict(self.values)
        # There are hundreds of links and OmegaConf parses each slowly, so numbers are looked up here.
        for key in self.links:
            value = self.values.get(self.sources(key)[-1])
            if isinstance(value, int | float):
                values[key] = value
        has_typed_path = PATH_KEY in self.overridden
        if has_typed_path:  # it may contain "${", so OmegaConf must not see it
            values[PATH_KEY] = None
        try:
            tree = OmegaConf.create(_nested(values))
            config: Any = OmegaConf.to_container(tree, resolve=True, throw_on_missing=True)
        except OmegaConfBaseException as error:
            raise InputError(f"Cannot resolve '{error.full_key}': {first_line(error)}. Set it.") from error
        if has_typed_path:
            config["dataset"]["path"] = self.values[PATH_KEY]
        return config


def load_config(catalog: Catalog, suite: str, overrides: Sequence[str]) -> Config:
    """The resolved config, as plain dictionaries."""
    return merge_config(catalog, suite, overrides, part={}).resolved()


def merge_config(catalog: Catalog, suite: str, overrides: Sequence[str], part: Config) -> MergedConfig:
    """Merge the defaults, the YAML files and the overrides. `part` is one of the suite's `parts`."""
    changes = parse_overrides(overrides)
    dataset = changes.pop("dataset") if isinstance(changes.get("dataset"), str) else None
    suite_keys = compose_part(catalog, suite, part, dataset)
    entries = {name: catalog.entry("method", name) for name in catalog.names("method")}
    labels = _add_variants(entries, suite_keys.pop("variants", {}), catalog.files["suite"][suite])
    # `follows`, `backbone` and `search` are not settings of a method's class, so they leave its entry.
    leaders = _pop_leaders(entries)
    own_backbones = _pop_backbones(entries)
    for entry in entries.values():
        entry.pop("search", None)

    values = _defaults(catalog, suite_keys["dataset"], entries, leaders)
    known = {*values, *_optional_keys(values, entries)}
    for layer in (own_backbones, suite_keys, changes):
        for key, value in flatten(layer):
            if key not in known:
                raise _unknown_key(key, known, entries)
            values[key] = value
    overridden = {key for key, _ in flatten(changes)}
    values |= _links_to_common_overrides(values, overridden)
    return MergedConfig(values=values, overridden=overridden, leaders=leaders, labels=labels)


def _add_variants(entries: dict[str, Config], variants: Any, file: object) -> dict[str, str]:
    """Add the suite's variants to the methods' entries, and return their labels.

    A variant follows a method, except in the settings that it names.
    """
    if not isinstance(variants, dict) or not all(isinstance(v, dict) for v in variants.values()):
        raise InputError(f"Write the variants in {file} as 'NAME: {{follows: METHOD, SETTING: VALUE}}'.")
    labels = {}
    for name, variant in variants.items():
        if name in entries or not NAME.fullmatch(str(name)):
            raise InputError(f"Rename the variant '{name}' in {file}: it needs a plain name of its own.")
        leader = variant.get("follows")
        if str(leader) not in entries:
            raise unknown(f"method for {name} to follow", leader, entries)
        labels[name] = str(variant.pop("label", name))
        entries[name] = {"_target_": entries[leader]["_target_"], **variant}
    return labels


def _pop_leaders(entries: dict[str, Config]) -> dict[str, str]:
    leaders = {name: str(entry.pop("follows")) for name, entry in entries.items() if "follows" in entry}
    for name, leader in leaders.items():
        if leader not in entries:
            raise unknown("method", leader, entries)
        for _ in range(len(leaders)):  # no circle is longer than this
            if leader == name:
                raise InputError(f"The method '{name}' follows itself in the end. Remove one 'follows'.")
            leader = leaders.get(leader, leader)
    return leaders


def _pop_backbones(entries: dict[str, Config]) -> Config:
    return {
        f"method.{name}.backbone": entry.pop("backbone")
        for name, entry in entries.items()
        if "backbone" in entry
    }


def _optional_keys(values: Flat, entries: dict[str, Config]) -> list[str]:
    """The keys that a config has only if they are set: one method's backbone, and harder data."""
    backbone_settings = {key.split(".", 2)[2] for key in values if key.startswith("backbone.")} - {"_target_"}
    keys = [f"dataset.harder.{key}" for key in HARDER_KEYS]
    for name, entry in entries.items():
        if "backbone" in inspect.signature(get_class(entry["_target_"])).parameters:
            keys += [f"method.{name}.backbone.{setting}" for setting in backbone_settings]
    return keys


def _unknown_key(key: str, known: set[str], entries: dict[str, Config]) -> InputError:
    """If the key names a method that exists, only that method's keys are suggested."""
    group, _, rest = key.partition(".")
    name = rest.partition(".")[0]
    if group != "method" or name not in entries:
        return unknown("key", key, known)
    prefix = f"method.{name}."
    own = [other for other in known if other.startswith(prefix) and not other.endswith("_target_")]
    if not own:
        return InputError(f"Unknown key '{key}': {name} has no settings. Leave it out.")
    has_backbone = any(other.startswith(f"{prefix}backbone.") for other in own)
    if key.startswith(f"{prefix}backbone") and not has_backbone:
        return InputError(f"Unknown key '{key}': {name} has no backbone. Leave it out.")
    return unknown("key", key, own)


def _links_to_common_overrides(values: Flat, overridden: set[str]) -> Flat:
    """Links that make an override of a common key win over the value that a method has of its own."""
    classes = {key.removesuffix("._target_"): cls for key, cls in values.items() if key.endswith("._target_")}
    links: Flat = {}
    for key in overridden:
        common, _, setting = key.rpartition(".")
        if common not in classes or not common.startswith(("training", "backbone.")) or setting == "_target_":
            continue
        for group, cls in classes.items():
            own = f"{group}.{setting}"
            is_alike = group.startswith("method.") and cls == classes[common]
            if is_alike and own in values and own not in overridden and not _LINK.fullmatch(str(values[own])):
                links[own] = _link_to(key)
    return links


def _link_to(key: str) -> str:
    return "${" + key + "}"


def _defaults(catalog: Catalog, dataset: Config, entries: dict[str, Config], leaders: dict[str, str]) -> Flat:
    """Every key, with the value that its class or its own YAML file gives it."""
    values: Flat = dict.fromkeys((*_SUITE_KEYS, *_TUNING_KEYS, *GRID_KEYS))
    values |= flatten(_as_config(Training(), {}), "training.")
    dataset = {key: value for key, value in dataset.items() if key.partition(".")[0] != "harder"}
    values |= flatten(_with_defaults(dataset, Simulator, "dataset", {}), "dataset.")
    common: dict[Any, str] = {Training(): "training"}  # the key of each common group, by its default
    for name in catalog.names("backbone"):
        entry = _with_defaults(catalog.entry("backbone", name), Backbone, f"backbone.{name}", {})
        values |= flatten(entry, f"backbone.{name}.")
        backbone_class = get_class(entry["_target_"])
        common.setdefault(backbone_class(), f"backbone.{name}")
    for name, entry in entries.items():
        values |= flatten(_with_defaults(entry, Method, f"method.{name}", common), f"method.{name}.")
    for name, leader in leaders.items():
        prefix = f"method.{name}."
        stated = dict(flatten(entries[name]))
        settings = [key.removeprefix(prefix) for key in values if key.startswith(prefix)]
        for setting in settings:
            if setting not in stated and f"method.{leader}.{setting}" in values:
                values[prefix + setting] = _link_to(f"method.{leader}.{setting}")
    return values


def _with_defaults(entry: Config, kind: type, where: str, common: dict[Any, str]) -> Config:
    """A YAML entry, completed with the defaults of the class that it names."""
    cls: type = target_class(entry, kind, where)
    parameters = {
        name: parameter.default
        for name, parameter in inspect.signature(cls).parameters.items()
        if not (kind is Method and name in _SET_BY_THE_GRID)
    }
    for key in entry:
        if key != "_target_" and key not in parameters:
            raise unknown("key", f"{where}.{key}", [f"{where}.{name}" for name in ("_target_", *parameters)])
    defaults = {
        name: _as_config(default, common)
        for name, default in parameters.items()
        if is_dataclass(default) or isinstance(default, _YAML_TYPES)
    }
    return _merged(defaults, entry)


def _as_config(default: Any, common: dict[Any, str]) -> Any:
    """A default as config. A group of settings becomes a dictionary that names its class.

    The settings of a group that equals one of the `common` defaults become links to that common group.
    """
    if not is_dataclass(default):
        return list(default) if isinstance(default, tuple) else default
    common_key = next((key for other, key in common.items() if other == default), None)
    config = {"_target_": _class_name(type(default))}
    for field in fields(default):
        if common_key:
            config[field.name] = _link_to(f"{common_key}.{field.name}")
        else:
            config[field.name] = _as_config(getattr(default, field.name), common)
    return config


def _class_name(cls: type) -> str:
    """The public name of a class that has one, so that stored settings outlast a move of its module."""
    package = __name__.partition(".")[0]
    if cls.__module__.startswith(f"{package}.") and cls.__name__ in import_module(package).__all__:
        return f"{package}.{cls.__name__}"
    return f"{cls.__module__}.{cls.__qualname__}"


def _merged(base: Any, update: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(update, dict)):
        return update
    if "_target_" in base and "_target_" in update and base["_target_"] != update["_target_"]:
        return update  # another class has other settings
    return base | {key: _merged(base.get(key), value) for key, value in update.items()}


def _nested(values: Flat) -> Config:
    tree: Config = {}
    for key, value in values.items():
        set_nested(tree, key, value)
    return tree


def set_nested(tree: Config, key: str, value: Any) -> None:
    """Set a dotted key in nested dictionaries."""
    *groups, last = key.split(".")
    for name in groups:
        tree = tree.setdefault(name, {})
    tree[last] = value
