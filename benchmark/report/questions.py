"""The items that answer `--focus`, `--metric` and `--by`, and those of a swept setting."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import pandas as pd

from ...datasets.core.errors import InputError, unknown
from ..measures.metrics import BUILT_IN, STORED, Metric
from ..storage.store import setting_columns
from .against import Panel, figure_against, panels
from .entries import lacks_backbone, on_every_backbone
from .item import Item, Section
from .places import in_order, place_names
from .scoring import scored
from .sources import Sources
from .standing import paired_tests, score_table, tests_table
from .subgroups import Subgroups
from .summary import caveats, data_name, leading_score
from .sweeps import backbone_name
from .table import Table

PLACE = ["data_id", "gamma", "tau"]


@dataclass
class Questions:
    focus: str | None = None
    metrics: list[Metric] = field(default_factory=list)
    by: Subgroups | None = None


def about_focus(suites: dict[str, pd.DataFrame], focus: str) -> dict[str, pd.DataFrame]:
    """The suites and places that have this method. Another keeps to its seeds, if it has any of them."""
    if focus not in (known := {name for runs in suites.values() for name in runs["base"]}):
        raise unknown("method with results", focus, known)
    found = {}
    for suite, runs in suites.items():
        own = runs["base"] == focus
        placed, paired = (
            own.groupby([runs[k] for k in keys]).transform("any") for keys in (PLACE, [*PLACE, "seed"])
        )
        pairs = paired.groupby([runs[key] for key in (*PLACE, "method", "backbone")]).transform("any")
        if own.any():
            found[suite] = runs[placed & (paired | ~pairs)]
    return found


def answers(sources: Sources, asked: Questions) -> Iterator[Section]:
    """`--metric` and `--by` are of the user's suites or, if there are none, of the published ones."""
    yours, answered, lacking = sources.yours, set(), []
    for suite, runs in sources.runs.items():
        if asked.focus or setting_columns(runs):
            stored = STORED[leading_score(runs[runs["base"] == asked.focus] if asked.focus else runs)]
            table = scored(suite, runs, sources.holders, stored)[0]
            if asked.focus:
                yield from _comparison(suite, stored.name, table, stored, asked.focus, [])
            yield from _settings(suite, stored.name, table, stored, asked.focus, [])
        if yours and suite not in yours and not asked.focus:
            continue
        for metric in asked.metrics or [BUILT_IN["rmse"]] * bool(asked.by):
            table, notes = scored(suite, runs, sources.holders, metric, asked.by)
            if table["score"].isna().all() and not (table["status"] == "ok").any():
                lacking += notes
                continue
            answered.add(suite)
            name = f"metric_{metric.name}" + (f"_by_{asked.by.feature}" if asked.by else "")
            yield from _comparison(suite, name, table, metric, asked.focus, notes, asked.by)
            if not asked.by:
                yield from _settings(suite, name, table, metric, asked.focus, notes)
    if (asked.metrics or asked.by) and not answered:
        if asked.by and len(asked.by.offered) > 1:
            raise unknown("feature", asked.by.feature, asked.by.offered)
        raise InputError(lacking[0] if lacking else "No run has predictions of that kind. Leave out --by.")


def _stem(*parts: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]", "_", "_".join(parts))


def _numbers(runs: pd.DataFrame, metric: Metric) -> pd.DataFrame:
    keys = ["data_id", "data", "backbone", "gamma", "tau", "column", "method", "label"]
    numbers = runs.groupby(keys, sort=False)["score"].agg(seeds="count", mean="mean", sd="std")
    return numbers.reset_index().assign(metric=metric.name)


def _data_notes(runs: pd.DataFrame) -> list[str]:
    shared = [f"{key} {runs[key].iloc[0]:g}" for key in ("gamma", "tau") if runs[key].nunique() == 1]
    several = runs["data_id"].nunique() > 1
    data = dict.fromkeys(
        data_name(own).partition(";")[0] if several else data_name(own) for _, own in runs.groupby("data_id")
    )
    notes = [f"Data: {'; '.join(data)}{', at ' * bool(shared)}{' and '.join(shared)}."]
    if not (networks := runs[~lacks_backbone(runs)]).empty:
        notes.append(f"The backbone is the {backbone_name(networks)}.")
    return notes + caveats(runs)


