import numpy as np
import pandas as pd

from deepblip.benchmark.report.items.rule_errors import rules_item
from deepblip.benchmark.report.render.report_table import Bold


def with_rules(runs):
    """G-Net cannot follow a modified rule."""
    return runs.assign(threshold_rmse=runs.rmse, modified_rmse=runs.rmse.where(runs.method != "gnet"))


def test_a_failed_run_is_told_from_a_rule_that_a_method_cannot_follow(results):
    first = results({("gnet", 3): [1, 1], ("gt", 3): [2, np.nan], ("ice", 3): [np.nan] * 2}, dataset="one")
    second = results({("gnet", 3): [np.nan] * 2}, dataset="two", data_id="b")
    (table,) = rules_item(with_rules(pd.concat([first, second], ignore_index=True))).tables
    assert table.header == ["data", "rule", "gnet", "gt", "ice"]
    assert table.rows[:3] == [
        ["one", "threshold", "1.000 ± 0.000", "2.000 (1 of 2 seeds)", "failed"],
        ["one", "modified", "not applicable", "2.000 (1 of 2 seeds)", "failed"],
        ["two", "threshold", "failed", "missing", "missing"],
    ]
    assert [cell for row in table.rows for cell in row if isinstance(cell, Bold)] == ["1.000 ± 0.000"]


def test_a_method_without_a_backbone_is_in_the_rows_of_each(results):
    lstm = results({("gt", 3): [1], ("ice", 3): [3]})
    runs = pd.concat([lstm, results({("gt", 3): [2]}, backbone="transformer")], ignore_index=True)
    (table,) = rules_item(runs.assign(threshold_rmse=runs.rmse, has_backbone=runs.method == "gt")).tables
    assert table.rows == [
        ["mimic, lstm", "threshold", "1.000", "3.000"],
        ["mimic, transformer", "threshold", "2.000", "3.000"],
    ]
