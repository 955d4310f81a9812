"""What `benchmark list` prints."""

from typing import Any

from tabulate import tabulate

from ...datasets.sources import DESCRIPTIONS
from ..suites.catalog import Catalog
from ..suites.declarations import declarations

SUPPORTS = ("continuous_treatments", "new_plans", "all_horizons")


def listing(catalog: Catalog) -> str:
    suites = [(name, _description(catalog, name)) for name in catalog.names("suite")]
    methods = []
    for name in catalog.names("method"):
        entry = catalog.entry("method", name)
        declared = declarations(entry["_target_"])
        label = declared["label"] or entry["_target_"].rpartition(".")[2]
        supports = ("yes" if declared["supports"][key] else "no" for key in SUPPORTS)
        methods.append((name, label, declared["role"], *supports, _full_name(entry)))
    columns = ["method", "shown as", "role", "continuous", "new plans", "all horizons", "full name"]
    spaces = [(name, catalog.read("search", name).get("description", "")) for name in catalog.names("search")]
    tables = [
        tabulate(suites, ["suite", "what it runs"]),
        tabulate(methods, columns),
        "A method is 'continuous' if it takes doses. With 'new plans' it answers for plans that it was not\n"
        "fitted for, and with 'all horizons' one fit serves every tau up to its own.",
        _table_of(catalog, "backbone"),
        _table_of(catalog, "dataset"),
        tabulate(list(DESCRIPTIONS.items()), ["dataset.source", "ICU vitals"]),
        tabulate(spaces, ["search space", "what it holds"]),
    ]
    return "\n\n".join(tables)


def _table_of(catalog: Catalog, group: str) -> str:
    rows = [(name, _full_name(catalog.read(group, name))) for name in catalog.names(group)]
    return tabulate(rows, [group, "what it is"])


def _description(catalog: Catalog, suite: str) -> str:
    """Composing a suite takes tenths of a second, so it is done only if its file has no description."""
    return catalog.read("suite", suite).get("description") or catalog.suite(suite)["description"]


def _full_name(entry: dict[str, Any]) -> str:
    summary = declarations(entry["_target_"], ["summary"])["summary"] if "_target_" in entry else ""
    return f"{summary}: {entry['credit']}" if entry.get("credit") else summary
