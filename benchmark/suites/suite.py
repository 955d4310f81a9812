"""A suite's axes, and each method's settings on each backbone."""

import inspect
import json
import re
from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from typing import Annotated, Any

from pydantic import Field, NonNegativeFloat, NonNegativeInt, ValidationError

from ...datasets import InputError, Simulator
from ...datasets.core.errors import unknown
from ...datasets.core.settings import settings
from ...methods import Backbone, Method, Training
from ...methods.core.declared import PropensityStage
from ..measures import INTERVALS, MEASURES
from .axes import combinations
from .building import Config, build, build_simulator, invalid, target_class
from .catalog import Catalog
from .config import GRID_KEYS, LINK, Flat, flatten, load_layers, own_backbone, unresolved_layers
from .overrides import parse_override
from .parts import compose_part, named_methods, read_parts

SUITE_SWITCHES = ("tuned", "direct_path")  # keys that change settings without naming them


@settings
class Axes:
    methods: Annotated[list[str], Field(min_length=1)]
    backbones: Annotated[list[str], Field(min_length=1)]
    gammas: Annotated[list[NonNegativeFloat], Field(min_length=1)]
    taus: Annotated[list[NonNegativeInt], Field(min_length=1)]
    seeds: Annotated[list[NonNegativeInt], Field(min_length=1)]


