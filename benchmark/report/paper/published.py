"""The papers' own tables beside ours. Their numbers are only shown, and enter no result or verdict.

Each CSV file beside this module says at its top where its numbers are from.
"""

from pathlib import Path

import pandas as pd

from ..render.item import Item
from ..render.notes import caveats, data_name, fixed_along
from ..render.report_table import ReportTable
from ..render.score_cells import mean_and_deviation, row_label, score_cell
from ..tidy.entries import describe_methods, of_methods, own_backbones
from ..tidy.means import has_score, over_seeds, seeds_run
from ..tidy.pivot import MISSING, ScorePivot
from ..tidy.places import SYMBOLS, axis_values, groups_along
from .experiments import PAPER_LABELS, PAPER_METHODS
from .rmse import GAIN, deepblip_gain_cell

LABELS = PAPER_LABELS | {"msm": "MSM"}
CLASSIC_SCORE = "outcome_rmse_percent"
THEIRS = "the paper's"  # in a table, "published" could also mean this project's study
OURS = "ours"
_KEYS = ["source", "data_id", "backbone", "gamma", "tau", "method", "seeds"]
_OTHER_PROCESS = (
    "The paper defines neither its normalisation nor its effect sizes, so compare ranks, trends and ratios, "
    "not values."
)
_SAME_PROCESS = (
    "The paper's figures are as published. Ours follow its authors' code at commit 8e87b0e, and it is not "
    "known whether the paper's came from that code."
)


def _read(name: str) -> pd.DataFrame:
    numbers = pd.read_csv(Path(__file__).with_name(name), comment="#")
    return numbers.assign(source="published")


def _beside(
    theirs: pd.DataFrame,
    runs: pd.DataFrame,
    *,
    score: str,
    digits: int,
    headings: dict[float, str],
    caption: str,
    show_backbones: bool,
) -> ReportTable:
    """For each method, the paper's row and then ours: the default and each variant, on each backbone.

    `headings` has the columns by their tau. If `theirs` has a `rank`, both sides show theirs in brackets.
    """
    methods = describe_methods(runs)
    our_ranks = _ranks(_ranked(over_seeds(runs))) if "rank" in theirs else {}
    rows = []
    for base in dict.fromkeys([*theirs["method"], *methods["base"]]):
        printed = theirs[theirs["method"] == base]
        if len(printed):
            cells = _their_cells(printed, score, digits)
            rows.append([LABELS[base], THEIRS, *(cells.get(tau, MISSING) for tau in headings)])
            if base not in methods.index:
                rows.append([LABELS[base], OURS, *(MISSING for _ in headings)])
        for name, label in methods.loc[methods["base"] == base, "label"].items():
            of_method = runs[runs["method"] == name]
            for backbone, own in of_method.groupby(own_backbones(of_method)):
                pivot = ScorePivot(own, score=score, column="tau")
                whose = f"{OURS}, {backbone}" if show_backbones and backbone != "none" else OURS
                row = [row_label(label, own, runs), whose]
                for tau in headings:
                    row.append(score_cell(pivot.entry(name, tau), digits, our_ranks.get((name, tau), "")))
                rows.append(row)
    return ReportTable(caption, ["method", "figures", *headings.values()], rows, caveats(runs), key_columns=2)


def _their_cells(printed: pd.DataFrame, score: str, digits: int) -> dict[float, str]:
    """One method's cells, by tau."""
    ranks = _ranks(printed) if "rank" in printed else {}
    cells = {}
    for entry in printed.to_dict("records"):
        text = mean_and_deviation(entry[score], entry[f"{score}_sd"], digits)
        cells[entry["tau"]] = text + ranks.get((entry["method"], entry["tau"]), "")
    return cells


