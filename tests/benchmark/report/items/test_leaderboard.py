import numpy as np
import pandas as pd
import pytest

from deepblip.benchmark.report.items.leaderboard import compute_item, leaderboard_item
from deepblip.benchmark.report.render.report_table import Bold


@pytest.fixture
def world(results):
    def make(dataset, errors):
        by_entry = {(method, 3): [error] for method, error in errors.items()}
        runs = results(by_entry, suite="worlds", dataset=dataset, data_id=dataset)
        return runs.assign(plans_rmse=runs.rmse, regret=runs.rmse / 10, patients="200", error="")

    return make


def test_a_column_that_some_estimator_cannot_take_is_shown_last_and_ranks_nobody(world):
    dosed = world("dosed", {"gt": 8, "ha": 2, "rmsn": np.nan})
    dosed.loc[dosed.method == "rmsn", ["status", "error"]] = ["not applicable", "it has a dose"]
    plain = world("plain", {"gt": 1, "ha": 2, "rmsn": 3})
    item = leaderboard_item(pd.concat([dosed, plain], ignore_index=True))
    (table,) = item.tables
    assert [isinstance(row[-1], Bold) for row in table.rows] == [False, True, False]
    assert item.figure.axes[0].texts[-1].get_text() == "n/a" and "n/a means" in item.figure.get_label()
    assert table.header[-2:] == ["plain 200", "dosed 200"]
    assert without_ranks(table) == [
        ["gt", "1.00", "1.00", "0.100", "2", "1.00", "4.00"],
        ["ha", "2.00", "2.00", "0.200", "2", "2.00", "1.00"],
        ["rmsn", "3.00", "3.00", "0.300", "2", "3.00", "not applicable"],
    ]
    assert any("not ranked" in note and note.endswith(": dosed.") for note in table.notes)


def test_the_leaderboard_ranks_by_the_worst_ratio_to_the_best_estimator(world):
    first = world("one", {"gt": 1, "ha": 2, "ct": 1.5, "crn": 1.2, "rmsn": 3, "oracle_net": 0.5})
    second = world("two", {"gt": 8, "ha": 2, "ct": np.nan, "rmsn": 6, "oracle_net": 1})
    item = leaderboard_item(pd.concat([first, second], ignore_index=True))
    assert item.tables[0].header[-2:] == ["one 200", "two 200"]
    assert without_ranks(item.tables[0]) == [
        ["ha", "2.00", "1.41", "0.200", "2", "2.00", "1.00"],
        ["rmsn", "3.00", "3.00", "0.450", "2", "3.00", "3.00"],
        ["gt", "4.00", "2.00", "0.450", "2", "1.00", "4.00"],
        ["crn", *["incomplete"] * 4, "1.20", "missing"],
        ["ct", *["incomplete"] * 4, "1.50", "failed"],
        ["oracle_net", "0.50", "0.50", "0.075", "2", "0.50", "0.50"],
    ]
    np.testing.assert_allclose(item.figure.axes[0].images[0].get_array()[2], [4, 2, 1, 4])


def test_a_column_never_ranks_a_method_against_itself_alone(world):
    shared = world("one", {"gt": 1, "ha": 2, "mine": 3})
    alone = world("two", {"mine": 9, "oracle_net": 1})
    (table,) = leaderboard_item(pd.concat([shared, alone], ignore_index=True)).tables
    assert [row[:2] for row in without_ranks(table)] == [["gt", "1.00"], ["ha", "2.00"], ["mine", "3.00"]]
    assert "too few" in table.notes[0] and table.notes[0].endswith(": two 200.")
    assert leaderboard_item(alone) is None


def test_the_leaderboard_orders_its_columns_and_lets_settings_differ_between_datasets(world):
    sizes = [("two", "200"), ("one", "200"), ("one", "1000"), ("two", "3000")]
    runs = [
        world(name, {"gt": 1, "ha": 2}).assign(patients=n, data_id=name + n, settings_id=name)
        for name, n in sizes
    ]
    (table,) = leaderboard_item(pd.concat(runs, ignore_index=True)).tables
    assert table.header[-4:] == ["one 1000", "one 200", "two 3000", "two 200"]
    assert not any("mixed" in note for note in table.notes)
    assert "backbone is the LSTM" in table.caption


def without_ranks(table):
    return [[name, *cells] for name, _, *cells in table.rows]


def test_a_rank_is_uncertain_only_if_another_draw_of_the_datasets_changes_it(world):
    both = [world("one", {"gt": 1, "ha": 2, "ct": 9}), world("two", {"gt": 3, "ha": 1, "ct": 9})]
    runs = pd.concat(both, ignore_index=True)
    ranks = leaderboard_item(runs).numbers.groupby("method")[["rank", "best_rank", "worst_rank"]].first()
    assert ranks.T.to_dict("list") == {"ha": [1, 1, 2], "gt": [2, 1, 2], "ct": [3, 3, 3]}

    figure = compute_item(runs.assign(base=runs.method, is_focus=runs.method == "gt")).figure
    points = {line.get_label(): (line.get_ydata()[0], line.get_markersize()) for line in figure.axes[0].lines}
    assert points["gt"][0] == pytest.approx(3**0.5) and points["gt"][1] > points["ha"][1]
