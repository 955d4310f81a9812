"""The horizon at which a method is fitted, if one fit serves all shorter ones.

It does not depend on the part of the grid that was asked for, so that a cell has one value.
"""

from collections.abc import Callable

from ...datasets import InputError, Split
from ...methods import Method
from .catalog import Catalog
from .overrides import as_list
from .parts import compose_part, named_methods, read_parts
from .suite import Suite


def own_longest_tau(catalog: Catalog, suite: Suite, method: str) -> int:
    """The longest tau in the suite's file, among the parts with this dataset and method if there are any."""
    parts = [compose_part(catalog, suite.name, part) for part in read_parts(catalog, suite.name)]
    simulator = suite.config["dataset"]["_target_"]
    parts = _preferred(parts, lambda part: part["dataset"]["_target_"] == simulator)
    parts = _preferred(parts, lambda part: method in as_list(named_methods(catalog, part["methods"])))
    return max((tau for part in parts for tau in as_list(part["taus"]) if isinstance(tau, int)), default=0)


def longest_possible(method: Method, split: Split, wanted: int) -> int:
    """The longest horizon up to `wanted` that this data allows. A user may have shortened the data."""
    for horizon in range(wanted, 0, -1):
        try:
            split.test.truth.check_horizon(horizon)
            method.check(split.train.panel, split.val.panel, horizon)
        except InputError:
            continue
        return horizon
    return 0


def _preferred(parts: list[dict], condition: Callable[[dict], bool]) -> list[dict]:
    return [part for part in parts if condition(part)] or parts
