"""What counts as one method in a table.

Runs with an overridden or swept setting are a *variant* of their method, as in "ice (window=3)". A variant
has a name of its own in the column `method`, so it is never averaged with the default. The column `base` has
the name of the method itself.
"""

from collections.abc import Collection

import pandas as pd

from ...storage.runs_table import sweeps_of

ROLE_ORDER = {"baseline": 0, "ablation": 1, "proposed": 2, "extension": 3, "reference": 4}


def name_variants(runs: pd.DataFrame) -> pd.DataFrame:
    """Add each variant's settings to its `method` and `label`. `base` and `base_label` keep the originals."""
    if "base" in runs:
        return runs
    suffix = sweeps_of(runs).map(variant_suffix).astype(str)
    return runs.assign(
        base=runs["method"],
        base_label=runs["label"],
        method=runs["method"].astype(str) + suffix,
        label=runs["label"].astype(str) + suffix,
    )


def variant_suffix(sweep: str) -> str:
    if not sweep:
        return ""
    settings = [short_key(setting) for setting in sweep.split("; ")]
    return f" ({', '.join(settings)})"


def short_key(key: str) -> str:
    """A setting's key without the method's name, which the row already shows."""
    return key.split(".", 2)[-1] if key.startswith("method.") else key


def base_methods(runs: pd.DataFrame) -> pd.Series:
    return runs.get("base", runs["method"])


def is_variant(runs: pd.DataFrame) -> pd.Series:
    return runs["method"] != base_methods(runs)


def of_methods(runs: pd.DataFrame, methods: Collection[str]) -> pd.DataFrame:
    """The runs of these methods, with their variants."""
    return runs[base_methods(runs).isin(methods)]


def describe_methods(runs: pd.DataFrame) -> pd.DataFrame:
    """Each method's `label`, `role` and `base`, in the order in which the methods are shown."""
    columns = runs[["method", "label", "role"]].assign(base=base_methods(runs))
    methods = columns.groupby("method").last()
    labels = methods["label"]
    labels = labels.mask(labels.duplicated(keep=False), labels + " (" + methods.index + ")")
    labels = labels.mask(methods["role"] == "extension", labels + " (extension)")
    is_amended = methods.index.isin(amended_gnets(runs)) & (methods["role"] == "baseline")
    methods["label"] = labels.mask(is_amended, labels + " (with our addition)")
    return methods.sort_values("role", key=lambda roles: roles.map(ROLE_ORDER), kind="stable")


def amended_gnets(runs: pd.DataFrame) -> pd.Series:
    """The method of each run that has this project's linear path for G-Net."""
    return runs.loc[runs.get("persistence", pd.Series(False, runs.index)).eq(True), "method"]


def method_labels(runs: pd.DataFrame) -> pd.Series:
    return describe_methods(runs)["label"]


def labels_by_backbone(runs: pd.DataFrame) -> dict[tuple[str, str], str]:
    """By method and backbone, because a label may name its backbone, as HA-LSTM does."""
    return {
        (method, str(backbone)): label
        for backbone, own in runs.groupby("backbone")
        for method, label in method_labels(own).items()
    }


def lacks_backbone(runs: pd.DataFrame) -> pd.Series:
    return runs.get("has_backbone", pd.Series(True, runs.index)).eq(False)


def own_backbones(runs: pd.DataFrame) -> pd.Series:
    """Each run's backbone, or "none". The store files a run without one under the first of its grid."""
    return runs["backbone"].mask(lacks_backbone(runs), "none")


def on_every_backbone(runs: pd.DataFrame) -> pd.DataFrame:
    """Repeat the runs without a backbone under each backbone of their data, to compare them with all."""
    without = lacks_backbone(runs)
    if not without.any():
        return runs
    backbones = runs.loc[~without, ["data_id", "backbone"]].drop_duplicates()
    copies = runs[without].rename(columns={"backbone": "stored"}).merge(backbones, on="data_id", how="left")
    stored = copies.pop("stored")
    copies["backbone"] = copies["backbone"].fillna(stored)
    return pd.concat([runs[~without], copies], ignore_index=True)
