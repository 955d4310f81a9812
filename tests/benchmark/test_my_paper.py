"""examples/my_paper, on a small grid."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from deepblip import load_predictions, load_results


@pytest.mark.slow
def test_the_worked_example_ends_in_a_two_column_pdf(root, tmp_path, empty_mlflow, typeset):
    results = tmp_path / "results"
    results.mkdir()
    (results / "mlflow.db").write_bytes(empty_mlflow)
    small = [
        "methods=kernel_g,ice,zero",
        "taus=1,2",
        "seeds=100,101",
        "dataset.patients=100",
        "dataset.steps=8",
    ]
    environment = os.environ | {"TRIALS": "2", "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    command = ["sh", root / "examples/my_paper/run.sh", "--jobs", "1", *small]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Warning" not in done.stdout
    assert "kernel_g" in (results / "tuning" / "dosing.yaml").read_text()

    runs = load_results(results).query("tau == 2")
    errors = runs[runs.sweep == ""].groupby("method").rmse.mean()
    assert errors["kernel_g"] < errors["zero"]
    assert set(runs["method.kernel_g.features"].dropna()) == {10, 100, 1000}

    rows = load_predictions(results, method="zero").merge(runs[["run_id"]])
    by_patient = rows.truth.abs().groupby([rows.run_id, rows.patient]).mean()
    expected = by_patient.groupby("run_id").apply(lambda own: own[own >= own.quantile(0.9)].mean()).mean()
    found = pd.read_csv(results / "report_kernel_g/my_paper_metric_worst_tenth.csv")
    assert found.query("method == 'zero' and tau == 2")["mean"].item() == pytest.approx(expected, rel=1e-4)

    printed = typeset(results / "report_kernel_g/two_column.tex")
    assert printed.smallest >= 7
    assert all(words in printed.text for words in ("Kernel-G", "Holm", "Worst tenth", "Gain over"))
