"""The `your_methods` item: a method that only the user has run, against the published rows of its data."""

from collections.abc import Iterator

import pandas as pd

from .comparisons import difference_cell
from .entries import on_every_backbone
from .item import Item
from .places import place_names
from .statistics import LEVEL, t_interval
from .summary import caveats, mean_and_deviation, method_labels, units_of
from .sweeps import absence
from .table import Table


def own_methods_item(suites: dict[str, pd.DataFrame]) -> Item | None:
    found = [pair for suite, runs in suites.items() if "new" in runs for pair in _comparisons(suite, runs)]
    if not found:
        return None
    return Item(pd.concat(numbers for numbers, _ in found), [table for _, table in found])


def _comparisons(suite: str, runs: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, Table]]:
    runs = on_every_backbone(runs)
    for (method, backbone), own in runs[runs["new"]].groupby(["method", "backbone"]):
        on_plans = "plans_rmse" in own and pd.to_numeric(own["plans_rmse"], errors="coerce").notna().any()
        score = "plans_rmse" if on_plans else "rmse"
        # The names come from all of the suite's rows, so that they say where in its grid a column is.
        beside = runs.assign(place=place_names(runs), score=pd.to_numeric(runs[score], errors="coerce"))
        beside = beside[
            beside["place"].isin(beside.loc[own.index, "place"]) & (beside["backbone"] == backbone)
        ]
        beside = beside.sort_values(["dataset", "gamma", "tau"], kind="stable")
        scores = beside[beside["status"] == "ok"].set_index(["method", "place", "seed"])["score"]
        if method in scores.index:
            yield _compare(suite, method, beside, scores, score)


def _compare(
    suite: str, method: str, runs: pd.DataFrame, scores: pd.Series, score: str
) -> tuple[pd.DataFrame, Table]:
    by_seed = {key: values.droplevel([0, 1]) for key, values in scores.groupby(level=[0, 1])}
    labels = method_labels(runs)["label"]
    places = [place for place in runs["place"].unique() if (method, place) in by_seed]
    own = [by_seed[method, place] for place in places]
    rows, numbers = [[labels[method], *(mean_and_deviation(v.mean(), v.std(), ".3f") for v in own)]], []
    for other, label in labels.drop(method).items():
        cells = []
        for place, values in zip(places, own, strict=True):
            if (theirs := by_seed.get((other, place))) is None:
                cells.append(absence(runs[(runs["method"] == other) & (runs["place"] == place)]))
                continue
            found = t_interval(theirs - values)
            text = difference_cell(found)
            shared = theirs[theirs.index.isin(values.index)] if found.seeds else theirs
            cells.append(type(text)(f"{shared.mean():.3f} ({text})"))
            keys = {"suite": suite, "place": place, "method": other, "minus": method, "score": score}
            numbers.append(keys | found._asdict())
        rows.append([label, *cells])
    caption = (
        f"{labels[method]} in {suite}, beside the other methods on the same data. Each entry is the mean "
        f"{score}, {units_of(runs)}. In brackets is that method's error minus {labels[method]}'s, with its "
        f"{LEVEL:.0%} paired t interval. Where the two methods share seeds, an entry is of those "
        "alone. Above zero, yours is better. Bold intervals leave out zero."
    )
    yours = labels[labels.index.isin(runs.loc[runs.get("published", runs["new"]).eq(False), "method"])]
    whose = [f"Your runs: {', '.join(yours)}. The other rows are published."] * ("published" in runs)
    return pd.DataFrame(numbers), Table(caption, ["method", *places], rows, whose + caveats(runs))
