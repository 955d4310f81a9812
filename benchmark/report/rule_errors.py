"""The `rules` item: each method's error in the effect of each rule."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ..measures import RULE_KINDS
from ..storage.text import figure_text
from .item import Item
from .places import in_order, place_names
from .style import look, new_figure
from .summary import UNITS, caveats, mean_and_deviation, method_labels, seeds_run
from .table import Bold, Table

MEANING = f"RMSE of each patient's effect of a rule against no treatment, {UNITS}."
KINDS = (
    "A threshold rule reads the current state, a sustained one the last treatment too, and a delayed one the "
    "step. A modified rule changes the treatment that would be given, which the methods that simulate "
    "cannot follow."
)


def rules_item(runs: pd.DataFrame) -> Item | None:
    columns = {f"{kind}_rmse": kind for kind in RULE_KINDS if f"{kind}_rmse" in runs}
    runs = in_order(runs).assign(place=place_names(runs, brief=True))
    if runs.loc[runs["role"] != "reference"].groupby("method")["backbone"].nunique().max() > 1:
        runs["place"] += ", " + runs["backbone"]
    keys = ["place", "method", "role"]
    scores = runs.loc[runs["status"] == "ok", [*keys, *columns]].rename(columns=columns)
    scores = scores.melt(keys, var_name="rule", value_name="error")
    if (scores := scores.assign(error=pd.to_numeric(scores["error"], errors="coerce")).dropna()).empty:
        return None
    groups = scores.groupby(["place", "rule", "method", "role"], sort=False)["error"]
    numbers = groups.agg(seeds="count", rmse="mean", rmse_sd="std", worst="max").reset_index()
    methods = method_labels(runs[runs["method"].isin(numbers["method"])])
    rows = [
        [place, rule, *_cells(own.set_index("method"), methods.index)]
        for place, in_place in numbers.groupby("place", sort=False)
        for rule, own in in_place.groupby("rule", sort=False)
    ]
    caption = f"{MEANING} Entries are the mean and standard deviation over {seeds_run(runs)}."
    table = Table(caption, ["data", "rule", *methods["label"]], rows, [KINDS, *caveats(runs)], keys=2)
    return Item(
        numbers, [table], _figure(numbers, methods, [MEANING, "Bars reach the worst seed.", *table.notes])
    )


def _cells(own: pd.DataFrame, methods: pd.Index) -> list[str]:
    estimators = own.loc[own["role"] != "reference", "rmse"]
    best = estimators.idxmin() if len(estimators) > 1 else None
    texts = {name: mean_and_deviation(row["rmse"], row["rmse_sd"], ".3f") for name, row in own.iterrows()}
    return [(Bold if name == best else str)(texts.get(name, "n/a")) for name in methods]


def _figure(numbers: pd.DataFrame, methods: pd.DataFrame, notes: list[str]) -> Figure:
    places = numbers.groupby("place", sort=False)
    with new_figure(max(5, 3 * len(places)), 3.4, notes) as figure:
        handles = {}
        for axes, (place, own) in zip(
            figure.subplots(1, len(places), squeeze=False, sharey=True)[0], places, strict=True
        ):
            kinds = list(own["rule"].unique())
            for i, (name, method) in enumerate(methods.iterrows()):
                if len(rows := own[own["method"] == name]):
                    at = rows["rule"].map(kinds.index) + 0.7 * ((i + 0.5) / len(methods) - 0.5)
                    style = {"marker": "_"} | look(name, method["role"]) | {"linestyle": "none"}
                    (handles[figure_text(method["label"])],) = axes.plot(at, rows["rmse"], **style)
                    axes.vlines(at, rows["rmse"], rows["worst"], color=style["color"], linewidth=0.8)
            axes.set(title=figure_text(place), yscale="log", xticks=range(len(kinds)), xticklabels=kinds)
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_minor_formatter(NullFormatter())
            axes.yaxis.set_major_formatter("{x:g}")
            axes.grid(axis="x", visible=False)
        figure.supylabel("RMSE of the rule's effect", fontsize=9)
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=3, frameon=False)
    return figure
