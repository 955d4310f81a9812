"""A verdict needs a full grid. A trial with fewer runs, or on smaller data, would judge another claim."""

import inspect
import itertools
import json
import pkgutil
from collections import Counter
from typing import NamedTuple

import pandas as pd

from ....suites.catalog import Catalog
from ....suites.parts import compose_part, read_parts
from ...tidy.entries import on_every_backbone
from ..experiments import ICU, PAPER_METHODS, TUMOR


class Retest(NamedTuple):
    """Other suites on which claims are judged again, by the same rules."""

    heading: str
    claims: tuple[int, ...]
    suites: dict[str, str]  # by the suite that each replaces
    backbone: str | None = None  # if theirs is not the claim's own


WITH_PATH = Retest(
    "with the direct path", claims=(1, 2, 3), suites={TUMOR: "tumor_direct_path", ICU: "mimic_direct_path"}
)
BY_AUTHORS = Retest(
    "on the authors' data",
    claims=(1, 2, 3, 6),
    suites={
        TUMOR: "authors_tumor",
        "tumor_ablation": "authors_tumor",
        ICU: "authors_icu",
        "mimic_ablation": "authors_icu",
    },
    backbone="lstm",
)
RETESTS = (WITH_PATH, BY_AUTHORS)
JUDGED_SUITES = (
    TUMOR,
    ICU,
    "tumor_ablation",
    "mimic_ablation",
    "blip_errors",
    "runtime",
    *(suite for retest in RETESTS for suite in retest.suites.values()),
)
JUDGED_METHODS = (*PAPER_METHODS, "deepblip_wdo", "oracle_net")  # a full grid needs the runs of these alone
_FREE_SETTINGS = ("_target_", "source", "path")  # of a dataset: the claims can be judged on any vitals


def full_grid(suite: str, runs: pd.DataFrame) -> tuple[set[str], str]:
    """The `data_id`s on which the suite's grid was run in full, or else what is lacking.

    A failed run counts as run. A run with a changed setting does not.
    """
    catalog = Catalog()
    lacking: Counter[str] = Counter()  # the number of runs, by `data_id`
    for part in read_parts(catalog, suite):
        keys = compose_part(catalog, suite, part)
        own = _on_data(runs, keys["dataset"])
        if own.empty:
            return set(), "the runs are not on the suite's own data, at its size and settings"
        methods = [name for name in keys["methods"] if name in JUDGED_METHODS]
        wanted = list(itertools.product(methods, keys["backbones"], keys["gammas"], keys["taus"]))
        for data_id, on_data in own.groupby("data_id"):
            entries = on_every_backbone(on_data).groupby(["method", "backbone", "gamma", "tau"])
            seeds = entries["seed"].nunique().reindex(wanted, fill_value=0)
            lacking[data_id] += int((len(keys["seeds"]) - seeds).clip(lower=0).sum())
        fewest = min(lacking[data_id] for data_id in set(own["data_id"]))
        if fewest:
            return set(), f"the grid lacks at least {fewest} of its runs"
    return {data_id for data_id, count in lacking.items() if count == 0}, ""


def _on_data(runs: pd.DataFrame, dataset: dict[str, object]) -> pd.DataFrame:
    """The runs of this simulator whose stored settings, where they have any, are these."""
    target = str(dataset["_target_"])
    parameters = inspect.signature(pkgutil.resolve_name(target)).parameters
    defaults = {name: parameter.default for name, parameter in parameters.items()}
    wanted = json.loads(json.dumps(defaults | dataset))  # as it would be stored, with lists for tuples

    def is_same(text: str) -> bool:
        stored = json.loads(text)
        if any(stored.pop("harder", {}).values()):
            return False
        return all(
            stored.get(key, value) == value for key, value in wanted.items() if key not in _FREE_SETTINGS
        )

    name = target.split(".")[-2]  # a built-in simulator's file has its name
    named = runs[runs["dataset"] == name]
    other = [text for text in named["data_settings"].dropna().unique() if not is_same(text)]
    return named[~named["data_settings"].isin(other)]
