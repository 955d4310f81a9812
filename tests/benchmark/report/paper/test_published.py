import numpy as np

from deepblip.benchmark.report.paper.published import classic_item, mimic_item


def test_the_published_table_stands_beside_ours(few_runs):
    rows = mimic_item(few_runs).tables[0].rows
    assert [row[1:3] + row[-1:] for row in rows[-4:]] == [
        ["the paper's", "0.50 ± 0.12 (1)", "0.98 ± 0.32 (1)"],
        ["ours", "1.50 ± 0.71", "3.00 ± 0.00"],
        ["the paper's", "+3.8%", "+34.6%"],
        ["ours", "+25.0%", "-25.0%"],
    ]
    assert rows[1][2] == "missing"


def test_our_methods_are_ranked_only_at_a_tau_that_has_all_eight(results):
    others = ["ha", "rmsn", "crn", "ct", "gnet", "gt", "dynamic_dml"]
    errors = {(method, tau): [1 + place] for place, method in enumerate(others) for tau in (3, 4)}
    errors |= {("deepblip", 3): [2.5], ("deepblip", 4): [2.5], ("ha", 4): [np.nan]}
    assert mimic_item(results(errors)).tables[0].rows[-3][2:4] == ["2.50 (3)", "2.50"]


def test_the_classic_tumour_tables_stand_beside_ours(results):
    runs = results({("ct", 0): [1, 2], ("ct", 5): [3, 3]}, gamma=4.0)
    (table,) = classic_item(runs.assign(outcome_rmse_percent=runs.rmse)).tables
    assert table.header[2:] == ["1 day ahead", "6 days ahead"]
    assert table.rows[-2:] == [
        ["CT", "the paper's", "1.413 ± 0.259", "2.052 ± 0.608"],
        ["ct", "ours, lstm", "1.500 ± 0.707", "3.000 ± 0.000"],
    ]


def test_the_classic_tumour_tables_say_which_seeds_were_not_run_and_which_failed(results):
    runs = results({("ct", 0): [1, 2, 3], ("ct", 5): [3, 3, np.nan], ("ha", 0): [2]}, gamma=4.0)
    (table,) = classic_item(runs.assign(outcome_rmse_percent=runs.rmse)).tables
    assert table.rows[-2:] == [
        ["ct", "ours, lstm", "2.000 ± 1.000", "3.000 ± 0.000 (2 of 3 seeds)"],
        ["ha, 1 seed", "ours, lstm", "2.000", "missing"],
    ]
    assert "over 1 to 3 seeds" in table.caption


def test_the_classic_tumour_tables_do_not_call_a_method_without_outcomes_failed(results):
    runs = results({("ct", 0): [1], ("ha", 0): [np.nan], ("zero", 0): [2]}, gamma=4.0)
    (table,) = classic_item(runs.assign(outcome_rmse_percent=runs.rmse.where(runs.method == "ct"))).tables
    assert [row[2] for row in table.rows[-3:]] == ["1.000", "failed", "not applicable"]


def test_a_failed_method_is_not_called_missing(few_runs):
    ours = mimic_item(few_runs).tables[0].rows[1]
    assert (ours[0], ours[-1]) == ("ha", "failed")
