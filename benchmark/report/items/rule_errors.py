"""The `rules` item: each method's error in the effect of each rule."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ...measures import RULE_KINDS
from ...storage.text import figure_text
from ..render.item import Item
from ..render.notes import UNITS, caveats
from ..render.report_table import ReportTable
from ..render.score_cells import score_cell
from ..render.style import looks, new_figure
from ..tidy.entries import method_labels, on_every_backbone
from ..tidy.means import finished_scores, has_score, seeds_run
from ..tidy.pivot import FAILED, ScorePivot
from ..tidy.places import in_order, place_names

MEANING = f"RMSE of each patient's effect of a rule against no treatment, {UNITS}."
KINDS = (
    "A threshold rule reads the current state, a sustained one the last treatment too, and a delayed one the "
    "step. A modified rule changes the treatment that would be given, which the methods that simulate "
    "cannot follow."
)
GROUP_WIDTH = 0.7  # the share of the space between two rules that their methods' markers take


def rules_item(runs: pd.DataFrame) -> Item | None:
    kinds = [kind for kind in RULE_KINDS if has_score(runs, f"{kind}_rmse")]
    if not kinds:
        return None
    placed = _with_places(runs)
    errors = pd.concat(
        placed.assign(rule=kind, score=finished_scores(placed, f"{kind}_rmse")) for kind in kinds
    )
    scored = errors.dropna(subset="score")
    groups = scored.groupby(["place", "rule", "method", "role"], sort=False)["score"]
    numbers = groups.agg(seeds="count", rmse="mean", rmse_sd="std", worst="max").reset_index()

    # A method that can follow no rule is left to the notes. One that failed keeps its column.
    shown = errors[errors["score"].notna() | (errors["status"] == FAILED)]
    labels = method_labels(shown)
    estimators = set(shown.loc[shown["role"] != "reference", "method"])
    rows = []
    for place, own in shown.groupby("place", sort=False):
        pivot = ScorePivot(errors[errors["place"] == place], score="score", column="rule", rivals=estimators)
        for rule in own["rule"].unique():
            cells = [score_cell(pivot.entry(name, rule), digits=3) for name in labels.index]
            rows.append([place, rule, *cells])
    caption = f"{MEANING} Entries are the mean and standard deviation over {seeds_run(runs)}."
    notes = [KINDS, *caveats(runs)]
    table = ReportTable(caption, ["data", "rule", *labels], rows, notes, key_columns=2)
    return Item(numbers, [table], _figure(numbers, scored, [MEANING, "Bars reach the worst seed.", *notes]))


def _with_places(runs: pd.DataFrame) -> pd.DataFrame:
    """If some estimator was run on several backbones, each backbone is a `place` of its own."""
    backbones = runs[runs["role"] != "reference"].groupby("method")["backbone"].nunique()
    if not (backbones > 1).any():
        return in_order(runs).assign(place=place_names(runs, brief=True))
    runs = in_order(on_every_backbone(runs))
    return runs.assign(place=place_names(runs, brief=True) + ", " + runs["backbone"])


def _figure(numbers: pd.DataFrame, runs: pd.DataFrame, notes: list[str]) -> Figure:
    labels = method_labels(runs)
    method_looks = looks(runs)
    places = numbers.groupby("place", sort=False)
    with new_figure(max(5, 3 * len(places)), 3.4, notes) as figure:
        (subplots,) = figure.subplots(1, len(places), squeeze=False, sharey=True)
        legend = {}
        for axes, (place, own) in zip(subplots, places, strict=True):
            kinds = list(own["rule"].unique())
            for number, (name, label) in enumerate(labels.items()):
                rows = own[own["method"] == name]
                if rows.empty:
                    continue
                offset = GROUP_WIDTH * ((number + 0.5) / len(labels) - 0.5)
                positions = rows["rule"].map(kinds.index) + offset
                look = {"marker": "_"} | method_looks[name] | {"linestyle": "none"}
                (markers,) = axes.plot(positions, rows["rmse"], **look)
                legend[figure_text(label)] = markers
                axes.vlines(positions, rows["rmse"], rows["worst"], color=look["color"], linewidth=0.8)
            axes.set(title=figure_text(place), yscale="log", xticks=range(len(kinds)), xticklabels=kinds)
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_minor_formatter(NullFormatter())
            axes.yaxis.set_major_formatter("{x:g}")
            axes.grid(axis="x", visible=False)
        figure.supylabel("RMSE of the rule's effect", fontsize=9)
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=3, frameon=False)
    return figure
