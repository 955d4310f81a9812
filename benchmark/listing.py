"""What `benchmark list` prints."""

from dataclasses import asdict
from typing import Any

from tabulate import tabulate

from ..datasets.sources import DESCRIPTIONS
from .catalog import Catalog
from .declarations import Unreadable, declarations

SUPPORTS = ("continuous_treatments", "new_plans", "all_horizons")


def listing(catalog: Catalog) -> str:
    suites = [(name, catalog.suite(name)["description"]) for name in catalog.names("suite")]
    methods = []
    for name in catalog.names("method"):
        entry = catalog.entry("method", name)
        declared = _declared(name, entry)
        label = declared["label"] or entry["_target_"].rpartition(".")[2]
        supports = ("yes" if declared["supports"][key] else "no" for key in SUPPORTS)
        methods.append((name, label, declared["role"], *supports))
    spaces = [(name, catalog.read("search", name).get("description", "")) for name in catalog.names("search")]
    tables = [
        tabulate(suites, ["suite", "what it runs"]),
        tabulate(methods, ["method", "shown as", "role", "continuous", "new plans", "all horizons"]),
        tabulate([[name] for name in catalog.names("backbone")], ["backbone"]),
        tabulate(list(DESCRIPTIONS.items()), ["dataset.source", "ICU vitals"]),
        tabulate(spaces, ["search space", "what it holds"]),
    ]
    return "\n\n".join(tables)


def _declared(name: str, entry: dict[str, Any]) -> dict[str, Any]:
    try:
        return declarations(entry["_target_"])
    except Unreadable:
        from ..methods import Method
        from .config import target_class

        cls = target_class(entry, Method, f"method.{name}")
        return {"label": cls.label, "role": cls.role, "supports": asdict(cls.supports)}
