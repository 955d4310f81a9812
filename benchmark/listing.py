"""What `benchmark list` prints."""

from tabulate import tabulate

from ..datasets.sources import DESCRIPTIONS
from ..methods import Method
from .catalog import Catalog
from .config import target_class


def listing(catalog: Catalog) -> str:
    suites = [(name, catalog.suite(name)["description"]) for name in catalog.names("suite")]
    methods = []
    for name in catalog.names("method"):
        cls = target_class(catalog.entry("method", name), Method, f"method.{name}")
        supports = cls.supports.continuous_treatments, cls.supports.new_plans, cls.supports.all_horizons
        methods.append((name, cls.label or cls.__name__, cls.role, *("yes" if s else "no" for s in supports)))
    tables = [
        tabulate(suites, ["suite", "what it runs"]),
        tabulate(methods, ["method", "shown as", "role", "continuous", "new plans", "all horizons"]),
        tabulate([[name] for name in catalog.names("backbone")], ["backbone"]),
        tabulate(list(DESCRIPTIONS.items()), ["dataset.source", "ICU vitals"]),
    ]
    return "\n\n".join(tables)
