"""What each estimator's class declares."""

import pandas as pd

from ..suites.catalog import Catalog
from ..suites.declarations import declarations
from .item import Item
from .summary import ROLE_ORDER
from .table import Table

TRAITS = {
    "unbiased": "unbiased",
    "neural": "neural",
    "orthogonal": "orthogonal",
    "plans_in_one_pass": "quick to plan with",
}


def properties_item() -> Item:
    catalog, methods = Catalog(), []
    for name in catalog.names("method"):
        declared = declarations(
            catalog.entry("method", name)["_target_"], ("label", "role", "supports", "traits")
        )
        if declared["role"] not in ("ablation", "reference"):
            traits = declared.pop("traits")
            each = (
                "a prediction for each plan"
                if declared.pop("supports")["new_plans"]
                else "a fit for each plan"
            )
            methods.append(
                {
                    "method": name,
                    **declared,
                    **traits,
                    "planning": "one pass" if traits["plans_in_one_pass"] else each,
                }
            )
    methods.sort(key=lambda m: (ROLE_ORDER[m["role"]], *(m[trait] for trait in TRAITS)))
    rows = [
        [
            m["label"] + " (extension)" * (m["role"] == "extension"),
            *("yes" if m[t] else "no" for t in TRAITS),
            m["planning"],
        ]
        for m in methods
    ]
    caption = (
        "What theory says of each estimator. Unbiased: it adjusts for time-varying confounding, under its "
        "own assumptions. Orthogonal: small errors of its first stage do not reach the estimate."
    )
    notes = [
        "From the methods' declarations, with no data and no seeds.",
        "The paper's first table counts CRN and CT as quick to plan with, and its runtime table does not.",
    ]
    return Item(
        pd.DataFrame(methods),
        [Table(caption, ["method", *TRAITS.values(), "the best plan takes"], rows, notes)],
    )
