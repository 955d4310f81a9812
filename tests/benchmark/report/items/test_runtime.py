import numpy as np

from deepblip.benchmark.report.items.runtime import runtime_item


def test_an_extrapolated_planning_time_is_marked(made_up):
    (table,) = runtime_item(made_up.runs["runtime"]).tables
    rows = {row[0]: row[1:] for row in table.rows}
    assert "τ = 5" in table.caption
    assert "among 4,096" in table.caption
    assert rows["gt"][:3] == ["2.00 ± 0.00", "9.00 ± 0.00", "0.100 ± 0.000"]
    assert [name for name, row in rows.items() if row[-1] != "measured"] == ["gt"]


def test_the_table_of_times_tells_seeds_that_were_not_run_from_seeds_that_failed(results):
    runs = results({("deepblip", 3): [1, 1, 1], ("gt", 3): [1], ("ha", 3): [1, 1, np.nan]})
    (table,) = runtime_item(runs).tables
    assert {row[0] for row in table.rows} == {"deepblip", "gt, 1 seed", "ha (2 of 3 seeds)"}
