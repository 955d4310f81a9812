"""The `leaderboard` item: each method's error relative to the best, on each dataset of `worlds`."""

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ...storage.store import INAPPLICABLE
from ...storage.text import figure_text
from ..render.item import Item
from ..render.notes import backbone_name, caveats, short_data_name
from ..render.report_table import INAPPLICABLE_NOTE, INAPPLICABLE_SHORT, Bold, ReportTable
from ..render.score_cells import entry_cell
from ..render.style import new_figure
from ..tidy.entries import lacks_backbone, method_labels
from ..tidy.means import GROUP, has_score, over_seeds, seeds_run
from ..tidy.pivot import ScorePivot
from ..tidy.places import PLACE, in_order, place_names

SCORE = "plans_rmse"
ROW = ["method", "backbone"]
SUMMARIES = {"worst": "worst", "typical": "geometric mean"}  # of a row's ratios, with their headings
INCOMPLETE = "incomplete"
DARKEST = 8  # the ratio at which the heat map's colours end
_ABBREVIATIONS = {INCOMPLETE: "?", INAPPLICABLE: INAPPLICABLE_SHORT}  # for the heat map's narrow cells
MEANING = (
    "Each method's RMSE over several plans, divided by that of the best estimator on the same data, so 1 is "
    "the best. A column is a dataset with its number of patients. Methods are ranked by their worst ratio "
    "over the columns that every estimator can take."
)
_REFERENCES = (
    "The reference rows come last, and do not set the best. Oracle net is trained on the true effects, "
    "Oracle mean gives everyone the true mean effect, and Zero predicts no effect."
)


def leaderboard_item(runs: pd.DataFrame) -> Item | None:
    if not has_score(runs, SCORE):
        return None
    is_contested = _is_contested(runs)
    left_out = sorted(set(place_names(runs)[~is_contested]))
    runs = runs[is_contested]
    if runs.empty:
        return None
    runs = runs.assign(place=place_names(runs))
    entries = _ratios(runs)
    standings = _standings(entries)
    unranked = set(entries.loc[~entries["ranked"], "place"])
    places = sorted(in_order(runs)["place"].unique(), key=lambda place: place in unranked)

    ratios = entries.pivot(index=ROW, columns="place", values="ratio").reindex(standings.index)[places]
    cells = _cells(runs, standings, ratios).set_axis(_row_names(runs, standings.index))
    notes = _notes(runs, left_out, unranked=[place for place in places if place in unranked])
    rows = [[name, *own] for name, own in zip(cells.index, cells.to_numpy(), strict=True)]
    table = ReportTable(_caption(runs), ["method", *cells.columns], rows, notes)

    summaries = standings[list(SUMMARIES)]
    heat = pd.concat([summaries.rename(columns=SUMMARIES), ratios], axis=1)
    figure = _heat_map(heat.to_numpy(float), cells[heat.columns], notes, unranked=len(unranked))
    return Item(entries.merge(summaries.add_suffix("_ratio").reset_index(), on=ROW), [table], figure)


def _is_contested(runs: pd.DataFrame) -> pd.Series:
    """For each run, whether its place (a column of the leaderboard) has enough estimators to compare.

    At least half of the estimators must have been run there, and at least two must have finished.
    """
    places = [runs[key] for key in PLACE]
    estimators = runs["method"].where(runs["role"] != "reference")
    run = estimators.groupby(places).transform("nunique")
    scored = estimators.where(runs["status"] == "ok").groupby(places).transform("nunique")
    return (scored >= 2) & (2 * run >= estimators.nunique())


