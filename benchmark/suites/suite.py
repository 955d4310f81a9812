"""A suite's axes, and each method's settings on each backbone. `config.py` says which setting wins."""

import inspect
import json
from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from typing import Annotated, Any, NamedTuple

from pydantic import Field, NonNegativeFloat, NonNegativeInt, ValidationError

from ...datasets import InputError, Simulator
from ...datasets.core.errors import unknown
from ...datasets.core.settings import settings
from ...methods import Backbone, Method, Training
from ...methods.core.declared import PropensityStage
from ..measures import INTERVALS, MEASURES
from ..storage.names import flatten
from .axes import combinations
from .building import Config, build, build_simulator, invalid, target_class
from .catalog import Catalog
from .config import Flat, merge_config, set_nested
from .limits import GRID_KEYS, MAX_CELLS, cell_count, check_sizes, require_at_most
from .overrides import as_list, parse_override, parse_overrides
from .parts import compose_part, named_methods, read_parts

SUITE_SWITCHES = ("tuned", "direct_path")  # keys that change settings without naming them


@settings
class Axes:
    methods: Annotated[list[str], Field(min_length=1)]
    backbones: Annotated[list[str], Field(min_length=1)]
    gammas: Annotated[list[NonNegativeFloat], Field(min_length=1)]
    taus: Annotated[list[NonNegativeInt], Field(min_length=1)]
    seeds: Annotated[list[NonNegativeInt], Field(min_length=1)]


class _OwnSetting(NamedTuple):
    """A setting under `method.NAME.backbone`."""

    owner: str  # the method that states it, which may be a leader of the method that has it
    value: Any


