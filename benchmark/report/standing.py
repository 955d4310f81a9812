"""Methods side by side on one score, and how the report's subject stands among them.

Each function takes runs that have a `score`, and a `column` that names their column of the table.
"""

import itertools

import pandas as pd

from ..measures.metrics import Metric
from ..storage.store import INAPPLICABLE
from .scoring import UNSTORED
from .statistics import LEVEL, holm, t_interval, t_test
from .summary import mean_and_deviation, method_labels, seed_count, seeds_run, units_of
from .sweeps import absence
from .table import Bold, Table

NO_RIVALS = ("reference", "ablation")  # roles that set neither the best entry nor the gain
_NO_PAIR = "no pair"


def measure(metric: Metric, runs: pd.DataFrame) -> str:
    return metric.title + f", {units_of(runs)}" * metric.has_units


def score_table(runs: pd.DataFrame, metric: Metric, focus: str | None, about: str, notes: list[str]) -> Table:
    """`about` ends the caption's first clause, as in " on sepsis"."""
    columns, sign = list(runs["column"].unique()), -1 if metric.higher_is_better else 1
    labels, subjects = _labels(runs, focus)
    means = runs.pivot_table("score", "method", "column", dropna=False).reindex(labels.index, columns=columns)
    rivals = [
        name for name in runs.loc[~runs["role"].isin(NO_RIVALS), "method"].unique() if name not in subjects
    ]
    losses, cells = sign * means, dict(list(runs.groupby(["method", "column"])))
    best, other = losses.loc[rivals + subjects].min(), losses.loc[rivals].min()
    contested = losses.loc[rivals + subjects].count() > 1
    form = ".2f" if means.abs().median(axis=None) >= 1 else ".3f"
    rows = []
    for name, label in labels.items():
        texts = [_cell(cells.get((name, column), runs.iloc[:0]), form) for column in columns]
        leads = (losses.loc[name] == best) & (name in rivals + subjects) & contested
        texts = [Bold(text) if is_best else text for text, is_best in zip(texts, leads, strict=True)]
        rows.append([Bold(label) if name in subjects else label, *texts])
    for name in subjects * bool(rivals):
        gains = (other - losses.loc[name]) / other.abs().where(other != 0)
        title = f"Gain{f' of {labels[name]}' * (len(subjects) > 1)} over the best other"
        rows.append([title, *("" if pd.isna(gain) else f"{gain:+z.1%}" for gain in gains)])
    caption = (
        f"{measure(metric, runs)}{about}: mean ± standard deviation over {seeds_run(runs)}. "
        f"{'Higher' if metric.higher_is_better else 'Lower'} is better"
        f"{', and bold marks the best' * bool(contested.any())}."
    )
    if passed := list(labels[~labels.index.isin(rivals + subjects)]):
        notes = [f"Reference rows and ablations do not compete: {', '.join(passed)}.", *notes]
    return Table(caption, ["method", *columns], rows, notes)


def _labels(runs: pd.DataFrame, focus: str | None) -> tuple[pd.Series, list[str]]:
    """The labels with the subjects last, and the subjects: the focus, or each of its swept forms."""
    labels = method_labels(runs)["label"]
    subjects = list(runs.loc[runs["base"] == focus, "method"].unique())
    return labels[[*labels.index.drop(subjects), *subjects]], subjects


def _cell(runs: pd.DataFrame, form: str) -> str:
    if len(scores := runs["score"].dropna()):
        return mean_and_deviation(scores.mean(), scores.std(), form) + seed_count(len(scores), len(runs))
    states = set(runs["status"])
    return "undefined" if "ok" in states else UNSTORED if UNSTORED in states else absence(runs)


def paired_tests(runs: pd.DataFrame, focus: str) -> pd.DataFrame:
    """Each other estimator's score minus a subject's, on their shared seeds. All tests are one family."""
    rows, (labels, subjects) = [], _labels(runs[runs["role"].ne("reference") | runs["base"].eq(focus)], focus)
    for column, own in runs.groupby("column", sort=False):
        by_seed = own.pivot(index="seed", columns="method", values="score").reindex(columns=labels.index)
        for subject, other in itertools.product(subjects, labels.index.drop(subjects)):
            differences = by_seed[other] - by_seed[subject]
            rows.append((column, other, subject, *t_interval(differences), t_test(differences)))
    names = ["column", "method", "minus", "difference", "low", "high", "seeds", "p"]
    tests = pd.DataFrame(rows, columns=names)
    return tests.assign(p_holm=holm(tests["p"]))


def tests_table(
    runs: pd.DataFrame, tests: pd.DataFrame, metric: Metric, about: str, notes: list[str]
) -> Table:
    labels, rows = method_labels(runs)["label"], []
    subjects, statuses = tests["minus"].unique(), runs.groupby(["method", "column"])["status"].last()
    for (subject, other), own in tests.groupby(["minus", "method"], sort=False):
        cells = [
            INAPPLICABLE if statuses.get((other, test["column"])) == INAPPLICABLE else _test_cell(test)
            for _, test in own.iterrows()
        ]
        rows.append([labels[other] + f" minus {labels[subject]}" * (len(subjects) > 1), *cells])
    subject = labels[subjects[0]] if len(subjects) == 1 else "the subject"
    caption = (
        f"{measure(metric, runs)}{about}: each method's minus that of {subject}, so a "
        f"{'negative' if metric.higher_is_better else 'positive'} value favours {subject}. In brackets is "
        "the p-value of a two-sided paired t test over seeds, with Holm's correction for this table's "
        f"{tests['p'].count()} tests; bold marks those below {1 - LEVEL:.2f}."
    )
    if any(_NO_PAIR in row for row in rows):
        notes = [f"There is {_NO_PAIR} where the two methods share no seed.", *notes]
    return Table(caption, ["method", *tests["column"].unique()], rows, notes)


def _test_cell(test: pd.Series) -> str:
    if not test["seeds"]:
        return _NO_PAIR
    p = test["p_holm"]
    text = (
        f"{test['difference']:+z.3f} ({'one seed' if pd.isna(p) else '< 0.001' if p < 0.001 else f'{p:.3f}'})"
    )
    return Bold(text) if p < 1 - LEVEL else text
