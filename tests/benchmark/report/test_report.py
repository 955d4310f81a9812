from pathlib import Path

import numpy as np
import pandas as pd

from deepblip.benchmark.report.paper import confounding_figure, horizon_tables
from deepblip.benchmark.report.table import Bold
from deepblip.benchmark.store import Store, as_table

ROLES = {"deepblip": "proposed", "deepblip_wdo": "ablation", "oracle_net": "reference", "plus": "extension"}


def results(errors, **columns):
    """`errors` maps (method, tau or gamma) to each seed's RMSE; NaN is a failed run."""
    axis = "gamma" if columns.get("suite") == "tumor_confounding" else "tau"
    common = {
        "suite": "mimic_long_horizon",
        "source": "synthetic",
        "data": "made up",
        "data_id": "a",
        "backbone": "lstm",
        "gamma": 1,
        "tau": 2,
        "settings_id": "s",
        "fit_seconds": 1,
        "predict_seconds": 1,
    }
    return as_table(
        [
            common
            | {
                "method": method,
                "label": method,
                "role": ROLES.get(method, "baseline"),
                axis: x,
                "seed": seed,
            }
            | {"rmse": rmse, "bias": rmse, "status": "failed" if np.isnan(rmse) else "ok"}
            | columns
            for (method, x), values in errors.items()
            for seed, rmse in enumerate(values)
        ]
    )


def stored(*tables):
    for suite, table in pd.concat(tables).groupby("suite"):
        Store(Path("results")).prepare(suite)
        Store(Path("results")).show(suite, [{"row": row} for row in table.to_dict("records")])


RUNS = results(
    {
        ("deepblip", 3): [1, 2],
        ("deepblip", 10): [3, 3],
        ("deepblip_wdo", 3): [1.8, 1.8],
        ("gt", 3): [2, 2],
        ("gt", 10): [2.4, np.nan],
        ("ha", 10): [np.nan, np.nan],
        ("oracle_net", 3): [0.5, 0.5],
    }
)


def test_the_horizon_table():
    (table,) = horizon_tables(RUNS)
    lines = [
        [cell.strip() for cell in line.split("|")[1:-1]]
        for line in table.markdown().splitlines()
        if "| " in line
    ]
    assert lines == [
        ["method", "tau = 3", "tau = 10"],
        ["gt", "2.00 ± 0.00", "**2.40**"],
        ["ha", "", "failed"],
        [r"deepblip\_wdo", "1.80 ± 0.00", ""],
        ["deepblip", "**1.50 ± 0.71**", "3.00 ± 0.00"],
        [r"oracle\_net", "0.50 ± 0.00", ""],
        ["DeepBlip's gain over the best baseline", "+25.0%", "-25.0%"],
    ]
    assert r"deepblip & \textbf{1.50 $\pm$ 0.71} & 3.00 $\pm$ 0.00 \\" in table.latex()
    assert r"+25.0\% & -25.0\% \\" in table.latex()
    assert table.notes == [
        "Failed runs, left out of the means: 3.",
        "The entries do not all have the same seeds (from 1 to 2 each).",
    ]


def test_an_extension_is_marked_and_changes_neither_the_best_entry_nor_the_gain():
    (table,) = horizon_tables(results({("deepblip", 3): [1], ("gt", 3): [2], ("plus", 3): [0.5]}))
    assert [(*row, isinstance(row[1], Bold)) for row in table.rows] == [
        ("gt", "2.00", False),
        ("deepblip", "1.00", True),
        ("plus (extension)", "0.50", False),
        ("DeepBlip's gain over the best baseline", "+50.0%", False),
    ]
    assert "This project's extension" in table.notes[-1]


def test_a_failed_rows_score_is_not_averaged():
    (table,) = horizon_tables(results({("gt", 3): [1, 3]}).assign(status=["ok", "failed"]))
    assert table.rows == [["gt", "1.00"]]


def test_different_data_is_never_pooled_and_mixed_settings_are_named():
    other = results({("gt", 3): [7, 9]}, data_id="b", data="other vitals").assign(settings_id=["s", "t"])
    first, second = horizon_tables(pd.concat([RUNS, other]))
    assert first == horizon_tables(RUNS)[0]
    assert second.rows == [["gt", "8.00 ± 1.41"]]
    assert "other vitals" in second.caption
    assert second.notes == ["Seeds: 0, 1.", "Runs with different settings or code are mixed for: gt."]


def test_the_confounding_figure_plots_the_means():
    runs = results(
        {("deepblip", 10): [1, 2], ("deepblip", 0): [3, 5], ("ha", 0): [6]}, suite="tumor_confounding"
    )
    (axes,) = confounding_figure(runs).axes
    lines = {bars.get_label(): bars.lines[0].get_xydata().tolist() for bars in axes.containers}
    assert lines == {"ha": [[0, 6]], "deepblip": [[0, 4], [10, 1.5]]}
    assert "made up" in axes.get_title("left")


def test_the_report_is_written_from_whatever_runs_exist(benchmark_cli):
    assert "has no runs" in benchmark_cli("report").error
    stored(RUNS)
    assert "Skipped tumor_rmse" in benchmark_cli("report").out
    assert pd.read_csv("reports/mimic_rmse.csv").set_index(["method", "tau"]).rmse["deepblip", 3] == 1.5
    stored(results({("ha", 0): [np.nan]}, suite="tumor_confounding"))
    assert not benchmark_cli("report").failed
    assert Path("reports/tumor_rmse.pdf").read_bytes().startswith(b"%PDF")
    assert Path("reports/tumor_rmse.png").read_bytes().startswith(b"\x89PNG")
    assert "Cannot use" in benchmark_cli("report", "--out", "reports/mimic_rmse.csv").error


def test_a_users_text_stays_text(benchmark_cli):
    label = r"=A1 <b>|$\x{$ 5% & a_b"
    stored(
        *(
            results({("mine", 3): [1]}, label=label, suite=s)
            for s in ("mimic_long_horizon", "tumor_confounding")
        )
    )
    assert not benchmark_cli("report").failed
    assert r"=A1 \<b\>\|\$\\x{\$ 5% \& a\_b" in Path("reports/mimic_rmse.md").read_text()
    latex = r"=A1 \textless{}b\textgreater{}\textbar{}\$\textbackslash{}x\{\$ 5\% \& a\_b &"
    assert latex in Path("reports/mimic_rmse.tex").read_text()
    for file in ("reports/mimic_rmse.csv", "results/mimic_long_horizon/runs.csv"):
        assert pd.read_csv(file).label.tolist() == ["'" + label]
