"""The `search_space` item: the ranges of the published searches, and the settings that they chose."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from .... import configs
from ...suites.catalog import Catalog
from ..render.item import Item
from ..render.report_table import ReportTable

SPACES = {"small": "our search", "paper": "the paper's"}
TUNED = {
    "tumor": "the tumour data",
    "mimic": "the ICU data",
    "tumor-direct_path": "the tumour data with the direct path",
    "mimic-direct_path": "the ICU data with the direct path",
}
_GROUPS = {"every network": ("training", "backbone"), "single methods": ("method", "first_stage")}
_TRIALS = "Ours made 10 trials for each method, dataset and backbone."


def search_space_item() -> Item:
    tables = [_space_table(subject, groups) for subject, groups in _GROUPS.items()]
    chosen = pd.DataFrame(_chosen(), columns=["data", "method", "part", "setting", "value"])
    for data, own in chosen.groupby("data", sort=False):
        texts = (own["setting"] + " " + own["value"]).groupby([own["method"], own["part"]], sort=False)
        rows = [[method, part, ", ".join(text)] for (method, part), text in texts]
        caption = f"The settings that were chosen on {TUNED[str(data)]}."
        tables.append(
            ReportTable(caption, ["method", "part", "settings"], rows, prose={2: 0.62}, key_columns=2)
        )
    return Item(chosen, tables)


def _space_table(subject: str, groups: tuple[str, ...]) -> ReportTable:
    catalog = Catalog()
    spaces = [catalog.read("search", name) for name in SPACES]
    columns = [dict(_ranges({group: space.get(group, {}) for group in groups})) for space in spaces]
    settings = sorted({setting for column in columns for setting in column})
    rows = [[setting, *(column.get(setting, "") for column in columns)] for setting in settings]
    caption = f"The values that a search draws for {subject}. {_TRIALS}"
    return ReportTable(caption, ["setting", *SPACES.values()], rows, prose={0: 0.46, 1: 0.22, 2: 0.24})


def _ranges(tree: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in tree.items():
        if isinstance(value, list):
            yield prefix + key, _listed(value)
        elif "low" in value:
            yield prefix + key, f"{value['low']:g} to {value['high']:g}"
        elif "of" in value:
            yield prefix + key, f"{_listed(value['times'])} times {value['of']}"
        else:
            yield from _ranges(value, f"{prefix}{key}.")


def _listed(values: list[Any]) -> str:
    return ", ".join(str(value).lower() for value in values)


def _chosen() -> Iterator[tuple[str, ...]]:
    for data in TUNED:
        text = (Path(configs.__file__).with_name("tuned") / f"{data}.yaml").read_text(encoding="utf-8")
        for method, parts in yaml.safe_load(text)["methods"].items():
            for part, choice in parts.items():
                for setting, value in choice["settings"].items():
                    yield data, method, part.replace("_", " "), setting, _listed([value])
