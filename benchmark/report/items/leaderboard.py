"""The `leaderboard` item: each method's error relative to the best, on each dataset of `worlds`."""

import numpy as np
import pandas as pd

from ...storage.runs_table import INAPPLICABLE
from ..render.item import Item
from ..render.notes import backbone_name, caveats, short_data_name
from ..render.report_table import Bold, ReportTable
from ..render.score_cells import entry_cell
from ..render.style import looks
from ..tidy.entries import labels_by_backbone, lacks_backbone, method_labels
from ..tidy.means import GROUP, has_score, over_seeds, seeds_run, timing_devices, timing_machines
from ..tidy.pivot import ScorePivot
from ..tidy.places import PLACE, in_order, place_names
from ..tidy.ranks import rank_intervals
from .leaderboard_figures import INCOMPLETE, compute_figure, heat_map

SCORE = "plans_rmse"
ROW = ["method", "backbone"]
SUMMARIES = {"worst": "worst", "typical": "geometric mean"}  # of a row's ratios, with their headings
MEANING = (
    "Each method's RMSE over several plans, divided by that of the best estimator on the same data, so 1 is "
    "the best. A column is a dataset with its number of patients. Methods are ranked by their worst ratio "
    "over the columns that every estimator can take."
)
_RANKS = "A rank's brackets hold 95% of its ranks when the datasets and the seeds are drawn again."
_DIGEST = f"Each estimator's error over the best one's on the same data, at worst and typically. {_RANKS}"
_REFERENCES = (
    "The reference rows come last, and do not set the best. Oracle net is trained on the true effects, "
    "Oracle mean gives everyone the true mean effect, and Zero predicts no effect."
)


def leaderboard_item(runs: pd.DataFrame) -> Item | None:
    runs, left_out = _contested(runs)
    if runs.empty:
        return None
    entries = _ratios(runs)
    standings = _standings(entries)
    unranked = set(entries.loc[~entries["ranked"], "place"])
    places = sorted(in_order(runs)["place"].unique(), key=lambda place: place in unranked)
    ranked = standings.index[standings["worst"].notna() & ~standings["is_reference"]]
    standings = standings.join(rank_intervals(runs[~runs["place"].isin(unranked)], ranked, SCORE))

    ratios = entries.pivot(index=ROW, columns="place", values="ratio").reindex(standings.index)[places]
    cells = _cells(runs, standings, ratios).set_axis(
        pd.Index(_row_names(runs, standings.index), dtype=object)
    )
    notes = _notes(runs, left_out, unranked=[place for place in places if place in unranked])
    rows = [
        [name, *own] for name, own in zip(_row_names(runs, standings.index), cells.to_numpy(), strict=True)
    ]
    table = ReportTable(_caption(runs), ["method", *cells.columns], rows, notes)
    shown = 1 + 1 + len(SUMMARIES)  # the method, its rank and the summaries
    digest = ReportTable(_DIGEST, table.header[:shown], [row[:shown] for row in rows[: len(ranked)]])

    summaries = standings[list(SUMMARIES)]
    heat = pd.concat([summaries.rename(columns=SUMMARIES), ratios], axis=1)
    figure = heat_map(
        heat.to_numpy(float), cells[heat.columns], [MEANING, *notes], len(SUMMARIES), len(unranked)
    )
    numbers = summaries.add_suffix("_ratio").join(standings[["rank", "best_rank", "worst_rank"]])
    finding = f"On the leaderboard, {rows[0][0]} has the lowest worst error." if len(ranked) else ""
    return Item(entries.merge(numbers.reset_index(), on=ROW), [table], figure, digest=digest, finding=finding)


def compute_item(runs: pd.DataFrame) -> Item | None:
    runs, _ = _contested(runs)
    if runs.empty:
        return None
    standings = _standings(_ratios(runs)).dropna(subset=["typical", "seconds"])
    standings = standings[~standings["is_reference"]]
    if standings.empty:
        return None
    notes = [
        "Each estimator's error over the best one's, as a geometric mean over the leaderboard's ranked "
        "columns, against its mean seconds to fit and predict there. Lower and further left is better.",
        *_machine_notes(runs),
        *_caveats(runs),
    ]
    focus = runs.loc[runs["is_focus"], "base"].max() if "is_focus" in runs else None
    figure = compute_figure(standings, _row_names(runs, standings.index), looks(runs, focus=focus), notes)
    return Item(standings[["typical", "worst", "seconds"]].reset_index(), figure=figure)


