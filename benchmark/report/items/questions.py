"""The items that answer `--focus`, `--metric` and `--by`, and those of a swept setting."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import pandas as pd

from ....datasets.core.errors import InputError, unknown
from ...measures.metrics import BUILT_IN, STORED, Metric
from ...storage.runs_table import setting_columns
from ..render.item import Item, Section
from ..render.notes import backbone_name, caveats, data_name, short_data_name
from ..render.report_table import ReportTable
from ..tidy.entries import is_variant, lacks_backbone, on_every_backbone
from ..tidy.means import leading_score
from ..tidy.places import PLACE, in_order, place_names
from ..tidy.run_scores import scored
from ..tidy.sources import Sources
from ..tidy.subgroups import Subgroups
from .against import Subplot, figure_against, setting_name, subplots_against
from .standing import paired_tests, paired_tests_table, score_table


@dataclass
class Questions:
    focus: str | None = None
    metrics: list[Metric] = field(default_factory=list)
    by: Subgroups | None = None


@dataclass(frozen=True)
class _Topic:
    """One metric on one suite."""

    suite: str
    name: str  # of the metric, in the names of files
    metric: Metric
    focus: str | None
    notes: list[str] = field(default_factory=list)
    by: Subgroups | None = None

    def section(self, item: Item, *stem_parts: str, title_end: str) -> Section:
        stem = re.sub(r"[^A-Za-z0-9_-]", "_", "_".join([self.suite, self.name, *stem_parts]))
        return Section(stem, f"{self.suite}: {self.metric.title}{title_end}", item, suite=self.suite)


def about_focus(suites: dict[str, pd.DataFrame], focus: str) -> dict[str, pd.DataFrame]:
    """The suites and places that have this method.

    Another method keeps only the seeds that it shares with this one, unless it shares none.
    """
    known = {name for runs in suites.values() for name in runs["base"]}
    if focus not in known:
        raise unknown("method with results", focus, known)
    found = {}
    for suite, runs in suites.items():
        is_focus = runs["base"] == focus
        if not is_focus.any():
            continue
        shares_place = _any_within(is_focus, runs, PLACE)
        shares_seed = _any_within(is_focus, runs, [*PLACE, "seed"])
        shares_some_seed = _any_within(shares_seed, runs, [*PLACE, "method", "backbone"])
        found[suite] = runs[shares_place & (shares_seed | ~shares_some_seed)]
    return found


def _any_within(flags: pd.Series, runs: pd.DataFrame, keys: list[str]) -> pd.Series:
    """For each run, whether any run with the same `keys` is flagged."""
    return flags.groupby([runs[key] for key in keys]).transform("any")


def answers(sources: Sources, asked: Questions) -> Iterator[Section]:
    """`--metric` and `--by` apply to the user's suites or, if there are none, to the published ones."""
    metrics = asked.metrics
    if asked.by and not metrics:
        metrics = [BUILT_IN["rmse"]]
    yours = sources.your_suites
    is_answered = False
    reasons: list[str] = []
    for suite, runs in sources.runs.items():
        yield from _by_leading_score(sources, suite, asked.focus)
        if yours and suite not in yours and not asked.focus:
            continue
        for metric in metrics:
            table, notes = scored(suite, runs, sources.holders, metric, asked.by)
            if not (table["status"] == "ok").any():
                reasons += notes
                continue
            is_answered = True
            name = f"metric_{metric.name}"
            if asked.by:
                name += f"_by_{asked.by.feature}"
            topic = _Topic(suite, name, metric, focus=asked.focus, notes=notes, by=asked.by)
            yield from _comparison(topic, table)
            if not asked.by:
                yield from _against_settings(topic, table)
    if metrics and not is_answered:
        if asked.by and len(asked.by.offered) > 1:
            raise unknown("feature", asked.by.feature, asked.by.offered)
        raise InputError(reasons[0] if reasons else "No run has predictions of that kind. Leave out --by.")


def _by_leading_score(sources: Sources, suite: str, focus: str | None) -> Iterator[Section]:
    """The sections that need no metric to be asked for."""
    runs = sources.runs[suite]
    if not focus and not setting_columns(runs):
        return
    metric = STORED[leading_score(runs[runs["base"] == focus] if focus else runs)]
    table, _ = scored(suite, runs, sources.holders, metric)
    topic = _Topic(suite, metric.name, metric, focus=focus)
    if focus:
        yield from _comparison(topic, table)
    yield from _against_settings(topic, table)


def _numbers(runs: pd.DataFrame, metric: Metric) -> pd.DataFrame:
    keys = ["data_id", "data", "backbone", "gamma", "tau", "column", "method", "label"]
    numbers = runs.groupby(keys, sort=False)["score"].agg(seeds="count", mean="mean", sd="std")
    return numbers.reset_index().assign(metric=metric.name)


