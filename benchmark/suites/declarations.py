"""What the classes in the configs declare about themselves, such as their label and role.

Importing a class means importing PyTorch, which takes seconds, so the built-in classes' declarations are kept
in a file. `make declarations` writes that file, and a test checks that it is up to date.
"""

from collections.abc import Sequence
from dataclasses import asdict, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from ... import configs
from ...datasets.core.errors import InputError
from .catalog import Catalog

FILE = Path(configs.__file__).with_name("declarations.yaml")
NAMES = ("label", "role", "supports")


def declarations(target: str, names: Sequence[str] = NAMES) -> dict[str, Any]:
    """These attributes of the class with this dotted name. `supports` and `traits` are dictionaries."""
    declared = _written().get(target) or _of_class(target)
    if lacking := set(names) - set(declared):
        raise InputError(
            f"{target} declares no {min(lacking)}, so it is not a Method. Derive it from that class."
        )
    return {name: declared[name] for name in names}


def of_built_in_classes() -> dict[str, dict[str, Any]]:
    catalog = Catalog()
    groups = ("method", "backbone", "dataset")
    targets = [catalog.entry(group, name)["_target_"] for group in groups for name in catalog.names(group)]
    return {target: _of_class(target) for target in targets}


def _of_class(target: str) -> dict[str, Any]:
    from .building import target_class

    cls = target_class({"_target_": target}, object, "its config")
    values: dict[str, Any] = {}
    for name in (*NAMES, "traits", "revision"):
        if hasattr(cls, name):
            value: Any = getattr(cls, name)
            values[name] = asdict(value) if is_dataclass(value) else value  # type: ignore[arg-type]
    summary = (cls.__doc__ or "").partition("\n")[0].removesuffix(".")
    # A dataclass without a docstring has its signature for one.
    values["summary"] = "" if summary.startswith(f"{cls.__name__}(") else summary
    return values


@cache
def _written() -> dict[str, dict[str, Any]]:
    return yaml.load(FILE.read_bytes(), yaml.FullLoader)


if __name__ == "__main__":
    text = yaml.dump(of_built_in_classes(), sort_keys=False, default_flow_style=None, width=110)
    FILE.write_text(f"# Written from the classes by 'make declarations'. Edit those.\n{text}", "utf-8")
