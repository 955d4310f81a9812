"""Methods side by side on one score, and how the report's subject stands among them.

Each function takes runs that have a `score`, and a `column` that names their column of the table. `about`
ends the first clause of the caption, as in ", by age".
"""

import itertools

import pandas as pd

from ...measures.metrics import Metric
from ..render.notes import metric_name
from ..render.report_table import Bold, ReportTable
from ..render.score_cells import difference_cell, gain_cell, score_cell
from ..tidy.entries import method_labels
from ..tidy.means import seeds_run
from ..tidy.pivot import ScorePivot, paired
from ..tidy.statistics import LEVEL, holm

NOT_COMPETING = ("reference", "ablation")  # the roles that set neither the best entry nor the gain


def score_table(
    runs: pd.DataFrame, metric: Metric, *, focus: str | None, about: str, notes: list[str]
) -> ReportTable:
    labels = method_labels(runs)
    subjects = _subjects(runs, focus)
    competing = set(runs.loc[~runs["role"].isin(NOT_COMPETING), "method"])
    others = competing - set(subjects)
    rivals = competing | set(subjects)
    pivot = ScorePivot(
        runs, score="score", column="column", rivals=rivals, higher_is_better=metric.higher_is_better
    )
    typical_size = pd.Series([abs(entry.mean) for entry in pivot.entries.values()]).dropna().median()
    digits = 2 if typical_size >= 1 else 3

    columns = list(runs["column"].unique())
    rows = []
    for name in [*labels.index.drop(subjects), *subjects]:
        label = Bold(labels[name]) if name in subjects else labels[name]
        rows.append([label, *(score_cell(pivot.entry(name, column), digits) for column in columns)])
    if others:
        for name in subjects:
            gain = f"Gain of {labels[name]}" if len(subjects) > 1 else "Gain"
            cells = [gain_cell(pivot.gain(name, column, over=others)) for column in columns]
            rows.append([f"{gain} over the best other", *cells])

    direction = "Higher is better" if metric.higher_is_better else "Lower is better"
    if any(entry.is_best for entry in pivot.entries.values()):
        direction += ", and bold marks the best"
    caption = (
        f"{metric_name(metric, runs)}{about}: mean ± standard deviation over {seeds_run(runs)}. {direction}."
    )
    if onlookers := list(labels[~labels.index.isin(rivals)]):
        notes = [f"Reference rows and ablations do not compete: {', '.join(onlookers)}.", *notes]
    return ReportTable(caption, ["method", *columns], rows, notes)


def _subjects(runs: pd.DataFrame, focus: str | None) -> list[str]:
    """The focus, and each of its variants."""
    return list(runs.loc[runs["base"] == focus, "method"].unique())


def paired_tests(runs: pd.DataFrame, focus: str) -> pd.DataFrame:
    """Each other estimator's score minus a subject's, on their shared seeds. All tests are one family."""
    pivot = ScorePivot(runs, score="score", column="column")
    subjects = _subjects(runs, focus)
    others = method_labels(runs[(runs["role"] != "reference") & (runs["base"] != focus)]).index
    rows = []
    for column, subject, other in itertools.product(runs["column"].unique(), subjects, others):
        pair = paired(pivot.entry(other, column), pivot.entry(subject, column))
        rows.append((column, other, subject, *pair.interval, pair.p))
    tests = pd.DataFrame(
        rows, columns=["column", "method", "minus", "difference", "low", "high", "seeds", "p"]
    )
    return tests.assign(p_holm=holm(tests["p"]))


def paired_tests_table(
    runs: pd.DataFrame, tests: pd.DataFrame, metric: Metric, *, about: str, notes: list[str]
) -> ReportTable:
    pivot = ScorePivot(runs, score="score", column="column")
    labels = method_labels(runs)
    subjects = tests["minus"].unique()
    rows = []
    for (subject, other), own in tests.groupby(["minus", "method"], sort=False):
        row = [f"{labels[other]} minus {labels[subject]}" if len(subjects) > 1 else labels[other]]
        for test in own.itertuples():
            pair = paired(pivot.entry(other, test.column), pivot.entry(subject, test.column))
            row.append(difference_cell(pair, labels[subject], corrected_p=test.p_holm))
        rows.append(row)
    name = labels[subjects[0]] if len(subjects) == 1 else "the subject"
    sign = "negative" if metric.higher_is_better else "positive"
    caption = (
        f"{metric_name(metric, runs)}{about}: each method's minus that of {name}, so a {sign} value favours "
        f"{name}. In brackets is the p-value of a two-sided paired t test over seeds, with Holm's correction "
        f"for this table's {tests['p'].count()} tests; bold marks those below {1 - LEVEL:.2f}."
    )
    return ReportTable(caption, ["method", *tests["column"].unique()], rows, notes)