class Suite:
    """One part of a suite under the user's overrides, checked and ready to give its methods' settings.

    A *key* is a dotted name in the whole config, such as `method.ha.training.epochs`. A *setting* is a
    dotted name within one method, such as `training.epochs`. The *leader* of a method is another method,
    whose settings it starts from.
    """

    def __init__(
        self,
        catalog: Catalog,
        name: str,
        overrides: Sequence[str],
        part: Config | None = None,
        swept: Flat | None = None,
    ) -> None:
        """`swept` gives one value to each key that has a list of them."""
        self.name = name
        self.swept = swept or {}
        self._catalog = catalog
        self._part = part or {}
        self._overrides = overrides
        chosen = [f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in self.swept.items()]
        self._merged = merge_config(catalog, name, [*overrides, *chosen], self._part)
        self.leaders = self._merged.leaders
        self.labels = self._merged.labels
        self.config = self._merged.resolved()
        in_the_suites_file = {key for key, _ in flatten(compose_part(catalog, name, self._part))}
        self._stated = self._merged.overridden | in_the_suites_file

        self.config["methods"] = named_methods(catalog, self.config["methods"])
        check_sizes(dict(flatten(self.config)))
        self.bootstrap = _bootstrap(self.config)
        self.axes = _axes(self.config)
        self.measures = _measures(self.config)
        _check_switches(self.config)
        self.direct_path: bool | None = self.config["direct_path"]
        build(self.config["training"], Training, "training")
        for backbone, entry in self.config["backbone"].items():
            build(entry, Backbone, f"backbone.{backbone}")
        self.simulator = build_simulator(self.config["dataset"])
        self._check_own_backbones()

    def _check_own_backbones(self) -> None:
        entries = [self.config["backbone"][name] for name in self.axes.backbones]
        known = {setting for entry in entries for setting, _ in flatten(entry, "backbone.")}
        for method in self.axes.methods:
            for setting, own in self._own_backbone(method).items():
                if setting not in known:
                    raise InputError(
                        f"method.{own.owner}.{setting} is no setting of {' or '.join(self.axes.backbones)}. "
                        "Leave it out, or choose another of the backbones."
                    )

    def method_class(self, name: str) -> type[Method]:
        return target_class(self.config["method"][name], Method, f"method.{name}")

    def has_backbone(self, name: str) -> bool:
        return "backbone" in inspect.signature(self.method_class(name)).parameters

    def family(self, name: str) -> str:
        """The method whose settings, and so whose first stage, this one starts from."""
        return self.family(self.leaders[name]) if name in self.leaders else name

    def method_settings(self, name: str, backbone: str, tuned: Flat | None = None) -> Config:
        """What builds the method. `tuned` values change every setting that is not pinned."""
        entry = deepcopy(self.config["method"][name])
        if not {"seed", "device"} <= set(inspect.signature(self.method_class(name)).parameters):
            raise InputError(
                f"{entry['_target_']} must take `seed` and `device`. Decorate it with @configurable."
            )
        if self.has_backbone(name):
            entry["backbone"] = deepcopy(self.config["backbone"][backbone])
        known = [setting for setting, _ in flatten(entry)]
        for setting in known:
            if self._follows_direct_path(name, setting) and not self.is_stated(name, backbone, setting):
                set_nested(entry, setting, self.direct_path)
        for setting, own in self._own_backbone(name).items():
            if setting in known:
                set_nested(entry, setting, own.value)
        tunable = [setting for setting in known if not setting.endswith("_target_")]
        for setting, value in (tuned or {}).items():
            if setting not in tunable:
                raise unknown(f"setting of {name}", setting, tunable)
            if not self.is_pinned(name, backbone, setting):
                set_nested(entry, setting, value)
        return entry

    def is_pinned(self, name: str, backbone: str, setting: str) -> bool:
        """Whether no tuned value may change this setting of this method."""
        if self._follows_direct_path(name, setting):
            return True
        # An override pins any setting. A value in the file of the suite pins only a `direct_path`.
        keys = self._stated if setting.endswith(".direct_path") else self._merged.overridden
        return self._is_decided_by(keys, name, backbone, setting)

    def is_stated(self, name: str, backbone: str, setting: str) -> bool:
        """Whether an override, the suite's own file or `method.NAME.backbone` decides this setting."""
        return self._is_decided_by(self._stated, name, backbone, setting)

    def deciding(self, values: Flat, name: str, backbone: str, settings: Iterable[str] | None = None) -> Flat:
        """The items of `values` whose keys decide one of `settings`, by default any of the method's."""
        if not values:
            return {}
        if settings is None:
            settings = dict(flatten(self.method_settings(name, backbone)))
        sources = {key for setting in settings for key in self._sources(name, backbone, setting)}
        return {key: value for key, value in values.items() if key in sources}

    def gathered(self, name: str, backbone: str, values_of: Callable[[str], Flat]) -> Flat:
        """The values that `values_of` has for this method, completed with those that it has for its leaders.

        The value of a leader is used only for a setting that this method takes from that leader.
        """
        values = {}
        for setting, _ in flatten(self.method_settings(name, backbone)):
            method: str | None = name
            while method and setting not in values_of(method):
                method = self._leader_in(method, setting)
            if method:
                values[setting] = values_of(method)[setting]
        return values | values_of(name)

    @property
    def setting_overrides(self) -> Flat:
        """The user's overrides that can change a method's settings, with one value for each that is swept."""
        values = flatten(parse_overrides(self._overrides))
        return {key: self.swept.get(key, value) for key, value in values if _sets_methods(key)}

    def without_setting_overrides(self) -> "Suite":
        kept = [text for text in self._overrides if not _sets_methods(parse_override(text)[0])]
        swept = {key: value for key, value in self.swept.items() if key not in self.setting_overrides}
        return Suite(self._catalog, self.name, kept, self._part, swept)

    def _own_backbone(self, name: str) -> dict[str, _OwnSetting]:
        """The `backbone.*` settings that this method, or one that it follows, has of its own."""
        if not self.has_backbone(name):
            return {}
        found: dict[str, _OwnSetting] = {}
        method: str | None = name
        while method:
            own = flatten(self.config["method"][method].get("backbone", {}), "backbone.")
            found = {setting: _OwnSetting(method, value) for setting, value in own} | found
            method = self.leaders.get(method)
        return found

    def _follows_direct_path(self, name: str, setting: str) -> bool:
        """Whether the suite's `direct_path` switch sets this setting.

        False takes the path from every network, and switches off the method's other additions. True gives
        the path to the networks that predict outcomes.
        """
        cls = self.method_class(name)
        if setting in cls.additions:
            return self.direct_path is False
        network, _, last = setting.rpartition(".")
        if last != "direct_path" or self.direct_path is None:
            return False
        if not self.direct_path:
            return True
        if cls.first_stage and network == cls.first_stage.backbone:
            return not isinstance(cls.first_stage, PropensityStage)
        return network == "backbone" and cls.supports.outcomes

    def _leader_in(self, name: str, setting: str) -> str | None:
        """The method from which this one takes this setting, if it takes it from another."""
        if setting.startswith("backbone."):
            return self.leaders.get(name)
        source = self._merged.links.get(f"method.{name}.{setting}", "")
        group, _, rest = source.partition(".")
        leader, _, leaders_setting = rest.partition(".")
        return leader if group == "method" and leaders_setting == setting else None

    def _sources(self, name: str, backbone: str, setting: str) -> list[str]:
        """The key that holds this setting, and then each key whose value it takes."""
        if not setting.startswith("backbone."):
            key = f"method.{name}.{setting}"
        elif own := self._own_backbone(name).get(setting):
            key = f"method.{own.owner}.{setting}"
        else:
            key = f"backbone.{backbone}.{setting.removeprefix('backbone.')}"
        return self._merged.sources(key)

    def _is_decided_by(self, keys: set[str], name: str, backbone: str, setting: str) -> bool:
        """Whether one of these keys decides the setting, or the method has it in its own backbone."""
        if setting.startswith("backbone.") and setting in self._own_backbone(name):
            return True
        return not keys.isdisjoint(self._sources(name, backbone, setting))


