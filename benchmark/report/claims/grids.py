"""A verdict needs a full grid. A trial with fewer runs, or on smaller data, would judge another claim."""

import inspect
import itertools
import json
import pkgutil
from typing import NamedTuple

import pandas as pd

from ...suites.catalog import Catalog
from ...suites.parts import compose_part, read_parts
from ..entries import on_every_backbone
from ..summary import PAPER_METHODS


class Retest(NamedTuple):
    """Other suites on which claims are judged again, by the same rules."""

    heading: str
    claims: tuple[int, ...]
    suites: dict[str, str]  # by the suite whose place each takes
    backbone: str | None = None  # if they have another than the claim's own


WITH_PATH = Retest(
    "with the direct path",
    (1, 2, 3),
    {"tumor_confounding": "tumor_direct_path", "mimic_long_horizon": "mimic_direct_path"},
)
BY_AUTHORS = Retest(
    "on the authors' data",
    (1, 2, 3, 6),
    dict.fromkeys(("tumor_confounding", "tumor_ablation"), "authors_tumor")
    | dict.fromkeys(("mimic_long_horizon", "mimic_ablation"), "authors_icu"),
    "lstm",
)
RETESTS = (WITH_PATH, BY_AUTHORS)
JUDGED_SUITES = (
    *BY_AUTHORS.suites,
    *(suite for retest in RETESTS for suite in retest.suites.values()),
    "blip_errors",
    "runtime",
)
JUDGED_METHODS = (*PAPER_METHODS, "deepblip_wdo", "oracle_net")  # no other method's runs count as lacking
_ANY = ("_target_", "source", "path")  # the claims can be judged on any vitals


def full_grid(suite: str, runs: pd.DataFrame) -> tuple[set[str], str]:
    """The `data_id`s on which the suite's grid was run in full, or else what is lacking.

    A failed run counts as run.
    """
    catalog = Catalog()
    lacking: dict[str, list[int]] = {}
    for part in read_parts(catalog, suite):
        keys = compose_part(catalog, suite, part)
        if (own := on_suites_data(runs, keys["dataset"])).empty:
            return set(), "they are not on the suite's own data, at its size and settings"
        methods = [name for name in keys["methods"] if name in JUDGED_METHODS]
        wanted = list(itertools.product(methods, keys["backbones"], keys["gammas"], keys["taus"]))
        for data_id, data in own.groupby("data_id"):
            seeds = seeds_by_entry(data).reindex(wanted, fill_value=0)
            lacking.setdefault(data_id, []).extend((len(keys["seeds"]) - seeds).clip(lower=0))
        if short := min(sum(lacking[data_id]) for data_id in set(own["data_id"])):
            return set(), f"they lack at least {short} of the grid's runs"
    return {data_id for data_id, counts in lacking.items() if not any(counts)}, ""


def seeds_by_entry(runs: pd.DataFrame) -> pd.Series:
    return on_every_backbone(runs).groupby(["method", "backbone", "gamma", "tau"])["seed"].nunique()


def on_suites_data(runs: pd.DataFrame, dataset: dict[str, object]) -> pd.DataFrame:
    fields = inspect.signature(pkgutil.resolve_name(str(dataset["_target_"]))).parameters
    dataset = json.loads(json.dumps({name: field.default for name, field in fields.items()} | dataset))

    def is_same(text: str) -> bool:
        stored = json.loads(text)
        if any(stored.pop("harder", {}).values()):
            return False
        return all(stored.get(key, value) == value for key, value in dataset.items() if key not in _ANY)

    named = runs[runs["dataset"] == str(dataset["_target_"]).split(".")[-2]]
    other = [text for text in named["data_settings"].dropna().unique() if not is_same(text)]
    return named[~named["data_settings"].isin(other)]