class Suite:
    def __init__(
        self,
        catalog: Catalog,
        name: str,
        overrides: Sequence[str],
        part: Config | None = None,
        swept: Flat | None = None,
    ) -> None:
        """`swept` gives one value to each setting that has a list of them."""
        self.name = name
        self.swept = swept or {}
        self._catalog = catalog
        self._part = part
        self._overrides = overrides
        overrides = [
            *overrides,
            *(f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in self.swept.items()),
        ]
        self.config, self._unresolved, self._overridden, self.leaders, self.labels = load_layers(
            catalog, name, overrides, part
        )
        self._stated = self._overridden | set(dict(flatten(compose_part(catalog, name, part or {}))))
        self.config["methods"] = named_methods(catalog, self.config["methods"])
        self.bootstrap: int = self.config["bootstrap"] or 0
        if type(self.bootstrap) is not int or self.bootstrap < 0 or self.bootstrap == 1:
            raise InputError(
                f"'bootstrap' cannot be {self.bootstrap!r}. Give the number of refits, 2 or more."
            )
        self.axes, self.measures = _axes(self.config), _measures(self.config)
        if not isinstance(self.config["tuned"], bool):
            raise InputError(f"'tuned' cannot be {self.config['tuned']!r}. Use true or false.")
        self.direct_path: bool | None = self.config["direct_path"]
        if not isinstance(self.direct_path, bool | None):
            raise InputError(f"'direct_path' cannot be {self.direct_path!r}. Use true, false or null.")
        build(self.config["training"], Training, "training")
        for backbone, entry in self.config["backbone"].items():
            build(entry, Backbone, f"backbone.{backbone}")
        self.simulator = build_simulator(self.config["dataset"])
        for method in self.axes.methods:
            for key, (owner, _) in self._own_backbone(method).items():
                if not any(key in dict(flatten(self.config["backbone"][b])) for b in self.axes.backbones):
                    raise InputError(
                        f"method.{owner}.backbone.{key} is no setting of {' or '.join(self.axes.backbones)}. "
                        "Leave it out, or choose another of the backbones."
                    )

    def method_class(self, name: str) -> type[Method]:
        return target_class(self.config["method"][name], Method, f"method.{name}")

    def has_backbone(self, name: str) -> bool:
        return "backbone" in inspect.signature(self.method_class(name)).parameters

    def _own_backbone(self, name: str) -> dict[str, tuple[str, Any]]:
        return own_backbone(self.config, self.leaders, name) if self.has_backbone(name) else {}

    def family(self, name: str) -> str:
        """The method whose settings, and so whose first stage, this one starts from."""
        return self.family(self.leaders[name]) if name in self.leaders else name

    def method_settings(self, name: str, backbone: str, tuned: Flat | None = None) -> Config:
        """What builds the method. `tuned` values change every setting that is not pinned."""
        entry = self.config["method"][name]
        if not {"seed", "device"} <= set(inspect.signature(self.method_class(name)).parameters):
            raise InputError(
                f"{entry['_target_']} must take `seed` and `device`. Decorate it with @configurable."
            )
        entry = deepcopy(
            entry | ({"backbone": self.config["backbone"][backbone]} if self.has_backbone(name) else {})
        )
        known = dict(flatten(entry))
        values = {
            key: self.direct_path
            for key in known
            if self._decides_path(name, key) and not self.is_stated(name, backbone, key)
        }
        values |= {
            f"backbone.{key}": value
            for key, (_, value) in self._own_backbone(name).items()
            if f"backbone.{key}" in known
        }
        for key, value in (tuned or {}).items():
            if key not in known or key.endswith("_target_"):
                raise unknown(f"setting of {name}", key, (k for k in known if not k.endswith("_target_")))
            if not self.is_pinned(name, backbone, key):
                values[key] = value
        for key, value in values.items():
            *groups, last = key.split(".")
            group = entry
            for part in groups:
                group = group[part]
            group[last] = value
        return entry

    def _decides_path(self, name: str, key: str) -> bool:
        """Whether the suite's `direct_path` sets this setting.

        False takes the path from every network, and switches off the method's other additions. True gives
        the path to the networks that predict outcomes.
        """
        if key in self.method_class(name).additions:
            return self.direct_path is False
        network, _, setting = key.rpartition(".")
        if setting != "direct_path" or self.direct_path is None:
            return False
        if not self.direct_path:
            return True
        cls = self.method_class(name)
        if cls.first_stage and network == cls.first_stage.backbone:
            return not isinstance(cls.first_stage, PropensityStage)
        return network == "backbone" and cls.supports.outcomes

    def gathered(self, name: str, backbone: str, own: Callable[[str], Flat]) -> Flat:
        """A method's `own(name)` values, and another method's for each setting that it takes from that."""
        values = {}
        for key, _ in flatten(self.method_settings(name, backbone)):
            source: str | None = name
            while source and key not in own(source):
                source = self._source(source, key)
            if source:
                values[key] = own(source)[key]
        return values | own(name)

    def _source(self, name: str, key: str) -> str | None:
        if key.startswith("backbone."):
            return self.leaders.get(name)
        link = re.fullmatch(
            rf"\$\{{method\.([\w-]+)\.{re.escape(key)}\}}", str(self._unresolved.get(f"method.{name}.{key}"))
        )
        return link[1] if link else None

    def is_pinned(self, name: str, backbone: str, key: str) -> bool:
        """Whether the user's overrides decide this setting of this method, or the suite its direct path."""
        if self._decides_path(name, key):
            return True
        if key.endswith(".direct_path"):
            return self.is_stated(name, backbone, key)
        source = self._config_key(name, backbone, key)
        return self._is_among(self._overridden, source) or self._is_own_backbone(name, key)

    def is_stated(self, name: str, backbone: str, key: str) -> bool:
        """Whether the overrides or the suite's own file decide it."""
        return self._is_among(self._stated, self._config_key(name, backbone, key)) or self._is_own_backbone(
            name, key
        )

    def reaching(self, values: Flat, name: str, backbone: str, settings: Iterable[str] | None = None) -> Flat:
        """Those of these config keys' `values` that decide a setting of the method, or one of `settings`."""
        if not values:
            return {}
        if settings is None:
            settings = dict(flatten(self.method_settings(name, backbone)))
        sources = [self._config_key(name, backbone, key) for key in settings]
        return {key: value for key, value in values.items() if any(self._is_among({key}, s) for s in sources)}

    @property
    def setting_overrides(self) -> Flat:
        """The user's overrides that can change a method's settings, with one value for each that is swept."""
        values = dict(flatten(dict(map(parse_override, self._overrides))))
        return {key: self.swept.get(key, value) for key, value in values.items() if _sets_methods(key)}

    def without_setting_overrides(self) -> "Suite":
        kept = [text for text in self._overrides if not _sets_methods(parse_override(text)[0])]
        swept = {key: value for key, value in self.swept.items() if key not in self.setting_overrides}
        return Suite(self._catalog, self.name, kept, self._part, swept)

    def _is_own_backbone(self, name: str, key: str) -> bool:
        return key.startswith("backbone.") and key.removeprefix("backbone.") in self._own_backbone(name)

    def _config_key(self, name: str, backbone: str, key: str) -> str:
        group, _, rest = key.partition(".")
        if self._is_own_backbone(name, key):
            return f"method.{self._own_backbone(name)[rest][0]}.{key}"
        return f"backbone.{backbone}.{rest}" if group == "backbone" else f"method.{name}.{key}"

    def _is_among(self, keys: set[str], key: str) -> bool:
        """Itself, or a key whose value it takes."""
        source = LINK.fullmatch(str(self._unresolved.get(key)))
        return key in keys or (source is not None and self._is_among(keys, source[1]))