def _data_notes(runs: pd.DataFrame) -> list[str]:
    name_of = short_data_name if runs["data_id"].nunique() > 1 else data_name
    data = "; ".join(dict.fromkeys(name_of(own) for _, own in runs.groupby("data_id")))
    shared = [f"{axis} {runs[axis].iloc[0]:g}" for axis in ("gamma", "tau") if runs[axis].nunique() == 1]
    if shared:
        data += f", at {' and '.join(shared)}"
    notes = [f"Data: {data}."]
    networks = runs[~lacks_backbone(runs)]
    if len(networks):
        notes.append(f"The backbone is the {backbone_name(networks)}.")
    return notes + caveats(runs)


def _without_sweeps(runs: pd.DataFrame) -> pd.DataFrame:
    """Leave out a sweep's variants if the same results hold the method's default.

    Showing them would invite choosing the best of them by its test error. A single variant offers no such
    choice, and a published default never hides the user's runs.
    """
    keys = [*PLACE, "base", "published"]
    variant = is_variant(runs)
    has_default = _any_within(~variant, runs, keys)
    variants = runs["method"].where(variant).groupby([runs[key] for key in keys]).transform("nunique")
    return runs[~(variant & has_default & (variants > 1))]


def _comparison(topic: _Topic, runs: pd.DataFrame) -> Iterator[Section]:
    """The methods side by side and, if there is a focus, its paired tests against the others."""
    runs = _without_sweeps(runs)
    shown = in_order(on_every_backbone(runs))
    if topic.focus:
        shown = shown[shown["backbone"].isin(shown.loc[shown["base"] == topic.focus, "backbone"])]
    if topic.by:
        shown = shown.assign(column=shown["group"])
        table_keys = ["backbone", *PLACE]
        about = f", by {topic.by.feature}"
        figure = None
    else:
        shown = shown.assign(column=place_names(shown, brief=True))
        table_keys = ["backbone"]
        about = ""
        drawn = runs[lacks_backbone(runs) | runs["backbone"].isin(shown["backbone"])]
        axis = max(("gamma", "tau"), key=lambda key: shown.groupby("data_id")[key].nunique().max())
        subplots = subplots_against(drawn, axis)
        figure = figure_against(subplots, axis, topic.metric, topic.focus, topic.notes) if subplots else None

    tables = []
    tests = []
    test_tables = []
    for _, own in shown.groupby(table_keys, sort=False):
        notes = topic.notes + _data_notes(own)
        tables.append(score_table(own, topic.metric, focus=topic.focus, about=about, notes=notes))
        if not topic.focus:
            continue
        found = paired_tests(own, topic.focus)
        if len(found):
            tests.append(found.assign(**own.iloc[0][table_keys]))
            test_tables.append(paired_tests_table(own, found, topic.metric, about=about, notes=notes))
    yield topic.section(Item(_numbers(shown, topic.metric), tables, figure), title_end=about)
    if tests:
        yield topic.section(Item(pd.concat(tests), test_tables), "tests", title_end=f"{about}, paired tests")


def _against_settings(topic: _Topic, runs: pd.DataFrame) -> Iterator[Section]:
    for key in setting_columns(runs):
        subplots = subplots_against(runs, key)
        if not subplots:
            continue
        swept = pd.concat(subplot.swept for subplot in subplots)
        numbers = _numbers(swept, topic.metric).rename(columns={"column": key}).drop(columns="data_id")
        figure = figure_against(subplots, key, topic.metric, topic.focus, topic.notes)
        item = Item(numbers, _setting_tables(topic, subplots, key), figure)
        yield topic.section(item, "against", key, title_end=f", against {setting_name(key)}")


def _setting_tables(topic: _Topic, subplots: list[Subplot], key: str) -> list[ReportTable]:
    """A table for each subplot. If a single method is swept, there is one, with the values as its rows."""

    def table(runs: pd.DataFrame, focus: str | None, about: str) -> ReportTable:
        # Swept runs differ in their settings by design, so the notes must not call them mixed.
        described = runs.assign(settings_id="", data_id=runs["data_id"] + runs["column"])
        notes = topic.notes + _data_notes(described)
        return score_table(runs, topic.metric, focus=focus, about=about, notes=notes)

    name = key.rpartition(".")[2]
    runs = pd.concat(
        subplot.swept.assign(column=f"{name} = " + subplot.swept["column"], title=subplot.title)
        for subplot in subplots
    )
    if key.startswith("dataset."):
        runs["data"] = runs["data"].str.partition(";")[0]
    if runs["method"].nunique() > 1:
        by_title = runs.groupby("title", sort=False)
        return [table(own, topic.focus, about=f" ({title})" if title else "") for title, own in by_title]
    # Each value stands in for a method. Methods are shown in the order of their names.
    names = {value: f"{number:04}" for number, value in enumerate(runs["column"].unique())}
    turned = runs.assign(
        method=runs["column"].map(names),
        label=runs["column"],
        column=runs["title"].replace("", topic.metric.name),
    )
    single = table(turned, focus=None, about=f", of {runs['label'].iloc[0]}")
    return [replace(single, header=["", *turned["column"].unique()])]