def _sets_methods(key: str) -> bool:
    return key.partition(".")[0] in ("method", "training", "backbone", *SUITE_SWITCHES)


def suite_parts(catalog: Catalog, name: str, overrides: Sequence[str]) -> list[Suite]:
    """Each of the suite's parts, under the overrides.

    If they are on different datasets, `dataset=NAME` selects among them, and a `dataset.*` key goes to
    those that have it. Settings that have lists give a part for each combination of their values.
    """
    parts = read_parts(catalog, name)
    chosen = parse_overrides(overrides).get("dataset")
    if len({part.get("dataset") for part in parts}) == 1:
        return [suite for part in parts for suite in _swept_suites(catalog, name, overrides, part)]
    if isinstance(chosen, str):
        datasets = [part["dataset"] for part in parts if "dataset" in part]
        if chosen not in datasets:
            raise unknown(f"dataset of the suite {name}", chosen, datasets)
        parts = [part for part in parts if part.get("dataset") == chosen]
    data_keys = [_data_keys(compose_part(catalog, name, part)["dataset"]) for part in parts]
    suites = []
    for part, own_keys in zip(parts, data_keys, strict=True):
        keys_of_others = set().union(*data_keys) - own_keys
        kept = [text for text in overrides if parse_override(text)[0] not in keys_of_others]
        suites += _swept_suites(catalog, name, kept, part)
    return suites


def _swept_suites(catalog: Catalog, name: str, overrides: Sequence[str], part: Config) -> list[Suite]:
    """The part, once for each combination of the values that are swept."""
    values = merge_config(catalog, name, overrides, part).values
    swept = combinations(values)
    require_at_most(len(swept) * cell_count(values), MAX_CELLS, "The runs of this grid")
    return [Suite(catalog, name, overrides, part, own) for own in swept]


def _data_keys(dataset: Config) -> set[str]:
    fields = inspect.signature(target_class(dataset, Simulator, "dataset")).parameters
    return {f"dataset.{name}" for name in fields}


def _bootstrap(config: Config) -> int:
    refits = config["bootstrap"] or 0
    if type(refits) is not int or refits < 0 or refits == 1:
        raise InputError(f"'bootstrap' cannot be {refits!r}. Give the number of refits, 2 or more.")
    return refits


def _check_switches(config: Config) -> None:
    if not isinstance(config["tuned"], bool):
        raise InputError(f"'tuned' cannot be {config['tuned']!r}. Use true or false.")
    if not isinstance(config["direct_path"], bool | None):
        raise InputError(f"'direct_path' cannot be {config['direct_path']!r}. Use true, false or null.")


def _measures(config: Config) -> tuple[str, ...]:
    names = as_list(config["measure"])
    for name in names:
        if name not in MEASURES:
            raise unknown("measure", name, MEASURES)
    if config["bootstrap"]:
        names = [*names, INTERVALS]
    return tuple(name for name in MEASURES if name in names)


def _axes(config: Config) -> Axes:
    lists = {key: as_list(config[key]) for key in GRID_KEYS}
    for group in ("method", "backbone"):
        for name in lists[f"{group}s"]:
            if not isinstance(name, str) or name not in config[group]:
                raise unknown(group, name, config[group])
    try:
        axes = Axes(**lists)
    except ValidationError as error:
        raise invalid(error, "The grid") from None
    without_repeats = {key: list(dict.fromkeys(getattr(axes, key))) for key in GRID_KEYS}
    return Axes(**without_repeats)