def _ranked(means: pd.DataFrame) -> pd.DataFrame:
    """Add the rank among the paper's methods at each tau that has them all. A rank among fewer flatters."""
    errors = means["rmse"].where(means["method"].isin(PAPER_METHODS)).groupby(means["tau"])
    has_all = errors.transform("count") == len(PAPER_METHODS)
    return means.assign(rank=errors.rank(method="min").where(has_all))


def _ranks(means: pd.DataFrame) -> dict[tuple[str, float], str]:
    """The text that follows each ranked entry, by its method and tau."""
    return {(row.method, row.tau): f" ({row.rank:.0f})" for row in means.dropna(subset="rank").itertuples()}


def mimic_item(runs: pd.DataFrame) -> Item | None:
    """The DeepBlip paper's MIMIC-III table."""
    theirs = _ranked(_read("deepblip_mimic.csv"))
    groups = [of_methods(group, PAPER_METHODS) for group in groups_along(runs, "tau")]
    groups = [group for group in groups if len(group)]
    if not groups:
        return None
    numbers = pd.concat([theirs, *(_ranked(over_seeds(group)) for group in groups)])
    tables = [_mimic_table(theirs, group) for group in groups]
    return Item(numbers[[*_KEYS, "rmse", "rmse_sd", "rank"]], tables)


def _mimic_table(theirs: pd.DataFrame, runs: pd.DataFrame) -> ReportTable:
    comparability = _SAME_PROCESS if (runs["dataset"] == "authors_icu").all() else _OTHER_PROCESS
    caption = (
        "The paper's RMSE on MIMIC-III beside ours: mean ± standard deviation, and in brackets the rank "
        f"where all eight methods have a result. {comparability} Its HA is on the LSTM. "
        f"{fixed_along(runs, 'tau')}"
    )
    headings = {tau: f"{SYMBOLS['tau']} = {tau}" for tau in axis_values(theirs, "tau")}
    table = _beside(
        theirs, runs, score="rmse", digits=2, headings=headings, caption=caption, show_backbones=False
    )
    percents = _read("deepblip_mimic_gain.csv").set_index("tau")["percent"]
    table.rows.append([GAIN, THEIRS, *(f"{percents[tau]:+.1f}%" for tau in headings)])
    pivot = ScorePivot(runs, score="rmse", column="tau")
    table.rows.append(["", OURS, *(deepblip_gain_cell(pivot, tau) or MISSING for tau in headings)])
    return table


def classic_item(runs: pd.DataFrame) -> Item | None:
    """The Causal Transformer paper's tumour tables, one for each gamma."""
    if not has_score(runs, CLASSIC_SCORE):
        return None
    theirs = _read("causal_transformer_tumor.csv")
    tables = [
        _classic_table(theirs[theirs["gamma"] == gamma], own)
        for (_, gamma), own in runs.groupby(["data_id", "gamma"])
        if has_score(own, CLASSIC_SCORE)
    ]
    numbers = pd.concat([theirs, over_seeds(runs)])
    return Item(numbers[[*_KEYS, CLASSIC_SCORE, f"{CLASSIC_SCORE}_sd"]], tables)


def _classic_table(theirs: pd.DataFrame, runs: pd.DataFrame) -> ReportTable:
    caption = (
        f"RMSE of the predicted tumour volume at {SYMBOLS['gamma']} = {runs['gamma'].iloc[0]:g}, in percent "
        f"of the fatal volume: mean ± standard deviation over {seeds_run(runs)}. The paper's figures are the "
        "corrected ones of Melnychuk, Frauen and Feuerriegel, from five runs of their own. They trained for "
        "longer, and tuned at each strength of confounding. Ours are comparable only under the published "
        f"test policy. Data: {data_name(runs)}."
    )
    headings = {
        tau: "1 day ahead" if tau == 0 else f"{tau + 1} days ahead" for tau in axis_values(runs, "tau")
    }
    return _beside(
        theirs, runs, score=CLASSIC_SCORE, digits=3, headings=headings, caption=caption, show_backbones=True
    )
