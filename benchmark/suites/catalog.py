"""The suites, methods, backbones and datasets that exist: the project's YAML files and the user's.

Hydra is imported only where a file is read, so that a mistyped name is refused at once.
"""

import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from functools import lru_cache
from io import StringIO
from pathlib import Path
from typing import Any

from ... import configs
from ...datasets.core.errors import InputError, unknown
from ...datasets.core.paths import expand_home

GROUPS = ("suite", "method", "backbone", "dataset", "search")
NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]*")  # names become folders, keys and table cells
_COMPOSED: dict[tuple[Any, ...], dict[str, Any]] = {}  # a cache: Hydra takes tenths of a second for a suite


class Catalog:
    def __init__(self, config_dir: Path | None = None) -> None:
        self.files = {group: _yaml_files(Path(configs.__file__).parent / group) for group in GROUPS}
        self._search_path: list[str] = []
        self._defined: dict[str, str] = {}  # the `_target_` of each method that has no file
        self.folder = None if config_dir is None else expand_home(config_dir).resolve()
        if self.folder is not None:
            self._add(self.folder)

    def _add(self, folder: Path) -> None:
        found = {group: _yaml_files(folder / group) for group in GROUPS}
        if not any(found.values()):
            raise InputError(
                f"{folder} has no configs. Give --config-dir a folder with method/*.yaml, dataset/*.yaml or "
                "suite/*.yaml."
            )
        for group, files in found.items():
            for name, file in files.items():
                if name in self.files[group]:
                    raise InputError(f"{file} has the name of a built-in {group}. Rename it.")
                if not NAME.fullmatch(name):
                    raise InputError(f"Rename {file}: a name is a letter, then letters, digits, '_' or '-'.")
            self.files[group].update(files)
        uri = f"file://{folder.as_posix()}".replace("'", "\\'")
        self._search_path = [f"hydra.searchpath=['{uri}']"]
        if str(folder) not in sys.path:
            sys.path.append(str(folder))  # so that `_target_` can name a module beside the configs

    def define_method(self, class_name: str, target: str) -> str:
        """Add a method that has no YAML file. Returns its name, which is `my_method` for `MyMethod`."""
        name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", class_name).lower()
        if name in self.files["method"] and self.entry("method", name)["_target_"] == target:
            return name
        if name in self.files["method"] or not NAME.fullmatch(name):
            raise InputError(f"Rename the class {class_name}: '{name}' is taken, or is no plain name.")
        self.files["method"][name] = Path(class_name)
        self._defined[name] = target
        return name

    def names(self, group: str) -> list[str]:
        return list(self.files[group])

    def require(self, group: str, name: object) -> None:
        if not isinstance(name, str) or name not in self.files[group]:
            raise unknown(group, name, self.files[group])

    def suite(self, name: str, overrides: Sequence[str] = ()) -> dict[str, Any]:
        """The suite composed by Hydra, with its dataset and `config.yaml`."""
        self.require("suite", name)
        file = self.files["suite"][name]
        with _reading(file):
            user_files = sorted(self.folder.glob("*/*.yaml")) if self.folder else []
            contents = [path.read_bytes() for path in (file, *user_files) if path.is_file()]
        key = (name, self.folder, *contents, *user_files, *overrides)
        if key not in _COMPOSED:
            _COMPOSED[key] = self._compose(name, file, overrides)
        return deepcopy(_COMPOSED[key])

    def _compose(self, name: str, file: Path, overrides: Sequence[str]) -> dict[str, Any]:
        from hydra import compose, initialize_config_module
        from omegaconf import OmegaConf

        with _reading(file), initialize_config_module(configs.__name__, version_base="1.3"):
            composed = compose("config", [*self._search_path, f"suite={name}", *overrides])
            config: Any = OmegaConf.to_container(composed)
        is_global = "suite" not in config
        names_its_data = isinstance(config.get("dataset"), dict) and "_target_" in config["dataset"]
        if not (is_global and names_its_data):
            raise InputError(
                f"{file} must start with the line '# @package _global_' (with no byte-order mark), "
                "and name its data as in 'defaults: [/dataset: tumor]'."
            )
        return config

    def read(self, group: str, name: str) -> dict[str, Any]:
        if group == "method" and name in self._defined:
            return {"_target_": self._defined[name]}
        file = self.files[group][name]
        with _reading(file):
            content: Any = deepcopy(_parsed(file.read_text(encoding="utf-8")))
            if not isinstance(content, dict):
                raise ValueError("it is a list, and must hold 'key: value' lines")
        return content

    def entry(self, group: str, name: str) -> dict[str, Any]:
        """The content of a file that must name a class: a method's, a backbone's or a dataset's."""
        entry = self.read(group, name)
        if not isinstance(entry.get("_target_"), str):
            file = self.files[group][name]
            raise InputError(f"{file} names no class. Add a line such as '_target_: my_module.MyClass'.")
        return entry


@lru_cache(maxsize=512)
def _parsed(text: str) -> Any:
    from omegaconf import OmegaConf

    return OmegaConf.to_container(OmegaConf.load(StringIO(text)))


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    from hydra.errors import HydraException
    from omegaconf.errors import OmegaConfBaseException
    from yaml import YAMLError

    try:
        yield
    except UnicodeError as error:
        raise InputError(f"{file} is not UTF-8 text. Save it as UTF-8.") from error
    except (HydraException, OmegaConfBaseException, YAMLError, OSError, ValueError) as error:
        cause = " ".join(str(error).split("\n\n")[0].split())
        raise InputError(f"Cannot read {file}: {cause}. Mend that file.") from error


def _yaml_files(folder: Path) -> dict[str, Path]:
    return {file.stem: file for file in sorted(folder.glob("[!.]*.yaml"))}
