"""The `leaderboard` item: each method's error relative to the best, on each dataset of `worlds`."""

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ..storage.store import INAPPLICABLE
from ..storage.text import figure_text
from .entries import lacks_backbone
from .item import Item
from .places import in_order, place_names
from .style import new_figure
from .summary import GROUP, caveats, data_name, method_labels, over_seeds, seeds_run
from .sweeps import backbone_name
from .table import Bold, Table

PLACE = ["data_id", "gamma", "tau"]
WORST, TYPICAL = "worst", "geometric mean"
DARKEST = 8  # the ratio at which the heat map's colours end
MEANING = (
    "Each method's RMSE over several plans, divided by that of the best estimator on the same data, so 1 is "
    "the best. A column is a dataset with its number of patients. Methods are ranked by their worst ratio "
    "over the columns that every estimator can take."
)
_REFERENCES = (
    "The reference rows come last, and do not set the best. Oracle net is trained on the true effects, "
    "Oracle mean gives everyone the true mean effect, and Zero predicts no effect."
)


def ratios(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each method, backbone and place. The reference rows do not set the best."""
    names = runs.assign(place=place_names(runs))[[*GROUP, "place"]].drop_duplicates()
    entries = names.merge(over_seeds(runs), on=GROUP)
    errors = entries["plans_rmse"].where(entries["role"] != "reference")
    best = errors.groupby([entries[key] for key in PLACE]).transform("min")
    cannot = (entries.get("not_applicable", 0) > 0) & (entries["role"] != "reference")
    ranked = ~cannot.groupby(entries["place"]).transform("any")
    return entries.assign(ratio=entries["plans_rmse"] / best, ranked=ranked)


def standings(entries: pd.DataFrame) -> pd.DataFrame:
    """A row for each method and backbone, the best first. One that lacks a ranked place has no rank."""
    scored = entries.assign(seconds=entries["fit_seconds"] + entries["predict_seconds"])
    scored.loc[~scored["ranked"], ["ratio", "regret", "seconds"]] = np.nan
    scored["accounted"] = scored["ratio"].notna() & (scored["failed"] == 0)
    rows = scored.groupby(["method", "backbone"]).agg(
        role=("role", "last"),
        places=("accounted", "sum"),
        worst=("ratio", "max"),
        typical=("ratio", lambda values: np.exp(np.log(values).mean())),
        regret=("regret", "mean"),
        seconds=("seconds", "mean"),
    )
    needed = entries.loc[entries["ranked"], "place"].nunique()
    rows.loc[rows["places"] < needed, ["worst", "typical", "regret", "seconds"]] = np.nan
    return rows.assign(last=rows["role"] == "reference").sort_values(["last", "worst"])


def leaderboard_item(runs: pd.DataFrame) -> Item | None:
    if "plans_rmse" not in over_seeds(runs):
        return None
    contested = _contested(runs)
    left_out = sorted(set(place_names(runs)[~contested]))
    if (runs := runs[contested]).empty:
        return None
    entries, labels = ratios(runs), method_labels(runs)["label"]
    rows = standings(entries)
    beside = set(entries.loc[~entries["ranked"], "place"])
    places = sorted(place_names(in_order(runs)).unique(), key=lambda place: place in beside)
    networks = runs[~lacks_backbone(runs)]
    several, named = networks["backbone"].nunique() > 1, set(networks["method"])
    names = [
        labels[method] + f", {backbone}" * (several and method in named) for method, backbone in rows.index
    ]
    grid = entries.pivot(index=["method", "backbone"], columns="place", values="ratio").reindex(rows.index)[
        places
    ]
    blanks = {
        (e["method"], e["backbone"], e["place"]): "n/a" if e.get("not_applicable") else "failed"
        for e in entries.to_dict("records")
    }
    texts = [
        [
            blanks.get((*key, place), "missing") if pd.isna(ratio) else _shown(ratio)
            for place, ratio in row.items()
        ]
        for key, row in grid.iterrows()
    ]
    cells = [
        [name, _shown(row.worst), _shown(row.typical), _shown(row.regret, 3), _shown(row.seconds, 0), *own]
        for name, row, own in zip(names, rows.itertuples(), texts, strict=True)
    ]
    data = sorted({_described(own) for _, own in runs.groupby("data_id")})
    notes = [f"n/a means {INAPPLICABLE}."] * any("n/a" in own for own in texts)
    notes += [f"Left out, because too few of the methods were run there: {'; '.join(left_out)}."] * bool(
        left_out
    )
    if beside:
        unranked = "; ".join(place for place in places if place in beside)
        notes.append(f"Shown last and not ranked, because some estimators cannot take them: {unranked}.")
    notes += [f"Data: {'; '.join(data)}.", *caveats(runs)]
    notes += [_REFERENCES] * bool((rows["role"] == "reference").any())
    caption = (
        f"{MEANING} Errors are means over {seeds_run(runs)}. The regret is the outcome lost by "
        "following a method's "
        "choice of plan. It, and the seconds to fit and predict, are means over the ranked "
        "columns." + (f" The backbone is the {backbone_name(networks)}." if named and not several else "")
    )
    table = Table(caption, ["method", WORST, TYPICAL, "regret", "seconds", *places], cells, notes)
    heat = pd.concat([rows[["worst", "typical"]].set_axis([WORST, TYPICAL], axis=1), grid], axis=1)
    heat_texts = [[*row[1:3], *row[5:]] for row in cells]
    figure = _heat_map(heat.set_axis(names), heat_texts, [MEANING, *notes], unranked=len(beside))
    summary = rows[["worst", "typical"]].add_suffix("_ratio").reset_index()
    return Item(entries.merge(summary, on=["method", "backbone"]), [table], figure)


def _contested(runs: pd.DataFrame) -> pd.Series:
    """Whether half of the estimators were run on a row's place, and at least two of them have a score."""
    estimators = runs["method"].where(runs["role"] != "reference")
    run, scored = (
        names.groupby([runs[key] for key in PLACE]).transform("nunique")
        for names in (estimators, estimators.where(runs["status"] == "ok"))
    )
    return (scored >= 2) & (2 * run >= estimators.nunique())


def _described(runs: pd.DataFrame) -> str:
    """The data, led by its column's name if the description lacks that."""
    dataset, text = runs["dataset"].iloc[0], data_name(runs).partition(";")[0]
    return text if dataset in text else f"{dataset} is {text}"


def _shown(value: float, digits: int = 2) -> str:
    if pd.isna(value):
        return "incomplete"
    text = f"{value:,.{max(0, digits - (value >= 10) - (value >= 100))}f}"
    return Bold(text) if value == 1 else text


def _heat_map(values: pd.DataFrame, texts: list[list[str]], notes: list[str], unranked: int) -> Figure:
    height, width = values.shape
    with new_figure(3 + 0.5 * width, 1.3 + 0.27 * height, notes) as figure:
        axes = figure.subplots()
        image = axes.imshow(values.to_numpy(float), cmap="YlOrRd", norm=LogNorm(1, DARKEST), aspect="auto")
        for (row, column), value in np.ndenumerate(values.to_numpy(float)):
            text = texts[row][column].replace("incomplete", "?")
            style = {
                "color": "white" if value > DARKEST**0.7 else "black",
                "weight": "bold" if value == 1 else "normal",
            }
            axes.text(column, row, text, ha="center", va="center", fontsize=7.5, fontdict=style)
        axes.set_xticks(
            range(width), map(figure_text, values.columns), rotation=40, ha="left", rotation_mode="anchor"
        )
        axes.set_yticks(range(height), map(figure_text, values.index))
        axes.xaxis.tick_top()
        axes.tick_params(length=0)
        axes.grid(False)
        axes.axvline(1.5, color="white", linewidth=4)
        if unranked:
            axes.axvline(width - unranked - 0.5, color="white", linewidth=4)
        bar = figure.colorbar(image, label="RMSE relative to the best", extend="max", aspect=30)
        bar.set_ticks([1, 2, 4, DARKEST], labels=["1", "2", "4", str(DARKEST)])
        bar.minorticks_off()
    return figure