def _sets_methods(key: str) -> bool:
    return key.partition(".")[0] in ("method", "training", "backbone", *SUITE_SWITCHES)


def suite_parts(catalog: Catalog, name: str, overrides: Sequence[str]) -> list[Suite]:
    """Each of the suite's parts, under the overrides.

    If they are on different datasets, `dataset=NAME` selects among them, and a `dataset.*` key goes to
    those that have it. Settings that have lists give a part for each combination of their values.
    """
    parts, changes = read_parts(catalog, name), [parse_override(text) for text in overrides]
    if len({part.get("dataset") for part in parts}) == 1:
        return [suite for part in parts for suite in _by_values(catalog, name, overrides, part)]
    if isinstance(chosen := dict(changes).get("dataset"), str):
        names = [part["dataset"] for part in parts if "dataset" in part]
        if not (parts := [part for part in parts if part.get("dataset") == chosen]):
            raise unknown(f"dataset of the suite {name}", chosen, names)
    keys = [_data_keys(compose_part(catalog, name, part)["dataset"]) for part in parts]
    suites = []
    for part, own in zip(parts, keys, strict=True):
        foreign = set().union(*keys) - own
        kept = [text for text, (key, _) in zip(overrides, changes, strict=True) if key not in foreign]
        suites += _by_values(catalog, name, kept, part)
    return suites


def _by_values(catalog: Catalog, name: str, overrides: Sequence[str], part: Config) -> list[Suite]:
    flat = unresolved_layers(catalog, name, overrides, part).unresolved
    return [Suite(catalog, name, overrides, part, swept) for swept in combinations(flat)]


def _data_keys(dataset: Config) -> set[str]:
    fields = inspect.signature(target_class(dataset, Simulator, "dataset")).parameters
    return {f"dataset.{name}" for name in fields}


def _measures(config: Config) -> tuple[str, ...]:
    names = config["measure"] if isinstance(config["measure"], list) else [config["measure"]]
    for name in names:
        if name not in MEASURES:
            raise unknown("measure", name, MEASURES)
    return tuple(name for name in MEASURES if name in names or (name == INTERVALS and config["bootstrap"]))


def _axes(config: Config) -> Axes:
    lists = {key: config[key] if isinstance(config[key], list) else [config[key]] for key in GRID_KEYS}
    for group in ("method", "backbone"):
        for name in lists[f"{group}s"]:
            if not isinstance(name, str) or name not in config[group]:
                raise unknown(group, name, config[group])
    try:
        axes = Axes(**lists)
    except ValidationError as error:
        raise invalid(error, "The grid") from None
    return Axes(**{key: list(dict.fromkeys(getattr(axes, key))) for key in GRID_KEYS})