def _comparison(
    suite: str,
    name: str,
    runs: pd.DataFrame,
    metric: Metric,
    focus: str | None,
    notes: list[str],
    by: Subgroups | None = None,
) -> Iterator[Section]:
    """A method that was also run without a sweep has that row alone."""
    is_swept = runs["method"] != runs["base"]
    has_plain = (~is_swept).groupby([runs[key] for key in (*PLACE, "base")]).transform("any")
    kept = runs[~(is_swept & has_plain)]
    runs = in_order(on_every_backbone(kept))
    if focus:
        runs = runs[runs["backbone"].isin(runs.loc[runs["base"] == focus, "backbone"])]
    runs = runs.assign(column=runs["group"] if by else place_names(runs, brief=True))
    tables, tests = [], []
    for _, own in runs.groupby(["backbone", *PLACE * bool(by)], sort=False):
        about, own_notes = f", by {by.feature}" if by else "", notes + _data_notes(own)
        tables.append(score_table(own, metric, focus, about, own_notes))
        if focus and len(found := paired_tests(own, focus)):
            tests.append(
                (
                    found.assign(**own.iloc[0][["backbone", *PLACE * bool(by)]]),
                    tests_table(own, found, metric, about, own_notes),
                )
            )
    axis = max(("gamma", "tau"), key=lambda key: runs.groupby("data_id")[key].nunique().max())
    shown = [] if by else panels(kept[lacks_backbone(kept) | kept["backbone"].isin(runs["backbone"])], axis)
    figure = figure_against(shown, axis, metric, focus, notes) if shown else None
    title = f"{suite}: {metric.title}" + (f", by {by.feature}" if by else "")
    yield Section(_stem(suite, name), title, suite, Item(_numbers(runs, metric), tables, figure))
    if tests:
        item = Item(pd.concat(numbers for numbers, _ in tests), [table for _, table in tests])
        yield Section(_stem(suite, name, "tests"), f"{title}, paired tests", suite, item)


def _settings(
    suite: str, name: str, runs: pd.DataFrame, metric: Metric, focus: str | None, notes: list[str]
) -> Iterator[Section]:
    for key in setting_columns(runs):
        if not (shown := panels(runs, key)):
            continue
        tables = list(_setting_tables(shown, key, metric, focus, notes))
        numbers = _numbers(pd.concat(panel.swept for panel in shown), metric).rename(columns={"column": key})
        item = Item(numbers.drop(columns="data_id"), tables, figure_against(shown, key, metric, focus, notes))
        yield Section(
            _stem(suite, name, "against", key), f"{suite}: {metric.title}, against {key}", suite, item
        )


def _setting_tables(
    shown: list[Panel], key: str, metric: Metric, focus: str | None, notes: list[str]
) -> Iterator[Table]:
    """One for each panel. If a single method is swept, one table has its values as rows."""

    def table(runs: pd.DataFrame, subject: str | None, about: str) -> Table:
        # Swept runs differ in their settings by design.
        described = runs.assign(settings_id="", data_id=runs["data_id"] + runs["column"])
        return score_table(runs, metric, subject, about, notes + _data_notes(described))

    name = key.rpartition(".")[2]
    runs = pd.concat(p.swept.assign(column=f"{name} = " + p.swept["column"], title=p.title) for p in shown)
    if key.startswith("dataset."):
        runs["data"] = runs["data"].str.partition(";")[0]
    if runs["method"].nunique() == 1:
        order = runs["column"].map({value: f"{i:04}" for i, value in enumerate(runs["column"].unique())})
        turned = runs.assign(
            method=order, label=runs["column"], column=runs["title"].replace("", metric.name)
        )
        yield replace(
            table(turned, None, f", of {runs['label'].iloc[0]}"), header=["", *turned["column"].unique()]
        )
        return
    for title, own in runs.groupby("title", sort=False):
        yield table(own, focus, f" ({title})" * bool(title))
