"""What counts as one method in a table: a swept setting makes several, and no backbone makes one."""

import pandas as pd

from ..storage.store import sweeps_of


def named_sweeps(runs: pd.DataFrame) -> pd.DataFrame:
    """Each value of a swept setting is a method of its own, as in "ice (window=3)". `base` keeps the name."""
    if "base" in runs:
        return runs
    suffix = sweeps_of(runs).map(sweep_suffix).astype(str)
    named = {column: runs[column].astype(str) + suffix for column in ("method", "label")}
    return runs.assign(base=runs["method"], base_label=runs["label"], **named)


def sweep_suffix(sweep: str) -> str:
    return f" ({', '.join(map(short_key, sweep.split('; ')))})" if sweep else ""


def short_key(key: str) -> str:
    """Without the method's name, which its row gives."""
    return key.split(".", 2)[-1] if key.startswith("method.") else key


def lacks_backbone(runs: pd.DataFrame) -> pd.Series:
    return runs.get("has_backbone", pd.Series(True, runs.index)).eq(False)


def own_backbones(runs: pd.DataFrame) -> pd.Series:
    """A run without a backbone is stored under the first of its grid. Here it has "none"."""
    return runs["backbone"].mask(lacks_backbone(runs), "none")


def on_every_backbone(runs: pd.DataFrame) -> pd.DataFrame:
    """A method without a backbone runs once, and is compared with the others on each of theirs."""
    if not (free := lacks_backbone(runs)).any():
        return runs
    backbones = runs.loc[~free, ["data_id", "backbone"]].drop_duplicates()
    copies = runs[free].rename(columns={"backbone": "stored"}).merge(backbones, on="data_id", how="left")
    copies["backbone"] = copies["backbone"].fillna(copies.pop("stored"))
    return pd.concat([runs[~free], copies], ignore_index=True)
