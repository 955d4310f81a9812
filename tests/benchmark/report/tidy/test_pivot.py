import numpy as np
import pytest

from deepblip.benchmark.report.tidy.pivot import ScorePivot, absence, paired


@pytest.mark.parametrize(
    ("statuses", "reason"),
    [
        ([], "missing"),
        (["failed"], "failed"),
        (["not applicable"], "not applicable"),
        (["not applicable", "failed"], "failed"),
        (["ok"], "not applicable"),
        (["ok", "failed"], "failed"),
        (["no predictions", "failed"], "no predictions"),
    ],
)
def test_why_an_entry_is_absent(statuses, reason):
    assert absence(statuses) == reason


def test_the_best_entry_is_a_rivals_and_needs_a_second_rival(results):
    errors = {("a", 1): [2], ("b", 1): [3], ("onlooker", 1): [1]}
    errors |= {("a", 2): [2], ("b", 2): [2]}
    errors |= {("a", 3): [2], ("b", 3): [np.nan]}

    def best(higher_is_better):
        pivot = ScorePivot(
            results(errors), score="rmse", column="tau", rivals=["a", "b"], higher_is_better=higher_is_better
        )
        return {key for key, entry in pivot.entries.items() if entry.is_best}

    assert best(higher_is_better=False) == {("a", 1), ("a", 2), ("b", 2)}
    assert best(higher_is_better=True) == {("b", 1), ("a", 2), ("b", 2)}


def test_a_pair_is_matched_by_seed_whatever_the_order_of_the_rows(results):
    runs = results({("a", 1): [1, 5, 9, np.nan], ("b", 1): [np.nan, 6, 10, 50]}).sample(
        frac=1, random_state=0
    )
    pivot = ScorePivot(runs, score="rmse", column="tau")
    assert paired(pivot.entry("b", 1), pivot.entry("a", 1)).interval == (1, 1, 1, 2)
    assert paired(pivot.entry("c", 1), pivot.entry("a", 1)).interval.seeds == 0
