import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from deepblip import InputError, load_predictions, load_results
from deepblip.benchmark.storage.predictions import sampled, write_predictions


def rmse(rows):
    return ((rows.estimate - rows.truth) ** 2).groupby(rows.run_id).mean() ** 0.5


@pytest.mark.slow
def test_the_stored_scores_can_be_computed_from_the_predictions(run):
    run("methods=toy,ice", "measure=plans", "bootstrap=3")
    runs = load_results("results").set_index("run_id")
    rows = load_predictions("results")
    main = rows[rows.plan == "all_on"]
    assert rmse(main).to_dict() == pytest.approx(runs.rmse.to_dict(), rel=1e-6)
    (ice,) = runs.index[runs.method == "ice"]
    assert rmse(rows)[ice] == pytest.approx(runs.plans_rmse[ice], rel=1e-6)
    covered = main.truth.between(main.low, main.high).groupby(main.run_id).mean()
    assert covered.to_dict() == pytest.approx(runs.coverage.to_dict())
    assert runs.set_index("method").interval_width.gt(0).to_dict() == {"toy": False, "ice": True}
    assert set(load_predictions("results", method="ice").run_id) == {ice}


@pytest.mark.slow
def test_runs_without_predictions_are_named_and_computed_again(run, benchmark_cli):
    run("methods=toy")
    shutil.rmtree("results/linear_check/predictions")
    assert "linear_check (toy: 1)" in benchmark_cli("report", "--no-reference", "--metric", "mae").error
    run("methods=zero")
    with pytest.warns(UserWarning, match=r"linear_check \(toy: 1\)"):
        assert load_predictions("results").run_id.nunique() == 1
    assert not benchmark_cli("report", "--no-reference", "--metric", "mae").failed
    assert "| no predictions" in Path("reports/linear_check_metric_mae.md").read_text()
    run("methods=toy")
    assert load_predictions("results").run_id.nunique() == 2
    file = next(Path("results").rglob("*.parquet"))
    file.write_bytes(file.read_bytes()[:-20])
    with pytest.raises(InputError, match="is damaged"):
        load_predictions("results")


def test_the_published_study_has_predictions_near_its_scores():
    runs = load_results(suite="quick").set_index("run_id")
    assert rmse(load_predictions(suite="quick")).to_dict() == pytest.approx(runs.rmse.to_dict(), rel=0.2)


def test_the_samples_of_ten_thousand_runs_take_less_than_8_mb(tmp_path):
    """Ten methods on each of 20 datasets, with estimates and truths that are pure noise."""
    rng = np.random.default_rng(0)
    runs = []
    for data in range(20):
        rows = pd.DataFrame({"patient": np.arange(6000) // 30, "step": np.arange(6000) % 30})
        rows["truth"] = rng.normal(size=6000)
        runs += [
            sampled(rows.assign(estimate=rng.normal(size=6000))).assign(run_id=f"{data} {m}")
            for m in range(10)
        ]
    write_predictions(tmp_path / "all.parquet", pd.concat(runs))
    assert (tmp_path / "all.parquet").stat().st_size * 10_000 / len(runs) < 8e6
