"""`measure=checks`, and the table of the suite `selection`."""

import pandas as pd
import pytest

from deepblip.benchmark.report.items.selection import _ratios


@pytest.mark.slow
def test_the_scores_prefer_the_right_effects_to_none(run):
    run("methods=ice,zero", "measure=checks", "dataset.patients=1500", "gammas=1", "taus=1")
    rows = pd.read_csv("results/linear_check/runs.csv").set_index("method")
    assert rows.loc["ice", "dr_loss"] < rows.loc["zero", "dr_loss"]
    assert rows.loc["ice", "calibration_slope"] == pytest.approx(1, abs=0.5)
    assert pd.isna(rows.loc["zero", "calibration_slope"])
    assert rows["followers"].nunique() == 1


def test_each_choice_is_scored_by_the_true_error_of_what_it_picks():
    runs = pd.DataFrame(
        {
            "method": ["ice", "deepblip_rollout", "gnet"],
            "status": "ok",
            "rmse": [0.4, 0.2, 0.1],
            "dr_loss": [1.0, 2.0, 3.0],
            "calibration_slope": [0.2, 1.6, 0.9],
            "weighted_rmse": [None, 1.0, 2.0],
            "followers": 30.0,
        }
    )
    expected = {"dr_loss": 4, "calibration_slope": 1, "weighted_rmse": 2, "default": 2, "mean": 7 / 3}
    assert _ratios(runs) == pytest.approx(expected | {"followers": 30})
