import pytest

from deepblip.benchmark.reference.study import Study
from deepblip.benchmark.report.render.style import look


@pytest.mark.parametrize("key", ["color", "marker"])
def test_no_two_estimators_of_the_leaderboard_look_alike(key):
    methods = Study().table("worlds").query("role != 'reference'")[["method", "role"]].drop_duplicates()
    assert len({look(*method)[key] for method in methods.to_numpy()}) == len(methods) > 10