def _ratios(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each method, backbone and place. A place is `ranked` if every estimator can take it."""
    entries = runs[[*GROUP, "place"]].drop_duplicates().merge(over_seeds(runs), on=GROUP)
    is_estimator = entries["role"] != "reference"
    best = entries[SCORE].where(is_estimator).groupby(entries["place"]).transform("min")
    cannot_take = (entries.get("not_applicable", 0) > 0) & is_estimator
    is_ranked = ~cannot_take.groupby(entries["place"]).transform("any")
    return entries.assign(ratio=entries[SCORE] / best, ranked=is_ranked)


def _standings(entries: pd.DataFrame) -> pd.DataFrame:
    """A row for each method and backbone, the best first. One that lacks a ranked place has no rank."""
    entries = entries.assign(seconds=entries["fit_seconds"] + entries["predict_seconds"])
    entries.loc[~entries["ranked"], ["ratio", "regret", "seconds"]] = np.nan
    entries["complete"] = entries["ratio"].notna() & (entries["failed"] == 0)
    rows = entries.groupby(ROW).agg(
        role=("role", "last"),
        places=("complete", "sum"),
        worst=("ratio", "max"),
        typical=("ratio", lambda values: np.exp(np.log(values).mean())),
        regret=("regret", "mean"),
        seconds=("seconds", "mean"),
    )
    ranked_places = entries.loc[entries["ranked"], "place"].nunique()
    rows.loc[rows["places"] < ranked_places, ["worst", "typical", "regret", "seconds"]] = np.nan
    return rows.assign(is_reference=rows["role"] == "reference").sort_values(["is_reference", "worst"])


def _cells(runs: pd.DataFrame, standings: pd.DataFrame, ratios: pd.DataFrame) -> pd.DataFrame:
    """The table's text, with a row for each of `standings`."""
    runs = runs.assign(row=list(zip(runs["method"], runs["backbone"], strict=True)))
    estimators = list(standings.index[~standings["is_reference"]])
    pivot = ScorePivot(runs, score=SCORE, row="row", column="place", rivals=estimators)
    rows = []
    for key, standing in standings.iterrows():
        row = {heading: _number(standing[name], digits=2) for name, heading in SUMMARIES.items()}
        row["regret"] = _number(standing["regret"], digits=3)
        row["seconds"] = _number(standing["seconds"], digits=0)
        for place, ratio in ratios.loc[key].items():
            row[place] = entry_cell(pivot.entry(key, place), _number(ratio, digits=2))
        rows.append(row)
    return pd.DataFrame(rows, dtype=object)  # as objects, bold cells keep their class


def _number(value: float, digits: int) -> str:
    """A large value has fewer decimals."""
    if pd.isna(value):
        return INCOMPLETE
    if value >= 100:
        digits -= 2
    elif value >= 10:
        digits -= 1
    return f"{value:,.{max(0, digits)}f}"


def _row_names(runs: pd.DataFrame, rows: pd.MultiIndex) -> list[str]:
    labels = method_labels(runs)
    networks = runs[~lacks_backbone(runs)]
    with_backbone = set(networks["method"]) if networks["backbone"].nunique() > 1 else set()
    return [
        f"{labels[name]}, {backbone}" if name in with_backbone else labels[name] for name, backbone in rows
    ]


def _caption(runs: pd.DataFrame) -> str:
    caption = (
        f"{MEANING} Errors are means over {seeds_run(runs)}. The regret is the outcome lost by following a "
        "method's choice of plan. It, and the seconds to fit and predict, are means over the ranked columns."
    )
    networks = runs[~lacks_backbone(runs)]
    if networks["backbone"].nunique() == 1:
        caption += f" The backbone is the {backbone_name(networks)}."
    return caption


def _notes(runs: pd.DataFrame, left_out: list[str], unranked: list[str]) -> list[str]:
    notes = []
    if left_out:
        notes.append(f"Left out, because too few of the methods were run there: {'; '.join(left_out)}.")
    if unranked:
        names = "; ".join(unranked)
        notes.append(f"Shown last and not ranked, because some estimators cannot take them: {names}.")
    data = sorted({_data_description(own) for _, own in runs.groupby("data_id")})
    notes += [f"Data: {'; '.join(data)}.", *caveats(runs)]
    if (runs["role"] == "reference").any():
        notes.append(_REFERENCES)
    return notes


def _data_description(runs: pd.DataFrame) -> str:
    """It always holds the dataset's name, which is the heading of its columns."""
    dataset = runs["dataset"].iloc[0]
    text = short_data_name(runs)
    return text if dataset in text else f"{dataset} is {text}"


def _heat_map(values: np.ndarray, cells: pd.DataFrame, notes: list[str], unranked: int) -> Figure:
    """The last `unranked` columns are set apart, and so are the summaries."""
    height, width = values.shape
    texts = cells.to_numpy()
    if (texts == INAPPLICABLE).any():
        notes = [INAPPLICABLE_NOTE, *notes]
    with new_figure(3 + 0.5 * width, 1.3 + 0.27 * height, [MEANING, *notes]) as figure:
        axes = figure.subplots()
        image = axes.imshow(values, cmap="YlOrRd", norm=LogNorm(1, DARKEST), aspect="auto")
        for (row, column), value in np.ndenumerate(values):
            text = texts[row, column]
            font = {
                "color": "white" if value > DARKEST**0.7 else "black",
                "weight": "bold" if isinstance(text, Bold) else "normal",
            }
            short = _ABBREVIATIONS.get(text, text)
            axes.text(column, row, short, ha="center", va="center", fontsize=7.5, fontdict=font)
        axes.set_xticks(
            range(width), map(figure_text, cells.columns), rotation=40, ha="left", rotation_mode="anchor"
        )
        axes.set_yticks(range(height), map(figure_text, cells.index))
        axes.xaxis.tick_top()
        axes.tick_params(length=0)
        axes.grid(False)
        axes.axvline(len(SUMMARIES) - 0.5, color="white", linewidth=4)
        if unranked:
            axes.axvline(width - unranked - 0.5, color="white", linewidth=4)
        bar = figure.colorbar(image, label="RMSE relative to the best", extend="max", aspect=30)
        bar.set_ticks([1, 2, 4, DARKEST], labels=["1", "2", "4", str(DARKEST)])
        bar.minorticks_off()
    return figure
