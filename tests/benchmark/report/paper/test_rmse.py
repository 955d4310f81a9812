import numpy as np
import pandas as pd

from deepblip.benchmark.report.paper.rmse import ablation_item, rmse_figure, rmse_tables
from deepblip.benchmark.report.render.latex import latex_table
from deepblip.benchmark.report.render.report_table import Bold


def test_the_horizon_table(few_runs):
    (table,) = rmse_tables(few_runs, "tau")
    lines = [
        [cell.strip() for cell in line.split("|")[1:-1]]
        for line in table.markdown().splitlines()
        if "| " in line
    ]
    assert lines == [
        ["method", "τ = 3", "τ = 10"],
        ["gt", "2.00 ± 0.00", "**2.40 (1 of 2 seeds)**"],
        ["ha", "missing", "failed"],
        [r"deepblip\_wdo", "1.80 ± 0.00", "missing"],
        ["deepblip", "**1.50 ± 0.71**", "3.00 ± 0.00"],
        [r"oracle\_net", "0.50 ± 0.00", "missing"],
        ["DeepBlip's gain over the paper's best baseline", "+25.0%", "-25.0%"],
    ]
    assert r"deepblip & \textbf{1.50 $\pm$ 0.71} & 3.00 $\pm$ 0.00 \\" in latex_table(table, "t")
    assert r"+25.0\% & $-$25.0\% \\" in latex_table(table, "t")
    assert r"method & $\tau$ = 3" in latex_table(table, "t")
    failed, seeds = table.notes
    assert failed.startswith("Failed runs") and failed.endswith(": 3.")
    assert "same seeds" in seeds and "1 to 2" in seeds


def test_an_extension_is_marked_and_changes_neither_the_best_entry_nor_the_gain(results):
    (table,) = rmse_tables(results({("deepblip", 3): [1], ("gt", 3): [2], ("plus", 3): [0.5]}), "tau")
    assert [(*row, isinstance(row[1], Bold)) for row in table.rows] == [
        ("gt", "2.00", False),
        ("deepblip", "1.00", True),
        ("plus (extension)", "0.50", False),
        ("DeepBlip's gain over the paper's best baseline", "+50.0%", False),
    ]
    assert "This project's extension" in table.notes[-1]


def test_an_added_baseline_is_neither_bold_nor_deepblips_rival(results):
    (table,) = rmse_tables(results({("deepblip", 3): [1], ("gt", 3): [2], ("ice", 3): [0.5]}), "tau")
    assert [row[0] for row in table.rows if isinstance(row[1], Bold)] == ["deepblip"]
    assert table.rows[-1][1] == "+50.0%"


def test_a_latex_caption_leaves_seeds_and_fingerprints_to_comments(results):
    (table,) = rmse_tables(
        results({("gt", 3): [1, 2]}, data="vitals; patients 9, cohort 83860ef692c81df7"), "tau"
    )
    comment, printed = latex_table(table, "t").split("\n", 1)
    assert comment == "% Seeds: 0, 1."
    assert "over 2 seeds" in printed and "Seeds" not in printed and "8386" not in printed


def test_methods_with_fewer_seeds_are_named_once_in_the_table_and_in_the_figures_caption(results):
    errors = {(method, tau): [1, 2, 3] for method in ("deepblip", "gt") for tau in (3, 4)}
    runs = results(errors | {("ha", 3): [4, 4], ("ha", 4): [5, 5]})
    (table,) = rmse_tables(runs, "tau")
    assert table.rows[1] == ["ha, 2 seeds", "4.00 ± 0.00", "5.00 ± 0.00"]
    assert "over 2 to 3 seeds" in table.caption
    (note,) = table.notes
    assert "2 for ha" in note and "3 for each other" in note
    assert note in rmse_figure(runs, "tau").get_label()


def test_as_many_seeds_that_are_not_the_same_are_disclosed(results):
    runs = results({("gt", 3): [1, 2], ("ha", 3): [1, 2]}).assign(seed=[0, 1, 100, 101])
    (note,) = rmse_tables(runs, "tau")[0].notes
    assert "not all" in note and "same seeds" in note


def test_a_failed_rows_score_is_not_averaged(results):
    (table,) = rmse_tables(results({("gt", 3): [1, 3]}).assign(status=["ok", "failed"]), "tau")
    assert table.rows == [["gt", "1.00 (1 of 2 seeds)"]]


def test_different_data_is_never_pooled_and_mixed_settings_are_named(results, few_runs):
    other = results({("gt", 3): [7, 9]}, data_id="b", data="other vitals").assign(settings_id=["s", "t"])
    first, second = rmse_tables(pd.concat([few_runs, other]), "tau")
    assert first == rmse_tables(few_runs, "tau")[0]
    assert second.rows == [["gt", "8.00 ± 1.41"]]
    assert "other vitals" in second.caption
    seeds, mixed = second.notes
    assert seeds == "Seeds: 0, 1."
    assert "different settings" in mixed and mixed.endswith(": gt.")


def test_the_confounding_figure_plots_the_means(results):
    runs = results(
        {("deepblip", 10): [1, 2], ("deepblip", 0): [3, 5], ("ha", 0): [6]}, suite="tumor_confounding"
    )
    (axes,) = rmse_figure(runs, "gamma").axes
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    np.testing.assert_equal(lines, {"ha": [[0, 6], [10, np.nan]], "deepblip": [[0, 4], [10, 1.5]]})
    bars = [bar.tolist() for bar in axes.collections[-1].get_segments()]
    np.testing.assert_allclose(bars, [[[0, 3], [0, 5]], [[10, 1], [10, 2]]])  # one standard error
    assert "made up" in axes.figure.get_label() and "ha at gamma 10 is missing" in axes.figure.get_label()
    assert axes.get_title("left") == "The paper's methods\non synthetic vitals"


def test_an_outlier_does_not_flatten_the_axis_and_looks_do_not_depend_on_the_company(results):
    errors = {(method, 0): [1, 2] for method in ("deepblip", "gt", "mine", "oracle_net")}
    alone = rmse_figure(results(errors, suite="tumor_confounding"), "gamma").axes
    both = rmse_figure(results(errors | {("crn", 0): [1, 9999]}, suite="tumor_confounding"), "gamma").axes
    assert both[0].get_ylim() == alone[0].get_ylim()
    assert [text.get_text() for text in both[0].texts] == ["↑ 5e+03"]
    assert [line.get_label() for line in both[1].lines] == ["mine", "deepblip", "oracle_net"]
    few, more = (
        {line.get_label(): (line.get_color(), line.get_marker()) for axes in panels for line in axes.lines}
        for panels in (alone, both)
    )
    assert few.items() < more.items()
    assert few["oracle_net"][0] == "#777777"


def test_a_method_without_a_backbone_is_in_the_table_of_each(results):
    runs = results({("gt", 3): [1], ("ha", 3): [2], ("ice", 3): [3]})
    runs = runs.assign(backbone=["lstm", "transformer", "lstm"], has_backbone=[True, True, False])
    assert [[row[0] for row in table.rows] for table in rmse_tables(runs, "tau")] == [
        ["gt", "ice"],
        ["ha", "ice"],
    ]


def test_double_optimization_has_a_subplot_only_if_deepblip_was_run_without_it(few_runs):
    assert len(ablation_item(few_runs, "tau").figure.axes) == 2
    (axes,) = ablation_item(few_runs.query("method != 'deepblip_wdo'"), "tau").figure.axes
    assert "WDO" not in axes.get_title("left")
