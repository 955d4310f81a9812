import numpy as np
import pytest

from deepblip.benchmark.report.items.comparisons import bias_item, differences_item
from deepblip.benchmark.report.items.own_methods import own_methods_item
from deepblip.benchmark.report.render.report_table import Bold


def test_a_users_method_is_compared_with_the_mean_of_the_seeds_that_it_has(results):
    runs = results({("gt", 3): [2, 4, 90], ("mine", 3): [1, 3]})
    (table,) = own_methods_item({"suite": runs.assign(new=runs.method == "mine")}).tables
    assert table.rows == [["mine", "2.000 ± 1.414"], ["gt", "3.000 (+1.000 ± 0.000)"]]


def test_paired_differences_take_out_what_the_seeds_share(results):
    runs = results({("deepblip", 3): [1, 5, 9], ("gt", 3): [1.9, 6, 10.1], ("ha", 3): [0, 7, np.nan]})
    item = differences_item(runs, "tau")
    # gt: 1 ± t(0.975; 2) * 0.1 / sqrt(3). ha: the differences -1 and 2, and t(0.975; 1) is 12.706.
    assert item.tables[0].rows == [["gt", "+1.000 ± 0.248"], ["ha", "+0.500 ± 19.059 (2 of 3 seeds)"]]
    assert [isinstance(row[1], Bold) for row in item.tables[0].rows] == [True, False]
    assert item.numbers.query("method == 'gt' and minus == 'ha'").difference.item() == pytest.approx(0.45)
    lost = differences_item(runs[runs.seed.gt(0) | runs.method.ne("deepblip")], "tau").tables[0]
    assert lost.rows[0] == ["gt", "+1.050 ± 0.635 (2 of 3 seeds)"]
    assert bias_item(runs.assign(bias=-0.5), "tau").tables[0].rows[0] == ["gt", "6.00 (-0.50)"]


def test_a_difference_says_which_side_is_absent_and_why(results):
    errors = {("deepblip", 3): [np.nan], ("deepblip", 5): [1], ("deepblip", 6): [1, np.nan]}
    errors |= {("gt", 3): [2], ("gt", 4): [2], ("gt", 5): [np.nan], ("gt", 6): [np.nan, 2]}
    (table,) = differences_item(results(errors), "tau").tables
    assert table.rows == [["gt", "DeepBlip failed", "DeepBlip missing", "failed", "no shared seed"]]
