"""The `method_properties` item: what each estimator's class declares."""

from dataclasses import replace
from typing import Any

import pandas as pd

from ...suites.catalog import Catalog
from ...suites.declarations import declarations
from ..paper.experiments import PAPER_METHODS
from ..render.item import Item
from ..render.report_table import ReportTable
from ..tidy.entries import ROLE_ORDER

TRAITS = {
    "unbiased": "unbiased",
    "neural": "neural",
    "orthogonal": "orthogonal",
    "plans_in_one_pass": "quick to plan with",
}


def properties_item() -> Item:
    catalog = Catalog()
    methods = [_properties(catalog, name) for name in catalog.names("method")]
    methods = [method for method in methods if method["role"] not in ("ablation", "reference")]
    methods.sort(key=lambda method: (ROLE_ORDER[method["role"]], *(method[trait] for trait in TRAITS)))
    rows = []
    for method in methods:
        label = method["label"]
        if method["role"] == "extension":
            label += " (extension)"
        rows.append([label, *("yes" if method[trait] else "no" for trait in TRAITS), method["planning"]])
    caption = (
        "What theory says of each estimator. Unbiased: it adjusts for time-varying confounding, under its "
        "own assumptions. Orthogonal: small errors of its first stage do not reach the estimate."
    )
    notes = [
        "From the methods' declarations, with no data and no seeds.",
        "The paper's first table counts CRN and CT as quick to plan with, and its runtime table does not.",
    ]
    header = ["method", *TRAITS.values(), "the best plan takes"]
    table = ReportTable(caption, header, rows, notes)
    in_paper = {method["label"] for method in methods if method["method"] in PAPER_METHODS}
    digest = replace(table.brief(), rows=[row for row in rows if row[0] in in_paper])
    return Item(pd.DataFrame(methods), [table], digest=digest)


def _properties(catalog: Catalog, name: str) -> dict[str, Any]:
    target = catalog.entry("method", name)["_target_"]
    declared = declarations(target, ("label", "role", "supports", "traits"))
    if declared["traits"]["plans_in_one_pass"]:
        planning = "one pass"
    elif declared["supports"]["new_plans"]:
        planning = "a prediction for each plan"
    else:
        planning = "a fit for each plan"
    return {
        "method": name,
        "label": declared["label"],
        "role": declared["role"],
        **declared["traits"],
        "planning": planning,
    }