def _contested(runs: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The runs that the leaderboard has, with their `place`, and the names of the places left out."""
    if not has_score(runs, SCORE):
        return runs.head(0), []
    is_contested = _is_contested(runs)
    left_out = sorted(set(place_names(runs)[~is_contested]))
    runs = runs[is_contested]
    return (runs.assign(place=place_names(runs)) if len(runs) else runs), left_out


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
    elsewhere = _timed_elsewhere(runs)
    rows = []
    for key, standing in standings.iterrows():
        row = {"rank": _rank(standing)}
        row |= {heading: _number(standing[name], digits=2) for name, heading in SUMMARIES.items()}
        row["regret"] = _number(standing["regret"], digits=3)
        row["seconds"] = _number(standing["seconds"], digits=0) + ("*" if key[0] in elsewhere else "")
        for place, ratio in ratios.loc[key].items():
            row[place] = entry_cell(pivot.entry(key, place), _number(ratio, digits=2))
        rows.append(row)
    return pd.DataFrame(rows, dtype=object)  # as objects, bold cells keep their class


def _rank(standing: pd.Series) -> str:
    if pd.isna(standing["rank"]):
        return ""
    return f"{standing['rank']:.0f} ({standing['best_rank']:.0f}\N{EN DASH}{standing['worst_rank']:.0f})"


def _timed_elsewhere(runs: pd.DataFrame) -> set[str]:
    """The methods with a time from other hardware than most runs."""
    hardware = (timing_machines(runs).fillna("") + timing_devices(runs).fillna("cpu"))[runs["status"] == "ok"]
    return set(runs.loc[hardware.index[hardware != hardware.mode().iloc[0]], "method"])


def _machine_notes(runs: pd.DataFrame) -> list[str]:
    names = ", ".join(method_labels(runs)[sorted(_timed_elsewhere(runs))])
    return [f"The seconds of these, which a star marks, are from other hardware: {names}."] if names else []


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
    labels = labels_by_backbone(runs)
    networks = runs[~lacks_backbone(runs)]
    with_backbone = set(networks["method"]) if networks["backbone"].nunique() > 1 else set()
    focus = set(runs.loc[runs["is_focus"], "method"]) if "is_focus" in runs else set()
    names = []
    for name, backbone in rows:
        label = labels[name, backbone]
        text = f"{label}, {backbone}" if name in with_backbone else label
        names.append(Bold(text) if name in focus else text)
    return names


def _caption(runs: pd.DataFrame) -> str:
    caption = (
        f"{MEANING} Errors are means over {seeds_run(runs)}. {_RANKS} The regret is the outcome lost by "
        "following a method's choice of plan. It, and the seconds to fit and predict, are means over the "
        "ranked columns."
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
        names = ", ".join(sorted(set(runs.loc[runs["place"].isin(unranked), "dataset"])))
        notes.append(f"Shown last and not ranked, because some estimators cannot take them: {names}.")
    notes += [_data_note(runs), *_machine_notes(runs), *_caveats(runs)]
    if (runs["role"] == "reference").any():
        notes.append(_REFERENCES)
    return notes


def _caveats(runs: pd.DataFrame) -> list[str]:
    """The cells show which methods cannot take which data, and a note that listed them would be long."""
    return caveats(runs[runs["status"] != INAPPLICABLE])


def _data_note(runs: pd.DataFrame) -> str:
    """The columns name the datasets, so it describes only those that are more than a plain simulation."""
    names = {(own["dataset"].iloc[0], short_data_name(own)) for _, own in runs.groupby("data_id")}
    described = [f"{name} is {text}" for name, text in sorted(names) if text != f"simulated {name} data"]
    if not described:
        return "All data is simulated."
    others = " The other data is simulated." if len(described) < len(names) else ""
    return f"Data: {'; '.join(described)}.{others}"
