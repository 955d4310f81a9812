"""Beyond the paper: bias beside RMSE, and paired differences between methods."""

import itertools

import pandas as pd

from .entries import on_every_backbone
from .item import Item
from .statistics import LEVEL, Interval, t_interval
from .summary import caveats, over_seeds, units_of
from .sweeps import MISSING, setting, sweep_rows, sweeps
from .table import Bold, Table

PLACE = ["data_id", "source", "backbone", "gamma", "tau"]


def bias_item(runs: pd.DataFrame, axis: str) -> Item:
    def cell(entry: pd.Series) -> str:
        return f"{entry['rmse']:.2f} ({entry['bias']:+z.2f})"

    caption = f"Mean RMSE, and in brackets the mean bias (estimate minus truth), both {units_of(runs)}."
    tables = [
        Table(f"{caption} {setting(sweep, axis)}", *sweep_rows(sweep, axis, cell), caveats(sweep))
        for sweep in sweeps(runs, axis)
    ]
    return Item(over_seeds(runs), tables)


def paired_differences(runs: pd.DataFrame) -> pd.DataFrame:
    """For each two methods in each setting: one's RMSE minus the other's, on the seeds that both have."""
    rows = []
    for place, own in on_every_backbone(runs[runs["status"] == "ok"]).groupby(PLACE):
        by_seed = own.pivot(index="seed", columns="method", values="rmse")
        errors = dict(zip(by_seed, by_seed.to_numpy().T, strict=True))
        for pair in itertools.combinations(sorted(errors, key=lambda name: name == "deepblip"), 2):
            rows.append((*place, *pair, *t_interval(errors[pair[0]] - errors[pair[1]])))
    return pd.DataFrame(rows, columns=[*PLACE, "method", "minus", "difference", "low", "high", "seeds"])


def differences_item(runs: pd.DataFrame, axis: str) -> Item:
    return Item(paired_differences(runs), [_differences_table(sweep, axis) for sweep in sweeps(runs, axis)])


def difference_cell(found: Interval) -> str:
    if found.seeds < 2:
        return f"{found.mean:+z.3f} (no interval)" if found.seeds else "no shared seed"
    text = f"{found.mean:+z.3f} ± {found.high - found.mean:.3f}"
    return Bold(text) if found.low > 0 or found.high < 0 else text


def _differences_table(sweep: pd.DataFrame, axis: str) -> Table:
    pairs = paired_differences(sweep).query("minus == 'deepblip' and seeds > 0").set_index(["method", axis])

    def cell(entry: pd.Series) -> str:
        if (key := (entry["method"], entry[axis])) not in pairs.index:
            return f"DeepBlip {MISSING}"
        pair = pairs.loc[key]
        entry["seeds"] = int(pair["seeds"])
        return difference_cell(Interval(*pair[["difference", "low", "high", "seeds"]]))

    caption = (
        f"Each method's RMSE minus DeepBlip's on the same data, {units_of(sweep)}: the mean and its "
        f"{LEVEL:.0%} paired t interval over seeds. Above zero, DeepBlip is better. Bold intervals leave out "
        f"zero; they are not corrected for their number. {setting(sweep, axis)}"
    )
    others = sweep[sweep["method"] != "deepblip"]
    return Table(caption, *sweep_rows(others, axis, cell), caveats(sweep))
