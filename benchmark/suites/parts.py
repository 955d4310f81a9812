"""A suite whose grid is no single product lists `parts`. Each replaces some of the suite's keys."""

import itertools
from typing import Any

from ...datasets.core.errors import InputError
from .catalog import Catalog
from .declarations import declarations
from .limits import GRID_KEYS

PART_KEYS = (*GRID_KEYS, "dataset")
_EVERY_METHOD = "all"
_LEFT_OUT_OF_ALL = ("gnet_ours",)  # at its defaults it is the same as gnet


def read_parts(catalog: Catalog, suite: str) -> list[dict[str, Any]]:
    """The suite's parts. A suite that lists none has one part, which replaces nothing."""
    parts = catalog.suite(suite).get("parts", [{}])
    if not (isinstance(parts, list) and parts and all(map(_is_part, parts))):
        raise InputError(
            f"Write the parts in {catalog.files['suite'][suite]} as a list of '- {{KEY: VALUE, ...}}', "
            f"with any of the keys {', '.join(GRID_KEYS)}, 'dataset: NAME' and 'dataset.SETTING: VALUE'."
        )
    return parts


def _is_part(part: Any) -> bool:
    return (
        isinstance(part, dict)
        and all(key in PART_KEYS or str(key).startswith("dataset.") for key in part)
        and isinstance(part.get("dataset", ""), str)
    )


def named_methods(catalog: Catalog, methods: Any) -> Any:
    """`all` stands for every method that is no ablation, with the reference rows last."""
    if methods not in (_EVERY_METHOD, [_EVERY_METHOD]) or _EVERY_METHOD in catalog.names("method"):
        return methods
    roles = {name: role_of(catalog, name) for name in catalog.names("method") if name not in _LEFT_OUT_OF_ALL}
    names = [name for name, role in roles.items() if role != "ablation"]
    return sorted(names, key=lambda name: roles[name] == "reference")


def role_of(catalog: Catalog, name: str) -> str:
    return declarations(catalog.entry("method", name)["_target_"], ["role"])["role"]


def compose_part(
    catalog: Catalog, suite: str, part: dict[str, Any], dataset: str | None = None
) -> dict[str, Any]:
    """The suite's keys, with the part's in their place. `dataset` replaces the one that either names."""
    if dataset is None:
        dataset = part.get("dataset")
    overrides = []
    if dataset is not None:
        catalog.require("dataset", dataset)
        overrides.append(f"dataset={dataset}")
    composed = catalog.suite(suite, overrides)
    composed.pop("parts", None)
    if "dataset" not in part or part["dataset"] == dataset:  # otherwise its keys are of another simulator
        for key, value in part.items():
            if key.startswith("dataset."):
                composed["dataset"][key.removeprefix("dataset.")] = value
    return composed | {key: part[key] for key in GRID_KEYS if key in part}


def planned_entries(catalog: Catalog, suite: str) -> set[tuple[Any, ...]]:
    """Each dataset, method, backbone, gamma and tau of a built-in suite, found without importing torch."""
    entries: set[tuple[Any, ...]] = set()
    for part in read_parts(catalog, suite):
        keys = compose_part(catalog, suite, part)
        dataset = keys["dataset"]["_target_"].split(".")[-2]  # a built-in simulator's file has its name
        methods = named_methods(catalog, keys["methods"])
        entries.update(itertools.product([dataset], methods, keys["backbones"], keys["gammas"], keys["taus"]))
    return entries
